//! Choosing a method by Nak (RFC 3748, 5.3.1), outside or inside a tunnel.

use super::Failure;
use super::packet::kind;

/// How many of a Nak's wishes are worth a place in a log line.
const MAX_NAMED: usize = 8;

/// The EAP types not yet offered, best first. Each is offered once, so Naks cannot loop.
pub struct Offers {
    remaining: Vec<u8>,
    /// Follows the names in a failure, to tell the inner negotiation from the outer.
    location: &'static str,
}

impl Offers {
    pub fn new(kinds: Vec<u8>, location: &'static str) -> Self {
        Offers {
            remaining: kinds,
            location,
        }
    }

    pub fn first(&mut self) -> Result<u8, Failure> {
        self.take(|_| true)
            .ok_or_else(|| Failure::MethodOff(format!("EAP{}", self.location)))
    }

    pub fn after_nak(&mut self, wanted: &[u8]) -> Result<u8, Failure> {
        if let Some(chosen) = self.take(|kind| wanted.contains(kind)) {
            return Ok(chosen);
        }
        let wishes = names(wanted) + self.location;
        if wanted.contains(&kind::MSCHAPV2) {
            return Err(Failure::MsChapV2Off(wishes));
        }
        Err(Failure::MethodOff(wishes))
    }

    fn take(&mut self, suits: impl Fn(&u8) -> bool) -> Option<u8> {
        let chosen = self.remaining.iter().copied().find(suits)?;
        self.remaining.retain(|&kind| kind != chosen);
        Some(chosen)
    }
}

fn names(wanted: &[u8]) -> String {
    // Zero stands for "no alternative".
    let named = wanted.iter().filter(|&&kind| kind != 0).take(MAX_NAMED);
    let names: Vec<_> = named.map(|&kind| name(kind)).collect();
    if names.is_empty() {
        return "an unnamed method".into();
    }
    names.join(" or ")
}

fn name(kind: u8) -> String {
    match kind {
        4 => "EAP-MD5",
        5 => "EAP-OTP",
        kind::GTC => "EAP-GTC",
        kind::TLS => "EAP-TLS",
        17 => "LEAP",
        18 => "EAP-SIM",
        kind::TTLS => "EAP-TTLS",
        23 => "EAP-AKA",
        kind::PEAP => "PEAP",
        kind::MSCHAPV2 => "EAP-MSCHAPv2",
        43 => "EAP-FAST",
        50 => "EAP-AKA'",
        52 => "EAP-pwd",
        55 => "TEAP",
        other => return format!("EAP type {other}"),
    }
    .into()
}
