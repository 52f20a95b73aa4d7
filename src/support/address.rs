//! An end user's address, as devices write it.

use std::net::{IpAddr, SocketAddr};

/// An address alone or with a port, in any of the ways that devices write one.
pub fn address_in(station: &str) -> Option<IpAddr> {
    let station = station.trim();
    if let Ok(socket) = station.parse::<SocketAddr>() {
        return Some(socket.ip().to_canonical());
    }
    let host = match station
        .strip_suffix(']')
        .and_then(|rest| rest.split_once('['))
    {
        Some(("", bracketed)) => bracketed,
        // strongSwan's `198.51.100.7[4500]`.
        Some((host, port)) if port.parse::<u16>().is_ok() => host,
        _ => station,
    };
    host.parse()
        .ok()
        .map(|address: IpAddr| address.to_canonical())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_read_with_or_without_its_port() {
        for (station, address) in [
            ("198.51.100.7", "198.51.100.7"),
            (" 198.51.100.7 ", "198.51.100.7"),
            ("198.51.100.7:4500", "198.51.100.7"),
            ("198.51.100.7[4500]", "198.51.100.7"),
            ("::ffff:198.51.100.7[500]", "198.51.100.7"),
            ("2001:db8::7[4500]", "2001:db8::7"),
            ("[2001:db8::7]:4500", "2001:db8::7"),
            ("[2001:db8::7]", "2001:db8::7"),
        ] {
            assert_eq!(
                address_in(station),
                Some(address.parse().unwrap()),
                "{station}"
            );
        }
        for station in [
            "",
            "00-11-22-33-44-55",
            "00:11:22:33:44:55",
            "198.51.100.7[x]",
            "x[198.51.100.7]",
        ] {
            assert_eq!(address_in(station), None, "{station}");
        }
    }
}
