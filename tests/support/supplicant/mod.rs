//! A supplicant and its access point, scripted from the source or specification of real ones.
//! It frames its packets and derives its keys apart from the server's code.

mod access_point;
mod manner;
mod mschapv2;
mod peap;
mod tunnel;

use std::path::Path;
use std::sync::Arc;

use rustls::ClientConfig;

pub use self::access_point::*;
pub use self::manner::*;

use self::tunnel::Tunnel;
use super::wire::{ACCEPT, EAP_MESSAGE, REJECT, Reply};

pub const TTLS: u8 = 21;
pub const PEAP: u8 = 25;
const IDENTITY: u8 = 1;
const NAK: u8 = 3;
const GTC: u8 = 6;

/// How an attempt ends for the user.
#[derive(Debug)]
pub enum Ending {
    /// The Accept's keys are the supplicant's own.
    Connected(Reply),
    /// The supplicant has understood the refusal, and asks for new credentials.
    Refused,
    /// It ignores the refusal, as it would any inside TTLS, until the access point drops it.
    Dropped,
    /// It waits for its timeout, and will then try the same credentials again.
    Stalled(&'static str),
}

impl Ending {
    #[track_caller]
    pub fn connected(self) -> Reply {
        match self {
            Self::Connected(accept) => accept,
            Self::Refused | Self::Dropped => panic!("refused"),
            Self::Stalled(cause) => panic!("stalled: {cause}"),
        }
    }

    #[track_caller]
    pub fn refused(self) {
        assert!(
            matches!(self, Self::Refused | Self::Dropped),
            "not refused: {self:?}"
        );
    }
}

/// One device, which keeps its saved credentials and its TLS session between attempts.
pub struct Supplicant {
    pub manner: Manner,
    pub name: String,
    pub password: String,
    pub tls: Arc<ClientConfig>,
    /// Of the latest attempt.
    pub used_tls_1_3: bool,
    folder: Box<Path>,
}

impl Supplicant {
    /// It trusts the `ca.pem` in `folder`.
    pub fn new(manner: Manner, folder: &Path) -> Self {
        Self {
            manner,
            name: String::new(),
            password: String::new(),
            tls: tunnel::config(manner, folder),
            used_tls_1_3: false,
            folder: folder.into(),
        }
    }

    pub fn connect(&mut self, access_point: &mut AccessPoint) -> Ending {
        let ending = self.converse(access_point);
        let may_resume = !self.used_tls_1_3 || self.manner.resumes_tls_1_3;
        if !may_resume || matches!(ending, Ending::Stalled(_)) {
            self.tls = tunnel::config(self.manner, &self.folder);
        }
        ending
    }

    fn converse(&mut self, access_point: &mut AccessPoint) -> Ending {
        let mut heard = access_point.begin(&[&[IDENTITY][..], b"anonymous"].concat());
        let method = loop {
            match &heard {
                Heard::Request(body) if self.manner.methods.contains(&body[0]) => break body[0],
                Heard::Request(_) => heard = access_point.respond(&[NAK, self.manner.methods[0]]),
                Heard::End(_) => return Ending::Refused,
            }
        };
        let mut tunnel = Tunnel::new(method, self.tls.clone(), access_point);
        let ending = match tunnel.handshake() {
            Ok(()) if method == PEAP => peap::log_in(self, &mut tunnel),
            Ok(()) => self.log_in_by_ttls(&mut tunnel),
            Err(ending) => ending,
        };
        self.used_tls_1_3 = tunnel.is_1_3();
        ending
    }

    fn log_in_by_ttls(&self, tunnel: &mut Tunnel<'_>) -> Ending {
        let mut login = if self.manner.has_profile {
            let mut padded = self.password.as_bytes().to_vec();
            padded.resize(padded.len().next_multiple_of(16), 0);
            [avp(1, self.name.as_bytes()), avp(2, &padded)].concat()
        } else {
            inner_response(0, IDENTITY, &self.name)
        };
        if tunnel.is_resumed() && !self.manner.logs_in_when_resumed {
            login.clear();
        }
        let mut heard = tunnel.exchange(&login);
        while let Heard::Request(request) = &heard {
            heard = match request.get(8..) {
                Some(&[1, identifier, _, _, GTC, ..]) => {
                    tunnel.exchange(&inner_response(identifier, GTC, &self.password))
                }
                _ => tunnel.exchange(&[]),
            };
        }
        match heard {
            Heard::End(reply) if reply.code == REJECT && self.manner.heeds_ttls_failure => {
                Ending::Refused
            }
            Heard::End(reply) if reply.code == REJECT => Ending::Dropped,
            heard => tunnel.connect_with(heard, &tunnel.key_material()),
        }
    }
}

impl Tunnel<'_> {
    fn connect_with(&self, heard: Heard, keys: &[u8]) -> Ending {
        match heard {
            Heard::End(reply) if reply.code == ACCEPT => {
                assert_eq!(self.access_point.keys_in(&reply), keys[..64]);
                Ending::Connected(reply)
            }
            _ => Ending::Stalled("a success was confirmed, and none followed"),
        }
    }
}

/// RFC 5281, 10.1.
fn avp(code: u8, value: &[u8]) -> Vec<u8> {
    let length = (value.len() as u16 + 8).to_be_bytes();
    let mut avp = [&[0, 0, 0, code, 0x40, 0][..], &length, value].concat();
    avp.resize(avp.len().next_multiple_of(4), 0);
    avp
}

fn inner_response(identifier: u8, kind: u8, text: &str) -> Vec<u8> {
    let header = [2, identifier, 0, 5 + text.len() as u8, kind];
    avp(EAP_MESSAGE, &[&header, text.as_bytes()].concat())
}
