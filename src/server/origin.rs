//! Where a request says that its user is.

use std::net::{IpAddr, SocketAddr};

use super::request::Request;
use crate::login::splitter::before_nul;
use crate::login::{Origin, RequestValues};
use crate::radius::attr;
use crate::support::address::address_in;

const NAS_PORT: u8 = 5;

/// Only the first attribute that is present counts, so that a later one cannot overrule it.
pub fn of(request: &Request) -> Origin {
    let arrival = &request.arrival;
    let mut sources = arrival.sender.client.address_from.iter();
    let station = sources.find_map(|(vendor, number)| station(request, *vendor, *number));
    let station = station.unwrap_or_default();
    // Unlike another device's own address, it matches no exemption, since users come from anywhere.
    let is_a_listener = is_openvpns_own(request, &station);
    let address = address_in(&station).filter(|_| !is_a_listener);
    let called_station = request.packet.first(attr::CALLED_STATION_ID);
    let called_station = str::from_utf8(before_nul(called_station.unwrap_or_default()));
    Origin {
        called_station: called_station.unwrap_or_default().to_owned(),
        port_type: request.packet.number(attr::NAS_PORT_TYPE),
        device: arrival.source.ip(),
        is_the_device: is_a_listener
            || address.is_some_and(|address| is_the_devices_own(request, address)),
        address,
        station,
        request: judged_values(request),
    }
}

fn judged_values(request: &Request) -> RequestValues {
    let dictionary = &request.arrival.generation.settings.dictionary;
    let mut values = RequestValues::new();
    for id in &request.arrival.sender.client.authorization.judged {
        for (vendor, number, bytes) in request.packet.flattened() {
            if (vendor, number) == *id
                && let Some((name, value)) = dictionary.comparable(*id, bytes)
            {
                values.entry(name.to_owned()).or_default().push(value);
            }
        }
    }
    values
}

/// Behind a proxy or NAT, a device's own address is not the one that its requests come from.
fn is_the_devices_own(request: &Request, address: IpAddr) -> bool {
    let stated = match address {
        IpAddr::V4(address) => {
            request.packet.first(attr::NAS_IP_ADDRESS) == Some(&address.octets())
        }
        IpAddr::V6(address) => {
            request.packet.first(attr::NAS_IPV6_ADDRESS) == Some(&address.octets())
        }
    };
    stated || address == request.arrival.source.ip().to_canonical()
}

/// pfSense's OpenVPN gives the address and the port that it listens on, for every user.
fn is_openvpns_own(request: &Request, station: &str) -> bool {
    let packet = &request.packet;
    if packet.first(attr::NAS_IDENTIFIER) != Some(b"openVPN") {
        return false;
    }
    let Ok(socket) = station.trim().parse::<SocketAddr>() else {
        return false;
    };
    packet
        .first(NAS_PORT)
        .is_none_or(|port| port == u32::from(socket.port()).to_be_bytes())
}

fn station(request: &Request, vendor: u32, number: u32) -> Option<String> {
    let dictionary = &request.arrival.generation.settings.dictionary;
    let bytes = request.packet.find(vendor, number)?;
    let mut text = dictionary.text(vendor, number, bytes);
    text.truncate(before_nul(text.as_bytes()).len());
    Some(text)
}
