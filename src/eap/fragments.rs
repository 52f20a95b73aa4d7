//! Carries TLS messages in EAP packets, in fragments both ways (RFC 5216, 2.1.5; RFC 5281, 9.2).

use std::collections::VecDeque;
use std::mem;

use super::Failure;
use super::limits::{MAX_PACKET, MAX_TLS_MESSAGE, MIN_PACKET};
use super::packet::HEADER_LEN;
use super::reader::Reader;

const LENGTH_INCLUDED: u8 = 0x80;
const MORE_FRAGMENTS: u8 = 0x40;
pub const START: u8 = 0x20;
const VERSION: u8 = 0x07;

/// What one packet from the supplicant amounts to.
pub enum Received {
    /// A whole message. An empty one acknowledges ours.
    Message(Vec<u8>),
    /// The body of the next request: our next fragment, or an acknowledgement of theirs.
    Reply(Vec<u8>),
}

/// The part of a TLS message that has come so far, and the part of ours that is still to go.
pub struct Fragments {
    kind: u8,
    max_body: usize,
    incoming: Vec<u8>,
    announced: Option<usize>,
    unsent: VecDeque<u8>,
}

impl Fragments {
    pub fn new(kind: u8, max_packet: usize) -> Self {
        Fragments {
            kind,
            max_body: max_packet.clamp(MIN_PACKET, MAX_PACKET) - HEADER_LEN,
            incoming: Vec::new(),
            announced: None,
            unsent: VecDeque::new(),
        }
    }

    pub fn receive(&mut self, data: &[u8]) -> Result<Received, Failure> {
        let mut reader = Reader::new(data, "a fragment is truncated");
        let flags = reader.u8()?;
        if flags & VERSION != 0 {
            let wanted = format!("version {} of the tunnel method", flags & VERSION);
            return Err(Failure::MethodOff(wanted));
        }
        let announced = match flags & LENGTH_INCLUDED {
            0 => None,
            _ => Some(reader.u32()? as usize),
        };
        let more = flags & MORE_FRAGMENTS != 0;
        let fragment = reader.rest();

        if self.unsent.is_empty() {
            self.reassemble(announced, more, fragment)
        } else if fragment.is_empty() && !more {
            Ok(Received::Reply(self.next_fragment(None)))
        } else {
            Err(Failure::Malformed("a fragment was not acknowledged"))
        }
    }

    /// Returns the body of the first request. `receive` hands out the rest.
    pub fn send(&mut self, message: Vec<u8>) -> Vec<u8> {
        let needs_several = 2 + message.len() > self.max_body;
        let total = needs_several.then_some(message.len() as u32);
        self.unsent = message.into();
        self.next_fragment(total)
    }

    pub fn is_sending(&self) -> bool {
        !self.unsent.is_empty()
    }

    fn reassemble(
        &mut self,
        announced: Option<usize>,
        more: bool,
        fragment: &[u8],
    ) -> Result<Received, Failure> {
        // Some supplicants repeat the length in every fragment; the first one counts.
        self.announced = self.announced.or(announced);
        let received = self.incoming.len() + fragment.len();
        let expected = self.announced.unwrap_or(received);
        if received.max(expected) > MAX_TLS_MESSAGE {
            return Err(Failure::TooLarge);
        }
        if received > expected || (!more && received < expected) {
            return Err(Failure::Malformed(
                "fragments do not add up to their length",
            ));
        }
        if more && fragment.is_empty() {
            return Err(Failure::Malformed("a fragment is empty"));
        }
        self.incoming.extend_from_slice(fragment);
        if more {
            return Ok(Received::Reply(vec![self.kind, 0]));
        }
        self.announced = None;
        Ok(Received::Message(mem::take(&mut self.incoming)))
    }

    fn next_fragment(&mut self, total: Option<u32>) -> Vec<u8> {
        let header = if total.is_some() { 6 } else { 2 };
        let count = self.unsent.len().min(self.max_body - header);
        let mut flags = 0;
        if total.is_some() {
            flags |= LENGTH_INCLUDED;
        }
        if count < self.unsent.len() {
            flags |= MORE_FRAGMENTS;
        }
        let mut body = vec![self.kind, flags];
        body.extend(total.into_iter().flat_map(u32::to_be_bytes));
        body.extend(self.unsent.drain(..count));
        body
    }
}
