//! What an Accounting-Request says of a session (RFC 2866, 5; RFC 2869, 5.1).

use std::net::IpAddr;
use std::time::Duration;

use crate::history::{Accounting, AccountingKind, Session};
use crate::radius::{Packet, attr};
use crate::server::origin;
use crate::server::request::Request;
use crate::support::clock;

const STATUS_TYPE: u8 = 40;
const DELAY_TIME: u8 = 41;
const INPUT_OCTETS: u8 = 42;
const OUTPUT_OCTETS: u8 = 43;
const SESSION_TIME: u8 = 46;
const TERMINATE_CAUSE: u8 = 49;
const INPUT_GIGAWORDS: u8 = 52;
const OUTPUT_GIGAWORDS: u8 = 53;
const FRAMED_IPV6_PREFIX: u8 = 97;
const DELEGATED_IPV6_PREFIX: u8 = 123;
const FRAMED_IPV6_ADDRESS: u8 = 168;
const GIVEN_ADDRESSES: [u8; 4] = [
    attr::FRAMED_IP_ADDRESS,
    FRAMED_IPV6_ADDRESS,
    FRAMED_IPV6_PREFIX,
    DELEGATED_IPV6_PREFIX,
];
/// The last two ask for one to be chosen (RFC 2865, 5.8).
const NO_ADDRESSES: [&str; 4] = ["0.0.0.0", "::", "255.255.255.254", "255.255.255.255"];
const MOST_ADDRESSES: usize = 8;
/// A device with a wrong clock may claim more.
const LONGEST_DELAY: u32 = 24 * 60 * 60;

/// `None` for a kind of record that is about no session.
pub fn read(request: &Request) -> Option<Accounting> {
    let packet = &request.packet;
    let arrival = &request.arrival;
    let dictionary = &arrival.generation.settings.dictionary;
    let number = |kind| packet.number(kind);
    let bytes = |gigawords, octets| {
        u64::from(number(gigawords).unwrap_or(0)) << 32 | u64::from(number(octets).unwrap_or(0))
    };
    let text = |kind: u8| Some(dictionary.text(0, kind.into(), packet.first(kind)?));
    let kind = match number(STATUS_TYPE)? {
        1 => AccountingKind::Start,
        2 => AccountingKind::Stop,
        3 => AccountingKind::Interim,
        7 | 8 => AccountingKind::Restart,
        _ => return None,
    };
    let user = arrival.sender.client.loggable_name_in(packet);
    let station = origin::of(request).station;
    // Event-Timestamp is not used, since devices' clocks are often wrong.
    let delay = number(DELAY_TIME).filter(|seconds| *seconds <= LONGEST_DELAY);
    let mut given = GIVEN_ADDRESSES
        .into_iter()
        .flat_map(|kind| {
            packet
                .all(kind)
                .map(move |bytes| dictionary.text(0, kind.into(), bytes))
        })
        .filter(|address| !NO_ADDRESSES.contains(&address.as_str()))
        .take(MOST_ADDRESSES);
    Some(Accounting {
        kind,
        time: clock::settled().minus(Duration::from_secs(delay.unwrap_or(0).into())),
        client: arrival.sender.client.name.to_string(),
        device_name: arrival
            .sender
            .device
            .name
            .as_deref()
            .unwrap_or_default()
            .to_owned(),
        device: stated_address(packet)
            .unwrap_or(arrival.source.ip().to_canonical())
            .to_string(),
        source: arrival.source.ip().to_canonical().to_string(),
        nas: text(attr::NAS_IDENTIFIER).unwrap_or_default(),
        session_id: text(attr::ACCT_SESSION_ID)
            .unwrap_or_else(|| Session::stand_in_id(&user, &station)),
        is_user_altered: packet
            .first(attr::USER_NAME)
            .is_some_and(|own| own != user.as_bytes()),
        user,
        station,
        address: given.next().unwrap_or_default(),
        more_addresses: given.collect(),
        seconds: number(SESSION_TIME),
        bytes_in: bytes(INPUT_GIGAWORDS, INPUT_OCTETS),
        bytes_out: bytes(OUTPUT_GIGAWORDS, OUTPUT_OCTETS),
        end_cause: text(TERMINATE_CAUSE).unwrap_or_default(),
    })
}

/// It stays the same through any proxy. Many devices are left with one that says nothing.
fn stated_address(packet: &Packet) -> Option<IpAddr> {
    let v4 = packet
        .first(attr::NAS_IP_ADDRESS)
        .and_then(|bytes| <[u8; 4]>::try_from(bytes).ok());
    let v6 = packet
        .first(attr::NAS_IPV6_ADDRESS)
        .and_then(|bytes| <[u8; 16]>::try_from(bytes).ok());
    let address = v4.map(IpAddr::from).or(v6.map(IpAddr::from))?;
    (!address.is_loopback() && !address.is_unspecified()).then_some(address)
}
