//! LDAP replies (RFC 4511), through a checked reader: ldap3's own buffers without limit, and
//! panics on malformed ones.

#[derive(Debug, Default, Clone)]
pub struct Entry {
    pub dn: String,
    pub attributes: Vec<(String, Vec<Vec<u8>>)>,
}

impl Entry {
    pub fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        (self.attributes.iter())
            .filter(move |(found, _)| found.eq_ignore_ascii_case(name))
            .flat_map(|(_, values)| values.iter().map(Vec::as_slice))
    }

    pub fn texts(&self, name: &str) -> impl Iterator<Item = &str> {
        self.values(name).filter_map(|v| str::from_utf8(v).ok())
    }
}

#[derive(Debug)]
pub struct Outcome {
    pub code: u32,
    pub diagnostic: String,
}

#[derive(Debug)]
pub enum Reply {
    Bound(Outcome),
    Entry(Entry),
    Reference,
    SearchDone(Outcome),
    Extended(Outcome),
}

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
        let _matched_dn = self.expect(0x04)?;
        let diagnostic = String::from_utf8_lossy(self.expect(0x04)?).into_owned();
        Some(Outcome { code, diagnostic })
    }

    fn entry(mut self) -> Option<Entry> {
        let dn = self.text()?;
        let mut list = Reader(self.expect(0x30)?);
        let mut attributes = Vec::new();
        while !list.0.is_empty() {
            let mut attribute = Reader(list.expect(0x30)?);
            let name = attribute.text()?;
            let mut set = Reader(attribute.expect(0x31)?);
            let mut values = Vec::new();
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
        0x61 => Reply::Bound(Reader(content).outcome()?),
        0x64 => Reply::Entry(Reader(content).entry()?),
        0x65 => Reply::SearchDone(Reader(content).outcome()?),
        0x73 => Reply::Reference,
        0x78 => Reply::Extended(Reader(content).outcome()?),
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
