//! LDAP replies (RFC 4511), through a checked reader: ldap3's own buffers without limit, and
//! panics on malformed ones.

use super::entry::Entry;
use crate::support::text::printable;

pub const PASSWORD_POLICY_CONTROL: &str = "1.3.6.1.4.1.42.2.27.8.5.1";

pub const PAGING_CONTROL: &str = "1.2.840.113556.1.4.319";

const USUAL_ATTRIBUTES: usize = 8;

/// Result codes (RFC 4511, appendix A).
pub mod code {
    pub const SUCCESS: u32 = 0;
    pub const OPERATIONS_ERROR: u32 = 1;
    pub const PROTOCOL_ERROR: u32 = 2;
    pub const TIME_LIMIT_EXCEEDED: u32 = 3;
    pub const SIZE_LIMIT_EXCEEDED: u32 = 4;
    pub const STRONGER_AUTH_REQUIRED: u32 = 8;
    pub const REFERRAL: u32 = 10;
    pub const ADMIN_LIMIT_EXCEEDED: u32 = 11;
    pub const CONFIDENTIALITY_REQUIRED: u32 = 13;
    pub const CONSTRAINT_VIOLATION: u32 = 19;
    pub const NO_SUCH_OBJECT: u32 = 32;
    pub const INVALID_DN_SYNTAX: u32 = 34;
    pub const INAPPROPRIATE_AUTHENTICATION: u32 = 48;
    pub const INVALID_CREDENTIALS: u32 = 49;
    pub const INSUFFICIENT_ACCESS: u32 = 50;
    pub const BUSY: u32 = 51;
    pub const UNAVAILABLE: u32 = 52;
    pub const UNWILLING_TO_PERFORM: u32 = 53;
    pub const LOOP_DETECTED: u32 = 54;
    pub const OTHER: u32 = 80;
}

/// What a password policy says of a bind or a change (draft-behera-ldap-password-policy, 6.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PolicyError {
    PasswordExpired,
    AccountLocked,
    ChangeAfterReset,
    TooSimple,
    TooShort,
    TooYoung,
    InHistory,
}

/// How an operation ended.
#[derive(Debug, Default, Clone)]
pub struct Outcome {
    pub code: u32,
    /// For an entry that does not exist: the lowest one above it that does.
    pub matched_dn: String,
    pub diagnostic: String,
    pub policy_error: Option<PolicyError>,
    /// The password has expired, and this bind has used up one of its grace logins.
    pub is_on_grace: bool,
    /// What asks for the next page of a search. It is empty after the last (RFC 2696, 3).
    pub cookie: Vec<u8>,
}

impl Outcome {
    pub fn is_success(&self) -> bool {
        self.code == code::SUCCESS
    }

    /// These are about the server, which has not acted on the request.
    pub fn is_server_trouble(&self) -> bool {
        matches!(self.code, code::BUSY | code::UNAVAILABLE)
    }
}

impl std::fmt::Display for Outcome {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let meaning = match self.code {
            code::SIZE_LIMIT_EXCEEDED => " (size limit exceeded)",
            code::STRONGER_AUTH_REQUIRED | code::CONFIDENTIALITY_REQUIRED => {
                " (the server insists on TLS)"
            }
            code::REFERRAL => " (referral; is base_dn on this server?)",
            code::ADMIN_LIMIT_EXCEEDED => " (administrative limit exceeded)",
            code::NO_SUCH_OBJECT => " (no such object; check base_dn)",
            code::INVALID_DN_SYNTAX => " (not a valid DN)",
            code::INVALID_CREDENTIALS => " (invalid credentials)",
            code::INSUFFICIENT_ACCESS => " (insufficient access)",
            _ => "",
        };
        write!(f, "LDAP result {}{meaning}", self.code)?;
        match self.diagnostic.trim_end_matches(['\0', '\n']) {
            "" => Ok(()),
            diagnostic => write!(f, " {}", printable(diagnostic)),
        }
    }
}

/// One message from the server.
#[derive(Debug)]
pub enum Reply {
    Bound(Outcome),
    Entry(Entry),
    Reference,
    SearchDone(Outcome),
    Modified(Outcome),
    Extended(Outcome),
}

/// What the first bytes on a stream say of the message that they begin.
#[derive(Debug, PartialEq, Eq)]
pub enum Frame {
    /// The whole message's length, which may be more than has arrived.
    Length(usize),
    Incomplete,
    Invalid,
}

/// The tag, the header's length and the content's length of the element that starts `bytes`.
fn header(bytes: &[u8]) -> Result<(u8, usize, usize), Frame> {
    let (&[tag, first], rest) = bytes.split_first_chunk().ok_or(Frame::Incomplete)?;
    match first {
        ..=0x7f => Ok((tag, 2, first.into())),
        0x81..=0x84 => {
            let digits = rest
                .get(..usize::from(first & 7))
                .ok_or(Frame::Incomplete)?;
            Ok((tag, 2 + digits.len(), big_endian(digits) as usize))
        }
        _ => Err(Frame::Invalid),
    }
}

fn big_endian(digits: &[u8]) -> u32 {
    digits.iter().fold(0, |n, digit| n << 8 | u32::from(*digit))
}

