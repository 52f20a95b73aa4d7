//! Windows's security identifiers (MS-DTYP, 2.4.2).

use super::entry::Entry;

/// `S-1-5-32`, which every domain has for its own built-in groups.
const BUILTIN: &[u8] = &[1, 2, 0, 0, 0, 0, 0, 5, 32, 0, 0, 0];
const HEADER_BYTES: usize = 8;

/// As the directory gives it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Sid(pub Vec<u8>);

impl Sid {
    pub fn of(entry: &Entry) -> Option<Self> {
        let bytes = entry.values("objectSid").next()?;
        Some(Self(bytes.to_vec()))
    }

    /// Only the one spelling that [`Self::text`] gives, in either case.
    pub fn parse(text: &str) -> Option<Self> {
        let mut numbers = text.split('-').skip(2).map(str::parse::<u32>);
        let authority = numbers.next()?.ok()?;
        let parts: Vec<u32> = numbers.collect::<Result<_, _>>().ok()?;
        let mut bytes = vec![1, parts.len().try_into().ok()?, 0, 0];
        bytes.extend(authority.to_be_bytes());
        bytes.extend(parts.iter().flat_map(|part| part.to_le_bytes()));
        let sid = Self(bytes);
        sid.text()?.eq_ignore_ascii_case(text).then_some(sid)
    }

    pub fn is_builtin(&self) -> bool {
        self.0.starts_with(BUILTIN)
    }

    pub fn is_in(&self, domain: &Self) -> bool {
        let parts = self.0.get(HEADER_BYTES..).unwrap_or_default();
        parts.starts_with(domain.0.get(HEADER_BYTES..).unwrap_or_default())
    }

    pub fn text(&self) -> Option<String> {
        let (&[revision, count], rest) = self.0.split_first_chunk()?;
        let (authority, rest) = rest.split_first_chunk::<6>()?;
        let (parts, []) = rest.as_chunks::<4>() else {
            return None;
        };
        if parts.len() != usize::from(count) {
            return None;
        }
        let authority = authority
            .iter()
            .fold(0, |n, byte| n << 8 | u64::from(*byte));
        let parts: String = parts
            .iter()
            .map(|part| format!("-{}", u32::from_le_bytes(*part)))
            .collect();
        Some(format!("S-{revision}-{authority}{parts}"))
    }
}
