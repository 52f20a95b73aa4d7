//! The one checked reader for bytes from the network.

use super::Failure;

/// A cursor that fails, and never panics, when the bytes run out.
pub struct Reader<'a> {
    rest: &'a [u8],
    /// What to report if the bytes run out.
    truncated: &'static str,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8], truncated: &'static str) -> Self {
        Reader {
            rest: bytes,
            truncated,
        }
    }

    pub fn take(&mut self, count: usize) -> Result<&'a [u8], Failure> {
        self.rest
            .split_off(..count)
            .ok_or(Failure::Malformed(self.truncated))
    }

    /// Takes what a length field covers, less the header that it also counts.
    pub fn take_body(&mut self, length: usize, header: usize) -> Result<&'a [u8], Failure> {
        let count = length.checked_sub(header);
        self.take(count.ok_or(Failure::Malformed(self.truncated))?)
    }

    pub fn skip_up_to(&mut self, count: usize) {
        self.rest = self.rest.get(count..).unwrap_or_default();
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Failure> {
        let bytes = self.take(N)?.try_into();
        bytes.map_err(|_| Failure::Malformed(self.truncated))
    }

    pub fn u8(&mut self) -> Result<u8, Failure> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Result<u16, Failure> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u24(&mut self) -> Result<u32, Failure> {
        let [high, middle, low] = self.array()?;
        Ok(u32::from_be_bytes([0, high, middle, low]))
    }

    pub fn u32(&mut self) -> Result<u32, Failure> {
        self.array().map(u32::from_be_bytes)
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    pub fn rest(self) -> &'a [u8] {
        self.rest
    }
}