pub fn frame(bytes: &[u8]) -> Frame {
    match header(bytes) {
        Ok((0x30, header, content)) => Frame::Length(header.saturating_add(content)),
        Ok(_) => Frame::Invalid,
        Err(frame) => frame,
    }
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn any(&mut self) -> Option<(u8, &'a [u8])> {
        let (tag, header, length) = header(self.0).ok()?;
        let (content, rest) = self.0.get(header..)?.split_at_checked(length)?;
        self.0 = rest;
        Some((tag, content))
    }

    fn expect(&mut self, wanted: u8) -> Option<&'a [u8]> {
        let (tag, content) = self.any()?;
        (tag == wanted).then_some(content)
    }

    fn number(&mut self, tag: u8) -> Option<u32> {
        let digits = self.expect(tag)?;
        (1..=4).contains(&digits.len()).then(|| big_endian(digits))
    }

    fn text(&mut self) -> Option<String> {
        Some(str::from_utf8(self.expect(0x04)?).ok()?.to_owned())
    }

    fn outcome(mut self) -> Option<Outcome> {
        let code = self.number(0x0a)?;
        let matched_dn = String::from_utf8_lossy(self.expect(0x04)?).into_owned();
        let diagnostic = String::from_utf8_lossy(self.expect(0x04)?).into_owned();
        Some(Outcome {
            code,
            matched_dn,
            diagnostic,
            ..Outcome::default()
        })
    }

    /// The content of the first element with this tag, among those that are left.
    fn find(&mut self, wanted: u8) -> Option<&'a [u8]> {
        let (_, content) = std::iter::from_fn(|| self.any()).find(|(tag, _)| *tag == wanted)?;
        Some(content)
    }

    /// From the controls that end a message (RFC 4511, 4.1.11).
    fn control(mut self, wanted: &str) -> Option<&'a [u8]> {
        let mut controls = Reader(self.expect(0xa0)?);
        loop {
            let mut control = Reader(controls.expect(0x30)?);
            if control.text()? == wanted {
                return Reader(control.find(0x04)?).expect(0x30);
            }
        }
    }

    /// With what a password policy has added to it in `controls`.
    fn outcome_with(self, controls: Self) -> Option<Outcome> {
        let response = controls
            .control(PASSWORD_POLICY_CONTROL)
            .unwrap_or_default();
        let warning = Reader(response).find(0xa0).unwrap_or_default();
        Some(Outcome {
            policy_error: match Reader(response).find(0x81) {
                Some([0]) => Some(PolicyError::PasswordExpired),
                Some([1]) => Some(PolicyError::AccountLocked),
                Some([2]) => Some(PolicyError::ChangeAfterReset),
                Some([5]) => Some(PolicyError::TooSimple),
                Some([6]) => Some(PolicyError::TooShort),
                Some([7]) => Some(PolicyError::TooYoung),
                Some([8]) => Some(PolicyError::InHistory),
                _ => None,
            },
            is_on_grace: Reader(warning).find(0x81).is_some(),
            ..self.outcome()?
        })
    }

    fn outcome_of_search(self, controls: Self) -> Option<Outcome> {
        let paging = controls.control(PAGING_CONTROL).unwrap_or_default();
        Some(Outcome {
            cookie: Reader(paging).find(0x04).unwrap_or_default().to_vec(),
            ..self.outcome()?
        })
    }

    fn entry(mut self) -> Option<Entry> {
        let dn = self.text()?;
        let mut list = Reader(self.expect(0x30)?);
        let mut attributes = Vec::with_capacity(USUAL_ATTRIBUTES);
        while !list.0.is_empty() {
            let mut attribute = Reader(list.expect(0x30)?);
            let name = attribute.text()?;
            let mut set = Reader(attribute.expect(0x31)?);
            let mut values = Vec::with_capacity(1);
            while !set.0.is_empty() {
                values.push(set.expect(0x04)?.to_vec());
            }
            attributes.push((name, values));
        }
        Some(Entry { dn, attributes })
    }
}

/// A whole message's id and reply.
pub fn decode(bytes: &[u8]) -> Option<(u32, Reply)> {
    let mut message = Reader(Reader(bytes).expect(0x30)?);
    let id = message.number(0x02)?;
    let (tag, content) = message.any()?;
    let reply = match tag {
        0x61 => Reply::Bound(Reader(content).outcome_with(message)?),
        0x64 => Reply::Entry(Reader(content).entry()?),
        0x65 => Reply::SearchDone(Reader(content).outcome_of_search(message)?),
        0x67 => Reply::Modified(Reader(content).outcome()?),
        0x73 => Reply::Reference,
        0x78 => Reply::Extended(Reader(content).outcome_with(message)?),
        _ => return None,
    };
    Some((id, reply))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_result_code_with_no_digits_is_not_success() {
        let success = [0x30, 12, 2, 1, 1, 0x61, 7, 0x0a, 1, 0, 4, 0, 4, 0];
        let decoded = decode(&success);
        assert!(matches!(
            decoded,
            Some((1, Reply::Bound(Outcome { code: 0, .. })))
        ));
        assert!(decode(&[0x30, 11, 2, 1, 1, 0x61, 6, 0x0a, 0, 4, 0, 4, 0]).is_none());
        assert!((0..success.len()).all(|cut| decode(&success[..cut]).is_none()));
    }
}
