//! The peer's side of PEAPv0 with MS-CHAPv2 inside (MS-PEAP, 3.2.5).

use hmac::{Hmac, KeyInit, Mac};
use sha1::Sha1;

use super::access_point::Heard;
use super::mschapv2::{self, MSCHAPV2};
use super::tunnel::Tunnel;
use super::{Binding, Ending, IDENTITY, NAK, PEAP, Supplicant};
use crate::support::wire::REJECT;

const TLV: u8 = 33;
const SUCCESS: [u8; 6] = [0x80, 3, 0, 2, 0, 1];
const FAILURE: [u8; 6] = [0x80, 3, 0, 2, 0, 2];

pub fn log_in(supplicant: &Supplicant, tunnel: &mut Tunnel<'_>) -> Ending {
    let mut inner_keys = None;
    let mut response = Vec::new();
    loop {
        let Heard::Request(request) = tunnel.exchange(&response) else {
            return Ending::Stalled("the conversation ended with no Result TLV");
        };
        response = match request[..] {
            [] => Vec::new(),
            [1, identifier, _, _, TLV, ..] => {
                let tlvs = &request[5..];
                if tlvs == FAILURE {
                    return match tunnel.exchange(&result(identifier, &FAILURE)) {
                        Heard::End(reply) if reply.code == REJECT => Ending::Refused,
                        _ => Ending::Stalled("no Reject followed the failure"),
                    };
                }
                assert_eq!(tlvs[..6], SUCCESS);
                if inner_keys.is_some() || supplicant.manner.allows_fast_reconnect {
                    let binding = supplicant.manner.binding;
                    return confirm(tunnel, binding, identifier, &tlvs[6..], inner_keys);
                }
                result(identifier, &FAILURE)
            }
            [IDENTITY] => [&[IDENTITY], supplicant.name.as_bytes()].concat(),
            [MSCHAPV2, 1, ..] => {
                let answer = mschapv2::answer(&request, &supplicant.name, &supplicant.password);
                inner_keys = Some(answer.keys);
                answer.response
            }
            [MSCHAPV2, 3, ..] => vec![MSCHAPV2, 3],
            _ => vec![NAK, MSCHAPV2],
        };
    }
}

fn result(identifier: u8, tlvs: &[u8]) -> Vec<u8> {
    [&[2, identifier, 0, 5 + tlvs.len() as u8, TLV], tlvs].concat()
}

/// Answers a result of success. `offered` is the server's crypto-binding TLV, or empty.
fn confirm(
    tunnel: &mut Tunnel<'_>,
    binding: Binding,
    identifier: u8,
    offered: &[u8],
    inner_keys: Option<Vec<u8>>,
) -> Ending {
    let material = tunnel.key_material();
    if offered.is_empty() || binding == Binding::Overlooks {
        let heard = tunnel.exchange(&result(identifier, &SUCCESS));
        return tunnel.connect_with(heard, &material);
    }
    let compound = |inner_keys: &[u8]| {
        prf_plus(
            &material[..40],
            &[b"Inner Methods Compound Keys", inner_keys].concat(),
        )
    };
    let keys = match (binding, inner_keys) {
        (Binding::Chokes, _) => return Ending::Stalled("the result is not 11 bytes long"),
        (_, Some(inner_keys)) => compound(&inner_keys),
        (Binding::AnswersButNotOnFastReconnect, None) => compound(&[0; 32]),
        (_, None) => material.clone(),
    };
    let sign = |fields: &[u8]| {
        let mac = hmac_sha1(&keys[40..60], &[fields, &[0; 20], &[PEAP]].concat());
        [fields, &mac].concat()
    };
    if offered != sign(&offered[..40]) {
        return Ending::Stalled("the crypto-binding does not fit");
    }
    let ours = sign(&[&[0, 12, 0, 56, 0, 0, 0, 1], &offered[8..40]].concat());
    let heard = tunnel.exchange(&result(identifier, &[&SUCCESS[..], &ours].concat()));
    tunnel.connect_with(
        heard,
        &prf_plus(&keys[..40], b"Session Key Generating Function\0"),
    )
}

fn prf_plus(key: &[u8], seed: &[u8]) -> Vec<u8> {
    let mut output = Vec::new();
    for counter in 1..=4 {
        let previous = &output[output.len().saturating_sub(20)..];
        output.extend(hmac_sha1(key, &[previous, seed, &[counter, 0, 0]].concat()));
    }
    output
}

fn hmac_sha1(key: &[u8], data: &[u8]) -> Vec<u8> {
    let mac = Hmac::<Sha1>::new_from_slice(key).unwrap();
    mac.chain_update(data).finalize().into_bytes().to_vec()
}
