//! Where real supplicants differ. All of them ignore an EAP-Failure inside PEAP until a Result TLV
//! has told them of the failure.

use super::{PEAP, TTLS};

/// What a supplicant makes of PEAP's crypto-binding TLV.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Binding {
    Answers,
    /// It derives the keys as for a full login, and says nothing when they do not fit.
    AnswersButNotOnFastReconnect,
    Overlooks,
    /// It knows a result only by its length of 11 bytes.
    Chokes,
}

#[derive(Debug, Clone, Copy)]
pub struct Manner {
    /// It takes the first of these that is offered.
    pub methods: &'static [u8],
    pub offers_tls_1_2: bool,
    pub offers_tls_1_3: bool,
    pub resumes_tls_1_3: bool,
    /// Without one it uses EAP inside TTLS, and not PAP.
    pub has_profile: bool,
    pub logs_in_when_resumed: bool,
    pub heeds_ttls_failure: bool,
    pub allows_fast_reconnect: bool,
    pub binding: Binding,
}

/// From MS-PEAP, 3.2.5, and the notes on Windows 11 in FreeRADIUS's `mods-available/eap`.
pub const WINDOWS: Manner = Manner {
    methods: &[PEAP],
    offers_tls_1_2: true,
    offers_tls_1_3: true,
    resumes_tls_1_3: false,
    has_profile: true,
    logs_in_when_resumed: false,
    heeds_ttls_failure: true,
    allows_fast_reconnect: true,
    binding: Binding::Answers,
};

pub const WINDOWS_TTLS: Manner = Manner {
    methods: &[TTLS],
    ..WINDOWS
};

/// With no profile. From eap8021x's PEAP and TTLS plug-ins.
pub const APPLE: Manner = Manner {
    methods: &[TTLS, PEAP],
    offers_tls_1_3: false,
    has_profile: false,
    binding: Binding::Overlooks,
    ..WINDOWS
};

pub const APPLE_TTLS: Manner = Manner {
    methods: &[TTLS],
    has_profile: true,
    ..APPLE
};

/// From iwd's `eap-ttls.c`.
pub const IWD_TTLS: Manner = Manner {
    methods: &[TTLS],
    offers_tls_1_3: false,
    logs_in_when_resumed: true,
    heeds_ttls_failure: false,
    ..WINDOWS
};

/// From iwd's `eap-peap.c`.
pub const IWD_PEAP: Manner = Manner {
    offers_tls_1_3: false,
    binding: Binding::AnswersButNotOnFastReconnect,
    ..WINDOWS
};

/// From strongSwan's `eap_peap_avp.c`.
pub const STRONGSWAN_PEAP: Manner = Manner {
    offers_tls_1_3: false,
    binding: Binding::Chokes,
    ..WINDOWS
};
