//! The attribute-value pairs that TTLS carries in its tunnel (RFC 5281, 10).

use zeroize::Zeroizing;

use super::Failure;
use super::reader::Reader;

const USER_NAME: u32 = 1;
const USER_PASSWORD: u32 = 2;
const CHAP_PASSWORD: u32 = 3;
pub const EAP_MESSAGE: u32 = 79;

const MICROSOFT: u32 = 311;
const MS_CHAP_RESPONSE: u32 = 1;
const MS_CHAP2_RESPONSE: u32 = 25;

const HAS_VENDOR: u8 = 0x80;
const MANDATORY: u8 = 0x40;
const HEADER_LEN: usize = 8;

/// The one login that a message holds.
pub enum Credentials<'a> {
    Pap { user: &'a [u8], password: &'a [u8] },
    Eap(Zeroizing<Vec<u8>>),
}

pub fn parse(message: &[u8]) -> Result<Credentials<'_>, Failure> {
    let mut reader = Reader::new(message, "a TTLS attribute is truncated");
    let mut users = Vec::new();
    let mut passwords = Vec::new();
    let mut eap = Vec::new();
    let mut unknown_mandatory = false;
    while !reader.is_empty() {
        let code = reader.u32()?;
        let flags = reader.u8()?;
        let length = reader.u24()? as usize;
        let (vendor, header) = match flags & HAS_VENDOR {
            0 => (0, HEADER_LEN),
            _ => (reader.u32()?, HEADER_LEN + 4),
        };
        let value = reader.take_body(length, header)?;
        reader.skip_up_to(length.next_multiple_of(4) - length);
        match (vendor, code) {
            (0, USER_NAME) => users.push(value),
            (0, USER_PASSWORD) => passwords.push(value),
            (0, EAP_MESSAGE) => eap.push(value),
            (0, CHAP_PASSWORD) => return Err(off("CHAP")),
            (MICROSOFT, MS_CHAP_RESPONSE) => return Err(off("MS-CHAP")),
            (MICROSOFT, MS_CHAP2_RESPONSE) => return Err(off("MS-CHAPv2")),
            // Reported last, so that a CHAP challenge does not hide the method's name.
            _ => unknown_mandatory |= flags & MANDATORY != 0,
        }
    }
    if unknown_mandatory {
        return Err(Failure::Malformed("a mandatory TTLS attribute is unknown"));
    }
    match (users.as_slice(), passwords.as_slice(), eap.as_slice()) {
        ([user], [password], []) => Ok(Credentials::Pap { user, password }),
        (_, [], [_, ..]) => Ok(Credentials::Eap(Zeroizing::new(eap.concat()))),
        _ => Err(Failure::Malformed("TTLS did not carry exactly one login")),
    }
}

pub fn encode(code: u32, value: &[u8]) -> Vec<u8> {
    let [_, high, middle, low] = ((HEADER_LEN + value.len()) as u32).to_be_bytes();
    let mut avp = [&code.to_be_bytes(), &[MANDATORY, high, middle, low], value].concat();
    avp.resize(avp.len().next_multiple_of(4), 0);
    avp
}

fn off(method: &str) -> Failure {
    Failure::MethodOff(format!("{method} inside TTLS"))
}
