//! Entry points for cargo-fuzz. Each panics if a success arrives without an Admit.
//!
//! An input is one byte of settings and then messages, each a control byte, a two-byte length
//! and that many bytes. The control byte picks the outcome of any claim that its message raises.

mod tunnel;

use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use zeroize::Zeroizing;

pub use self::tunnel::tunnel;

use crate::eap::eap_mschapv2::EapMsChapV2;
use crate::eap::packet::{self, code};
use crate::eap::peap::{Binding, Peap};
use crate::eap::reader::Reader;
use crate::eap::step::{Action, Verdict};
use crate::eap::ttls::Ttls;
use crate::eap::{
    Conversation, Failure, Method, Options, Outcome, Policy, Server, Sessions, Step, TlsVersion,
};
use crate::pki::revocation::Revocation;
use crate::pki::{Authorities, CommonName};
use crate::support::mschapv2::Response;
use crate::tls::Identity;

/// In the control byte: send the message as it is, not under a correct EAP header.
const RAW: u8 = 0x80;
/// In the control byte: answer though no claim is pending.
const UNASKED: u8 = 0x40;

const NAME: &str = "fuzz.example";

/// The server's, and a supplicant's too. It is its own authority.
static IDENTITY: LazyLock<Identity> = LazyLock::new(|| {
    let issued =
        rcgen::generate_simple_self_signed([NAME.to_owned()]).expect("a self-signed certificate");
    Identity {
        chain: vec![issued.cert.der().clone()],
        key: Arc::new(issued.signing_key.into()),
    }
});

static SERVER: LazyLock<Arc<Server>> = LazyLock::new(|| {
    let authorities = Authorities::new(
        &IDENTITY.chain,
        Revocation::new("eap", Vec::new(), Duration::ZERO),
        CommonName::NamesNobody,
    );
    let options = Options {
        methods: Some(vec![Method::Ttls, Method::Peap, Method::Tls]),
        min_tls: TlsVersion::V1_2,
        max_tls: None,
        resumption: Duration::from_secs(60),
        require_crypto_binding: false,
        client_authorities: Some(Arc::new(authorities.expect("a certificate"))),
    };
    Arc::new(Server::new(&IDENTITY, options).expect("a matching key"))
});

/// Negotiation, reassembly, the start of a TLS handshake, and the whole of plain EAP-MSCHAPv2.
pub fn outer(data: &[u8]) {
    let ([certificate, mschapv2, small], messages) = script(data);
    let max_packet = if small { 128 } else { 1400 };
    let policy = Policy {
        scope: "fuzz".into(),
        mschapv2,
        crypto_binding: true,
        max_packet,
    };
    let sessions = Arc::new(Sessions::new(1));
    let server = certificate.then(|| SERVER.clone());
    let mut conversation = Conversation::new(server, sessions.clone(), policy);
    let now = Instant::now();
    let mut identifier = 0;
    let mut admitted = false;
    for (control, message) in messages {
        let mut step = match control & RAW {
            0 => conversation.receive(&packet::encode(code::RESPONSE, identifier, message), now),
            _ => conversation.receive(message, now),
        };
        let asked = matches!(step, Step::Verify(_));
        if asked || control & UNASKED != 0 {
            let outcome = outcome(control);
            admitted |= asked && matches!(outcome, Outcome::Admit { .. });
            step = conversation.resolve(outcome, now);
        }
        match step {
            Step::Send(request)
            | Step::Announce {
                packet: request, ..
            } => {
                assert!(request.len() <= max_packet, "an oversized request");
                identifier = request.get(1).copied().unwrap_or_default();
            }
            Step::Success { .. } => assert!(admitted, "success without an Admit"),
            _ => {}
        }
        assert!(
            admitted || sessions.len() == 0,
            "a session without an Admit"
        );
    }
}

/// Decrypted TTLS messages.
pub fn ttls(data: &[u8]) {
    let ([resumed, tls_1_3, _], messages) = script(data);
    let material = Zeroizing::new([7; 128]);
    let ttls = if resumed {
        Ttls::resumed(material, tls_1_3)
    } else {
        Ttls::new(material)
    };
    drive(ttls, resumed, messages, Ttls::receive, Ttls::resolve);
}

/// Decrypted PEAP messages.
pub fn peap(data: &[u8]) {
    let ([resumed, mschapv2, require_binding], messages) = script(data);
    let material = Zeroizing::new([7; 128]);
    let binding = if require_binding {
        Binding::Required
    } else {
        Binding::Offered
    };
    let peap = if resumed {
        Peap::resumed(material, mschapv2, binding)
    } else {
        Peap::start(material, mschapv2, binding).0
    };
    drive(
        peap,
        resumed,
        messages,
        |peap, message| peap.receive(message, 0),
        |peap, verdict| peap.resolve(verdict, 0),
    );
}

/// EAP-MSCHAPv2 messages from the user "a".
pub fn mschapv2(data: &[u8]) {
    drive(
        EapMsChapV2::start().0,
        false,
        script(data).1,
        |exchange, message| exchange.receive(message, b"a"),
        EapMsChapV2::resolve,
    );
}

/// Goes on after a failure or a refusal, to show that no later message undoes either.
fn drive<'a, M>(
    mut method: M,
    mut asked: bool,
    messages: impl Iterator<Item = (u8, &'a [u8])>,
    receive: impl Fn(&mut M, &[u8]) -> Result<Action<()>, Failure>,
    resolve: impl Fn(&mut M, Verdict) -> Result<Action<()>, Failure>,
) {
    let mut admitted = false;
    for (control, message) in messages {
        if control & UNASKED == 0 {
            let action = receive(&mut method, message);
            assert!(admitted || !is_done(&action), "success without an Admit");
            asked = matches!(action, Ok(Action::Verify(_)));
            if !asked {
                continue;
            }
        }
        let verdict = match outcome(control) {
            Outcome::Admit { mschap, .. } => {
                admitted |= asked;
                Verdict::Admit { mschap }
            }
            Outcome::Prompt(text) => Verdict::Prompt(text),
            Outcome::LogInAgain | Outcome::Refuse | Outcome::Unavailable => continue,
        };
        asked = false;
        let action = resolve(&mut method, verdict);
        assert!(admitted || !is_done(&action), "success without an Admit");
    }
}

fn is_done(action: &Result<Action<()>, Failure>) -> bool {
    matches!(action, Ok(Action::Done(_)))
}

fn outcome(control: u8) -> Outcome<()> {
    match control & 3 {
        0 if control & 4 != 0 => Outcome::LogInAgain,
        0 if control & 8 != 0 => Outcome::Unavailable,
        0 => Outcome::Refuse,
        1 => Outcome::Prompt("Code".into()),
        choice => Outcome::Admit {
            grant: (),
            mschap: (choice == 3).then(|| Response::default().success(&[9; 16])),
            session_timeout: None,
        },
    }
}

fn script(data: &[u8]) -> ([bool; 3], impl Iterator<Item = (u8, &[u8])>) {
    let mut reader = Reader::new(data, "the input ended");
    let settings = reader.u8().unwrap_or_default();
    let messages = std::iter::from_fn(move || {
        let control = reader.u8().ok()?;
        // Thirteen bits reach past every cap on one message, and keep most inputs valid.
        let length = reader.u16().ok()? & 0x1fff;
        Some((control, reader.take(length.into()).ok()?))
    });
    ([1, 2, 4].map(|bit| settings & bit != 0), messages)
}
