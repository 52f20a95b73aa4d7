//! One revocation list (RFC 5280, 5), with an index of its serial numbers.

use std::ops::Range;

use openssl::x509::{X509, X509Name, X509NameRef, X509Ref};
use x509_parser::asn1_rs::{Class, FromDer, Oid, Tag, oid};
use x509_parser::extensions::{ParsedExtension, X509Extension};
use x509_parser::num_bigint::BigUint;
use x509_parser::revocation_list::RevokedCertificate;
use x509_parser::x509::ReasonCode;

use super::der::{DAMAGED, take, take_if, take_time};
use super::scope::{self, Scope};
use super::signature::Signature;
use crate::pki::names::{has_same_key, is_same};
use crate::support::time::Time;
use crate::support::unix_seconds;

/// RFC 5280, 5.2.4 to 5.2.6.
const DELTA_INDICATOR: Oid<'static> = oid!(2.5.29.27);
const DISTRIBUTION_POINT: Oid<'static> = oid!(2.5.29.28);
pub const FRESHEST_CRL: Oid<'static> = oid!(2.5.29.46);
/// Microsoft's number for the authority's key.
const CA_VERSION: Oid<'static> = oid!(1.3.6.1.4.1.311.21.1);

const UNKNOWN_EXTENSION: &str = "it has an unknown critical extension";
/// By which an authority's clock may be ahead of ours.
pub const CLOCK_SKEW_SECONDS: i64 = 5 * 60;

pub fn now() -> i64 {
    unix_seconds().cast_signed()
}

pub fn time_of(seconds: i64) -> Time {
    Time(seconds.saturating_mul(1000))
}

/// What a list says of a certificate, the gravest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Listing {
    Revoked,
    OnHold,
    /// A delta list takes it off its base.
    Removed,
}

/// One authority's list of the certificates that it has revoked.
pub struct List {
    /// Its file or URL.
    pub source: String,
    pub der: Vec<u8>,
    pub issuer: X509Name,
    /// In Unix seconds.
    pub issued: i64,
    pub expires: i64,
    pub scope: Scope,
    /// Where its authority publishes delta lists, if it does.
    pub deltas: Option<Vec<String>>,
    /// It has only what its own key has issued, though the authority's other keys share its name.
    pub is_for_one_key: bool,
    key_id: Option<Vec<u8>>,
    number: Option<BigUint>,
    /// Of a delta list: the oldest base list that it completes.
    base_number: Option<BigUint>,
    /// Where each serial number is in `der`, in their order.
    index: Vec<(Range<u32>, Listing)>,
    signature: Signature,
}

/// Without the zeros in front that DER forbids, and some authorities write.
fn shortest(mut serial: &[u8]) -> &[u8] {
    while let [0, 0..0x80, ..] = serial {
        serial = &serial[1..];
    }
    serial
}

