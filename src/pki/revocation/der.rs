//! Taking a list apart, one DER element at a time.

use x509_parser::asn1_rs::{Any, Class, FromDer, Tag};
use x509_parser::time::ASN1Time;

pub const DAMAGED: &str = "it is damaged, or is not a revocation list in PEM or DER form";

/// Takes the next element off `rest`, and returns it with its whole encoding.
pub fn take<'a>(rest: &mut &'a [u8]) -> Result<(Any<'a>, &'a [u8]), &'static str> {
    let (after, element) = Any::from_der(rest).map_err(|_| DAMAGED)?;
    let whole = &rest[..rest.len() - after.len()];
    *rest = after;
    Ok((element, whole))
}

pub fn take_if<'a>(rest: &mut &'a [u8], class: Class, tag: Tag) -> Option<&'a [u8]> {
    let (after, element) = Any::from_der(rest).ok()?;
    if (element.class(), element.tag()) != (class, tag) {
        return None;
    }
    *rest = after;
    Some(element.data)
}

pub fn take_time(rest: &mut &[u8]) -> Option<i64> {
    let (after, time) = ASN1Time::from_der(rest).ok()?;
    *rest = after;
    Some(time.timestamp())
}
