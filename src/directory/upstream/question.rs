//! The requests that go to an upstream. Each is built anew, so nothing of a device's is relayed.

use zeroize::Zeroizing;

use super::{Settings, names};
use crate::directory::{Circumstances, Error, Result};
use crate::net::failover::PROBE_NAME;
use crate::person::LogonName;
use crate::radius::dictionary::Vendor;
use crate::radius::{Authenticator, Builder, TooLarge, attr, code, microsoft};
use crate::support::{mschapv2, random_token};

/// RFC 2865, 5.2.
const MAX_PASSWORD_BYTES: usize = 128;
const OUR_NAME: &str = "esa-radius";

/// A signed request. A resend is the same bytes, which makes it no new guess (RFC 5080, 2.2.1).
#[derive(Clone)]
pub struct Question {
    pub bytes: Vec<u8>,
    pub authenticator: Authenticator,
}

type Written = Result<(), TooLarge>;

impl Question {
    pub fn password(
        settings: &Settings,
        user: &LogonName,
        password: &str,
        circumstances: &Circumstances<'_>,
    ) -> Result<Self> {
        let name = encode(settings, &names::for_password(settings, user)?)?;
        let password = encode(settings, password)?;
        if password.len() > MAX_PASSWORD_BYTES {
            return Err(unsendable("RADIUS carries at most 128 bytes of password"));
        }
        Self::build(settings, code::ACCESS_REQUEST, |request| {
            request.push(attr::USER_NAME, &name)?;
            request.push_password(&password)?;
            describe(request, circumstances)
        })
    }

    /// RFC 2548, 2.3.2.
    pub fn mschap(
        settings: &Settings,
        user: &LogonName,
        given: &mschapv2::Response,
        circumstances: &Circumstances<'_>,
    ) -> Result<Self> {
        const IDENTIFIER_AND_FLAGS: &[u8] = &[0, 0];
        const RESERVED: &[u8] = &[0; 8];

        let name = names::for_mschap(settings, user, given)?;
        let fields = [
            IDENTIFIER_AND_FLAGS,
            &given.peer_challenge,
            RESERVED,
            &given.nt_response,
        ];
        let vendor = Vendor::usual(microsoft::VENDOR);
        Self::build(settings, code::ACCESS_REQUEST, |request| {
            request.push(attr::USER_NAME, name.as_bytes())?;
            request.push_vendor(
                vendor,
                microsoft::CHAP_CHALLENGE,
                &given.authenticator_challenge,
            )?;
            request.push_vendor(vendor, microsoft::CHAP2_RESPONSE, &fields.concat())?;
            describe(request, circumstances)
        })
    }

    /// RFC 5997.
    pub fn status(settings: &Settings) -> Self {
        let built = Self::build(settings, code::STATUS_SERVER, |request| {
            request.push(attr::NAS_IDENTIFIER, OUR_NAME.as_bytes())
        });
        built.expect("a short name fits")
    }

    /// A login that must fail.
    pub fn made_up(
        settings: &Settings,
        name: &str,
        circumstances: &Circumstances<'_>,
    ) -> Result<Self> {
        Self::build(settings, code::ACCESS_REQUEST, |request| {
            request.push(attr::USER_NAME, name.as_bytes())?;
            request.push_password(random_token().as_bytes())?;
            describe(request, circumstances)
        })
    }

    /// The same, from no device.
    pub fn probe(settings: &Settings) -> Self {
        let circumstances = Circumstances {
            client: OUR_NAME,
            ..Circumstances::default()
        };
        Self::made_up(settings, PROBE_NAME, &circumstances).expect("a short name and password fit")
    }

    fn build(
        settings: &Settings,
        code: u8,
        write: impl FnOnce(&mut Builder<'_>) -> Written,
    ) -> Result<Self> {
        let authenticator = rand::random();
        let mut request = Builder::new(code, rand::random(), authenticator, &settings.secret, true);
        write(&mut request).map_err(unsendable)?;
        Ok(Self {
            bytes: request.finish_request(),
            authenticator,
        })
    }
}

/// What an upstream's policies go by.
fn describe(request: &mut Builder<'_>, circumstances: &Circumstances<'_>) -> Written {
    let texts = [
        (attr::NAS_IDENTIFIER, circumstances.client),
        (attr::CALLING_STATION_ID, circumstances.calling_station),
        (attr::CALLED_STATION_ID, circumstances.called_station),
    ];
    for (kind, text) in texts {
        if !text.is_empty() {
            request.push(kind, text.as_bytes())?;
        }
    }
    match circumstances.port_type {
        Some(port_type) => request.push(attr::NAS_PORT_TYPE, &port_type.to_be_bytes()),
        None => Ok(()),
    }
}

fn encode(settings: &Settings, text: &str) -> Result<Zeroizing<Vec<u8>>> {
    let (bytes, _, is_lossy) = settings.charset.encode(text);
    let bytes = Zeroizing::new(bytes.into_owned());
    if is_lossy {
        return Err(unsendable("its `charset` lacks a character that was typed"));
    }
    Ok(bytes)
}

fn unsendable(cause: impl std::fmt::Display) -> Error {
    Error::Restricted(format!("the upstream cannot be asked: {cause}"))
}
