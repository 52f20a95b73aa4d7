//! What goes into the check of a first factor, and what comes of one.

use super::password_change::Lapse;
use super::upstream::UpstreamAccept;
use crate::support::mschapv2;

/// What a store may go by in checking a password, beside the name.
#[derive(Default)]
pub struct Circumstances<'a> {
    pub client: &'a str,
    /// These two are empty if the device sent none.
    pub calling_station: &'a str,
    pub called_station: &'a str,
    pub port_type: Option<u32>,
    /// Without this, a lapsed password is refused.
    pub may_change_password: bool,
}

/// How an account stands that its store would not refuse, best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    Good,
    /// Its password has expired, and has grace logins left.
    OnGrace,
}

/// Who says that a password is right.
pub enum Voucher {
    Store,
    Upstream(UpstreamAccept),
    /// The store does, and will let it be changed.
    Lapsed(Lapse),
}

/// A right MS-CHAPv2 response.
pub struct MsChapAccepted {
    pub success: mschapv2::Success,
    /// If it was not the store that checked it.
    pub upstream: Option<UpstreamAccept>,
}

impl From<mschapv2::Success> for MsChapAccepted {
    fn from(success: mschapv2::Success) -> Self {
        let upstream = None;
        Self { success, upstream }
    }
}

/// What ties a certificate to one account, and cannot be chosen by whoever enrols (KB5014754).
#[derive(Clone, Copy)]
pub enum Binding<'a> {
    Sid(&'a str),
    /// Values of `altSecurityIdentities`, of which any will do.
    Mappings(&'a [String]),
}
