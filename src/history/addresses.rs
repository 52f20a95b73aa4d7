//! Addresses as keys that sort, so that a network is a range of them.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;
use rusqlite::Connection;
use rusqlite::functions::FunctionFlags;

use crate::guard::Place;
use crate::support::address::address_in;

/// An address, a network or a MAC address to search for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Addresses {
    Network(IpNet),
    Mac(Place),
}

impl FromStr for Addresses {
    type Err = &'static str;

    fn from_str(typed: &str) -> Result<Self, Self::Err> {
        let network = typed.trim().parse().ok().as_ref().map(IpNet::trunc);
        (network
            .map(Self::Network)
            .or_else(|| Self::of_station(typed)))
        .ok_or("write an address like 10.8.0.7, a network like 10.8.0.0/24, or a MAC address")
    }
}

impl fmt::Display for Addresses {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Network(network) if self.is_single() => network.addr().fmt(formatter),
            Self::Network(network) => network.fmt(formatter),
            Self::Mac(mac) => mac.fmt(formatter),
        }
    }
}

impl Addresses {
    fn of_station(station: &str) -> Option<Self> {
        match address_in(station) {
            Some(address) => Some(Self::Network(address.into())),
            None => Place::of_mac(station).map(Self::Mac),
        }
    }

    pub(super) fn overlaps(&self, other: &Self) -> bool {
        let ([first, last], [other_first, other_last]) = (self.keys(), other.keys());
        first <= other_last && other_first <= last
    }

    /// Those of the IPv6 prefixes that hold it. A prefix is filed under its first address.
    pub(super) fn wider_keys(&self) -> Vec<Vec<u8>> {
        let Self::Network(own @ IpNet::V6(_)) = self else {
            return Vec::new();
        };
        let wider = std::iter::successors(own.supernet(), IpNet::supernet);
        let mut keys = Vec::from_iter(wider.map(|network| Self::Network(network).first_key()));
        keys.dedup();
        keys
    }

    pub(super) fn first_key(&self) -> Vec<u8> {
        let [first, _] = self.keys();
        first
    }

    pub(super) fn is_single(&self) -> bool {
        let [first, last] = self.keys();
        first == last
    }

    /// The first and the last. They are part of the database's format.
    pub(super) fn keys(&self) -> [Vec<u8>; 2] {
        let key = |address| match address {
            IpAddr::V4(address) => [&[4][..], &address.octets()].concat(),
            IpAddr::V6(address) => [&[6][..], &address.octets()].concat(),
        };
        match self {
            Self::Network(network) => [network.network(), network.broadcast()].map(key),
            Self::Mac(mac) => [(); 2].map(|()| mac.text().into()),
        }
    }
}

pub fn address_key(station: &str) -> Option<Vec<u8>> {
    Some(Addresses::of_station(station)?.first_key())
}

/// Gives SQL `address_key(text)`. The schema does not use it, so any program can still open the file.
pub fn define_address_key(connection: &Connection) -> rusqlite::Result<()> {
    let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC;
    connection.create_scalar_function("address_key", 1, flags, |call| {
        Ok(call.get_raw(0).as_str().ok().and_then(address_key))
    })
}
