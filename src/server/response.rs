//! A reply before it is encoded and signed for one request.

use std::sync::Arc;

use super::request::Request;
use crate::eap::Keys;
use crate::observe::Outcome;
use crate::radius::dictionary::{Attribute, Vendor};
use crate::radius::{Builder, TooLarge, code, microsoft};

/// What a reply says: its outcome, attributes and keys.
#[derive(Clone)]
pub struct Response {
    pub outcome: Outcome,
    /// Standard attributes. A long value is spread over several.
    standard: Vec<(u8, Vec<u8>)>,
    microsoft: Vec<(u8, Vec<u8>)>,
    pub keys: Option<Arc<Keys>>,
    /// From the rules, and only ever in an Accept: a client has taken a challenge for success.
    authorization: Vec<Attribute>,
}

impl Response {
    fn new(outcome: Outcome, authorization: Vec<Attribute>) -> Self {
        Self {
            outcome,
            standard: Vec::new(),
            microsoft: Vec::new(),
            keys: None,
            authorization,
        }
    }

    pub fn accept(authorization: Vec<Attribute>) -> Self {
        Self::new(Outcome::Accept, authorization)
    }

    pub fn challenge() -> Self {
        Self::new(Outcome::Challenge, Vec::new())
    }

    pub fn reject() -> Self {
        Self::new(Outcome::Reject, Vec::new())
    }

    pub fn silence() -> Self {
        Self::new(Outcome::Silent, Vec::new())
    }

    pub fn with(mut self, kind: u8, value: impl Into<Vec<u8>>) -> Self {
        self.standard.push((kind, value.into()));
        self
    }

    pub fn with_microsoft(mut self, kind: u8, value: impl Into<Vec<u8>>) -> Self {
        self.microsoft.push((kind, value.into()));
        self
    }

    /// Silence is no bytes.
    pub fn encode(&self, request: &Request) -> Result<Vec<u8>, TooLarge> {
        if self.outcome == Outcome::Silent {
            return Ok(Vec::new());
        }
        Ok(self.build(request)?.finish_reply())
    }

    /// How many more bytes the reply to this request could carry.
    pub fn room(&self, request: &Request) -> Result<usize, TooLarge> {
        Ok(self.build(request)?.room())
    }

    fn build<'a>(&self, request: &'a Request) -> Result<Builder<'a>, TooLarge> {
        let code = match self.outcome {
            Outcome::Accept => code::ACCESS_ACCEPT,
            Outcome::Challenge => code::ACCESS_CHALLENGE,
            Outcome::Reject | Outcome::Silent => code::ACCESS_REJECT,
        };
        // EAP cannot do without the signature (RFC 3579, 3.2).
        let signed = request.arrival.client.sign_replies
            || request
                .packet
                .first(crate::radius::attr::EAP_MESSAGE)
                .is_some();
        let mut reply = Builder::reply_to(&request.packet, code, request.secret(), signed)?;
        for (kind, value) in &self.standard {
            reply.push_split(*kind, value)?;
        }
        let vendor = Vendor::usual(microsoft::VENDOR);
        for (kind, value) in &self.microsoft {
            reply.push_vendor(vendor, (*kind).into(), value)?;
        }
        if let Some(keys) = &self.keys {
            for (kind, key) in [
                (microsoft::MPPE_RECV_KEY, &keys.recv),
                (microsoft::MPPE_SEND_KEY, &keys.send),
            ] {
                let hidden = reply.salted(key)?;
                reply.push_vendor(vendor, kind.into(), &hidden)?;
            }
        }
        for attribute in &self.authorization {
            reply.push_attribute(attribute)?;
        }
        Ok(reply)
    }
}