impl List {
    /// The entries are read one at a time. A library's form of them all is many times the list's size.
    pub fn parse(der: &[u8], source: &str) -> Result<Self, &'static str> {
        let mut content = take(&mut &*der)?.0.data;
        let mut fields = take(&mut content)?.0.data;
        let _version = take_if(&mut fields, Class::Universal, Tag::Integer);
        let _algorithm = take(&mut fields)?;
        let (_, issuer) = take(&mut fields)?;
        let issued = take_time(&mut fields).ok_or(DAMAGED)?;
        let expires = take_time(&mut fields).ok_or("it has no nextUpdate date")?;
        let entries = take_if(&mut fields, Class::Universal, Tag::Sequence);
        let extensions = take_if(&mut fields, Class::ContextSpecific, Tag(0));
        if !fields.is_empty() {
            return Err(DAMAGED);
        }
        let mut list = Self {
            source: source.to_owned(),
            der: der.to_vec(),
            issuer: X509Name::from_der(issuer).map_err(|_| DAMAGED)?,
            issued,
            expires,
            scope: Scope::default(),
            deltas: None,
            is_for_one_key: false,
            key_id: None,
            number: None,
            base_number: None,
            index: Vec::new(),
            signature: Signature::of(der)?,
        };
        if let Some(mut wrapped) = extensions {
            let mut rest = take(&mut wrapped)?.0.data;
            while !rest.is_empty() {
                let (after, extension) = X509Extension::from_der(rest).map_err(|_| DAMAGED)?;
                list.add_extension(&extension, issuer)?;
                rest = after;
            }
        }
        list.add_entries(der, entries.unwrap_or_default())?;
        Ok(list)
    }

    fn add_extension(
        &mut self,
        extension: &X509Extension<'_>,
        issuer: &[u8],
    ) -> Result<(), &'static str> {
        match extension.parsed_extension() {
            ParsedExtension::AuthorityKeyIdentifier(key) => {
                self.key_id = key.key_identifier.as_ref().map(|id| id.0.to_vec());
            }
            ParsedExtension::CRLNumber(number) => self.number = Some(number.clone()),
            _ if extension.oid == DISTRIBUTION_POINT => {
                self.scope = Scope::of(extension.value, issuer)?;
            }
            _ if extension.oid == DELTA_INDICATOR => {
                let (number, _) = take(&mut &*extension.value)?;
                self.base_number = Some(BigUint::from_bytes_be(number.data));
            }
            _ if extension.oid == FRESHEST_CRL => {
                self.deltas = Some(scope::urls(extension.value, issuer));
            }
            _ if extension.critical => return Err(UNKNOWN_EXTENSION),
            _ => self.is_for_one_key |= extension.oid == CA_VERSION,
        }
        Ok(())
    }

    /// `entries` is a part of `der`.
    fn add_entries(&mut self, der: &[u8], mut entries: &[u8]) -> Result<(), &'static str> {
        while !entries.is_empty() {
            let (after, entry) = RevokedCertificate::from_der(entries).map_err(|_| DAMAGED)?;
            entries = after;
            let mut listing = Listing::Revoked;
            for extension in entry.extensions() {
                match extension.parsed_extension() {
                    ParsedExtension::ReasonCode(ReasonCode::CertificateHold) => {
                        listing = Listing::OnHold;
                    }
                    ParsedExtension::ReasonCode(ReasonCode::RemoveFromCRL) if self.is_delta() => {
                        listing = Listing::Removed;
                    }
                    ParsedExtension::ReasonCode(_) => {}
                    _ if extension.critical => return Err(UNKNOWN_EXTENSION),
                    _ => {}
                }
            }
            let serial = shortest(entry.raw_serial());
            let start = (serial.as_ptr().addr() - der.as_ptr().addr()) as u32;
            self.index
                .push((start..start + serial.len() as u32, listing));
        }
        self.index
            .sort_unstable_by_key(|(at, listing)| (serial_at(der, at), *listing));
        self.index.shrink_to_fit();
        Ok(())
    }

    pub fn listing(&self, serial: &[u8]) -> Option<Listing> {
        let serial = shortest(serial);
        let first = self
            .index
            .partition_point(|(at, _)| serial_at(&self.der, at) < serial);
        let (at, listing) = self.index.get(first)?;
        (serial_at(&self.der, at) == serial).then_some(*listing)
    }

    pub fn is_delta(&self) -> bool {
        self.base_number.is_some()
    }

    pub fn is_from(&self, name: &X509NameRef) -> bool {
        is_same(&self.issuer, name)
    }

    pub fn is_signed_by(&self, authority: &X509Ref) -> bool {
        let is_another_key = match (&self.key_id, authority.subject_key_id()) {
            (Some(named), Some(own)) => named != own.as_slice(),
            _ => false,
        };
        !is_another_key
            && self.is_from(authority.subject_name())
            && self.signature.is_by(authority, &self.der)
    }

    /// Known once [`Self::is_signed_by`] has been asked about it.
    pub fn signer(&self) -> Option<&X509> {
        self.signature.signer()
    }

    pub fn is_forged(&self) -> bool {
        self.signature.is_refuted()
    }

    /// Whether both are about the same certificates, as base lists or as delta lists.
    pub fn is_of_series(&self, other: &Self) -> bool {
        let is_same_key = || match (self.signer(), other.signer()) {
            (Some(ours), Some(theirs)) => has_same_key(ours, theirs),
            _ => self.key_id == other.key_id,
        };
        self.scope == other.scope && self.is_from(&other.issuer) && is_same_key()
    }

    pub fn is_delta_of(&self, base: &Self) -> bool {
        self.is_delta() && self.is_of_series(base)
    }

    pub fn is_same_kind_as(&self, other: &Self) -> bool {
        self.is_delta() == other.is_delta() && self.is_of_series(other)
    }

    /// The date decides, since a restored authority may number its lists anew. But a clock may have
    /// been set back a little.
    pub fn is_newer_than(&self, other: &Self) -> bool {
        let is_close = (self.issued - other.issued).abs() <= CLOCK_SKEW_SECONDS;
        let is_later = if is_close && self.number != other.number {
            self.number > other.number
        } else {
            self.issued > other.issued
        };
        is_later && self.is_same_kind_as(other)
    }

    /// Base and delta lists are numbered in one sequence (RFC 5280, 5.2.3).
    pub fn has_taken_in(&self, delta: &Self) -> bool {
        !self.is_delta()
            && delta.is_delta()
            && self.issued >= delta.issued
            && self.number > delta.number
            && self.is_of_series(delta)
    }

    /// Whether this is a delta list that shows `base` to have a successor.
    pub fn is_ahead_of(&self, base: &Self) -> bool {
        !base.is_delta() && self.base_number > base.number && self.is_of_series(base)
    }

    /// Whether this is a delta list that has all changes since `base` (RFC 5280, 5.2.4).
    pub fn completes(&self, base: &Self) -> bool {
        self.is_delta()
            && !base.is_delta()
            && self.base_number <= base.number
            && base.number < self.number
            && self.is_of_series(base)
    }
}

fn serial_at<'a>(der: &'a [u8], at: &Range<u32>) -> &'a [u8] {
    &der[at.start as usize..at.end as usize]
}
