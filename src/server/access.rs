//! An Access-Request: which protocol reads it, and the reply that comes of that.

use super::eap::{self, Conversations};
use super::exchange::Exchange;
use super::response::{Answer, Response};
use super::{mschap, pap, trace};
use crate::login::{Class, Mode, Reason, Refusal};
use crate::observe::Outcome;
use crate::radius::{Packet, attr, microsoft};

/// The reply, which is empty for silence. `None` if the request was shed before any work.
pub async fn reply_to(
    exchange: &mut Exchange<'_>,
    conversations: &Conversations,
) -> Option<Vec<u8>> {
    let answer = answer_by_protocol(exchange, conversations).await;
    let reply = match answer.and_then(|answer| encode_and_record(exchange, &answer)) {
        Ok(reply) => Some(reply),
        Err(refusal) => refuse(exchange, &refusal).await,
    };
    let request = exchange.request;
    exchange
        .trail
        .trace(|| trace::lines_of_reply(request, reply.as_deref()));
    reply
}

async fn answer_by_protocol(
    exchange: &mut Exchange<'_>,
    conversations: &Conversations,
) -> Result<Answer, Refusal> {
    let packet = &exchange.request.packet;
    if exchange.client().policy.mode == Mode::PushOnly {
        pap::answer_name_alone(exchange).await
    } else if packet.first(attr::EAP_MESSAGE).is_some() {
        Box::pin(eap::answer(exchange, conversations)).await
    } else if packet.first(attr::USER_PASSWORD).is_some() {
        pap::answer(exchange).await
    } else if packet.microsoft(microsoft::CHAP2_RESPONSE).is_some() {
        mschap::answer(exchange).await
    } else {
        let (protocol, cause) = unsupported(packet);
        exchange.trail.subject.protocol = protocol;
        Err(Reason::UnsupportedProtocol.because(cause))
    }
}

/// The protocol's name, and what to do about it.
fn unsupported(packet: &Packet) -> (&'static str, &'static str) {
    if packet.first(attr::CHAP_PASSWORD).is_some() {
        (
            "chap",
            "CHAP cannot be checked against a directory; set the device to PAP",
        )
    } else if packet.microsoft(microsoft::CHAP_RESPONSE).is_some() {
        (
            "mschapv1",
            "MS-CHAP version 1 is not supported; set the device to PAP",
        )
    } else {
        (
            "none",
            "the request has no User-Password; set the device to PAP, or for RD Gateway use its profile",
        )
    }
}

fn encode_and_record(exchange: &mut Exchange<'_>, answer: &Answer) -> Result<Vec<u8>, Refusal> {
    let reply = answer.response.encode(exchange.request);
    let reply = reply.map_err(|error| Reason::ReplyInvalid.because(error))?;
    if answer.response.outcome() == Outcome::Accept {
        exchange.trail.note_accept(&reply);
    }
    if let Some(reason) = answer.reason {
        exchange
            .trail
            .record(answer.response.outcome(), reason, None);
    }
    Ok(reply)
}

async fn refuse(exchange: &mut Exchange<'_>, refusal: &Refusal) -> Option<Vec<u8>> {
    if refusal.reason.class() == Class::Dropped && refusal.reason != Reason::PushSuperseded {
        exchange.trail.record_drop(refusal);
        return None;
    }
    let response = Response::refusing(exchange.request, refusal.reason);
    // A request full of Proxy-State leaves no room even for a Reject.
    let reply = response.encode(exchange.request).unwrap_or_default();
    let outcome = if reply.is_empty() {
        Outcome::Silent
    } else {
        Outcome::Reject
    };
    exchange.trail.record_refusal(outcome, refusal).await;
    Some(reply)
}
