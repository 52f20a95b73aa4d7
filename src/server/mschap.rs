//! MS-CHAPv2 straight in RADIUS attributes (RFC 2548, 2.3).

use std::sync::Arc;

use super::exchange::{Exchange, Settled};
use super::reply_check::ReplyExtras;
use super::response::{Answer, Response};
use crate::eap::Keys;
use crate::login::splitter::without_padding;
use crate::login::{Credential, Reason, Refusal};
use crate::radius::{Packet, attr, microsoft};
use crate::support::mschapv2;

const ENCRYPTION_ALLOWED: u32 = 1;
const RC4_128_BIT: u32 = 4;

/// The exchange's identifier, and what a store needs in order to check it.
fn read(packet: &Packet, name: &[u8]) -> Option<(u8, mschapv2::Response)> {
    let challenge = packet.microsoft(microsoft::CHAP_CHALLENGE)?;
    let fields = packet.microsoft(microsoft::CHAP2_RESPONSE)?;
    let (&[identifier, _flags], fields) = fields.split_first_chunk()?;
    let (peer_challenge, fields) = fields.split_first_chunk()?;
    let (_reserved, response) = fields.split_first_chunk::<8>()?;
    let given = mschapv2::Response {
        authenticator_challenge: challenge.try_into().ok()?,
        peer_challenge: *peer_challenge,
        name: mschapv2::without_domain(name).to_vec(),
        nt_response: response.try_into().ok()?,
    };
    Some((identifier, given))
}

pub async fn answer(exchange: &mut Exchange<'_>) -> Result<Answer, Refusal> {
    let (client, packet) = (exchange.client(), &exchange.request.packet);
    exchange.trail.subject.protocol = "mschapv2";
    let unsupported = |cause| Reason::UnsupportedProtocol.because(cause);
    if !client.mschapv2 {
        return Err(unsupported(
            "MS-CHAPv2 is off; set the device to PAP, or `mschapv2 = true` for this client",
        ));
    }
    let name = without_padding(packet.first(attr::USER_NAME).unwrap_or_default());
    let (identifier, given) = read(packet, name)
        .ok_or_else(|| unsupported("the MS-CHAPv2 challenge or response has the wrong length"))?;
    let verdict = exchange
        .attempt(name, Credential::MsChap(&given), ReplyExtras::Keys)
        .await;
    let Settled::Admitted(admission, attributes) = exchange.settle(verdict).await? else {
        return Err(unsupported("MS-CHAPv2 cannot prompt for a code"));
    };
    let success = admission
        .mschap_success()
        .ok_or(Reason::MsChapUnavailable)?;
    let typed = client.loggable_name(name);
    let mut response = Response::accept(&admission, attributes)
        .with(
            attr::USER_NAME,
            client.name_in_accept(&typed, admission.account()),
        )
        .with_microsoft(
            microsoft::CHAP2_SUCCESS,
            [&[identifier], success.message.as_bytes()].concat(),
        )
        .with_microsoft(
            microsoft::MPPE_ENCRYPTION_POLICY,
            ENCRYPTION_ALLOWED.to_be_bytes(),
        )
        .with_microsoft(microsoft::MPPE_ENCRYPTION_TYPES, RC4_128_BIT.to_be_bytes());
    response.keys = Some(Arc::new(Keys::from(success)));
    let reason = Some(admission.reason());
    Ok(Answer { response, reason })
}
