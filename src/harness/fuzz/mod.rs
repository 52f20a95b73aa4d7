//! What each fuzz target runs. Beyond not panicking, each checks a property of its parser.

mod directory;
mod eap;
mod enrolment;
mod esa;
mod files;
mod helpdesk;
mod peer;
mod stored;
mod web;

use std::sync::LazyLock;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use tokio::runtime::Runtime;

pub use self::directory::directory;
pub use self::eap::{mschapv2, outer as eap, peap, ttls, tunnel};
pub use self::enrolment::enrolment;
pub use self::esa::esa;
pub use self::files::{certificate, configuration, device_list, user_list};
pub use self::helpdesk::{console, control, history};
pub use self::stored::stored;

use super::Harness;
use super::settings::{SECRET, UPSTREAM, client_section};
use crate::directory::ldap::reply;
use crate::directory::upstream::names;
use crate::directory::upstream::verdict::Reply;
use crate::directory::winbind;
use crate::login::splitter::{self, Splitter};
use crate::person::LogonName;
use crate::radius::dictionary::Dictionary;
use crate::radius::{Builder, HEADER_LEN, MAX_PACKET_LEN, Packet, Secret, attr, code};
use crate::server::disconnect::Answer;
use crate::server::radsec::take_frame;
use crate::support::lock;
use crate::support::mschapv2::Response;

const CLIENTS: [&str; 4] = [
    "mode = \"challenge\"\nmschapv2 = true\nprofile = \"fortigate\"",
    "mode = \"append\"\nprofile = \"paloalto\"\nrule = [{ group = 'banned', deny = true }, { group = 'alice-group' }]",
    "mode = \"append\"\ndelimiter = \",\"\ncode_first = true\nmschapv2 = true",
    "require_message_authenticator = false\nold_secret = \"the-secret-before-this-one\"",
];
/// No throttle hides the code behind it, and nothing waits.
const LIMITS: &str = r#"
    [server]
    reject_delay = "0ms"
    [limits]
    password_failures = 1000000
    code_failures = 1000000
    challenge_timeout = "100ms"
    push_timeout = "100ms"
    pushes = 1
    spray_names = 0
    texts = 1000000
"#;

static SERVER: LazyLock<(Runtime, Harness)> = LazyLock::new(|| {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_time().build().expect("a runtime");
    let clients = (1..)
        .zip(CLIENTS)
        .map(|(number, settings)| client_section(number, settings));
    let settings = LIMITS.to_owned() + &clients.collect::<String>();
    let harness = runtime.block_on(Harness::start(&settings, None));
    (runtime, harness)
});

/// The bytes as a datagram, and then as the attributes of rightly signed requests, the second of
/// which answers any challenge to the first. An Accept needs a yes from both back ends.
pub fn radius(data: &[u8]) {
    let Some((&choice, body)) = data.split_first() else {
        return;
    };
    let (body, right_code) = with_new_code(body);
    let (runtime, harness) = &*SERVER;
    let client = 1 + choice % 4;
    let secret = Secret::new(SECRET.as_bytes());
    let kind = match choice / 4 % 8 {
        0 => code::ACCOUNTING_REQUEST,
        1 => code::STATUS_SERVER,
        _ => code::ACCESS_REQUEST,
    };
    *lock(&harness.world.0) = Default::default();
    lock(&harness.world.0)
        .unused_codes
        .insert(("alice".into(), right_code));
    let exchange = |request: &[u8]| {
        let reply = runtime
            .block_on(async { harness.send(client, request).await })
            .ok()?;
        let request = Packet::parse(request).ok();
        let reply = Packet::parse(&reply).ok();
        let (request, reply) = request
            .zip(reply)
            .expect("only packets get replies, which are packets");
        assert!(reply.is_reply_to(request.authenticator(), &secret) || client == 4);
        if (request.code(), reply.code()) == (code::ACCESS_REQUEST, code::ACCESS_ACCEPT) {
            let facts = lock(&harness.world.0);
            // The cache may answer a raw datagram that an earlier input sent too.
            let is_fresh = request.first(attr::MESSAGE_AUTHENTICATOR).is_some();
            assert!(!is_fresh || (facts.passwords_accepted > 0 && facts.accepted_codes.len() == 1));
        }
        Some(reply)
    };
    exchange(&body);
    let mut state = None;
    for attributes in body.splitn(2, |byte| *byte == 0xfe) {
        let reply = exchange(&signed(kind, attributes, state.as_deref(), &secret));
        state = reply.and_then(|reply| reply.first(attr::STATE).map(Vec::from));
    }
}

/// `123456` stands for the right code. The guard refuses a used one, so its end differs each time.
fn with_new_code(input: &[u8]) -> (Vec<u8>, String) {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let end = format!("{:03}", NEXT.fetch_add(1, Relaxed) % 1000);
    let mut bytes = input.to_vec();
    if let Some(start) = input.windows(3).position(|three| three == b"456") {
        bytes[start..start + 3].copy_from_slice(end.as_bytes());
    }
    (bytes, format!("123{end}"))
}

/// Each is a type, a length and a value, which may be cut short.
fn attributes_in(mut bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&[kind, length], rest) = bytes.split_first_chunk()?;
        let value;
        (value, bytes) = rest.split_at(rest.len().min(length.into()));
        Some((kind, value))
    })
}

fn signed(kind: u8, attributes: &[u8], state: Option<&[u8]>, secret: &Secret) -> Vec<u8> {
    let is_accounting = kind == code::ACCOUNTING_REQUEST;
    let authenticator = if is_accounting {
        [0; 16]
    } else {
        rand::random()
    };
    let mut request = Builder::new(kind, 0, authenticator, secret, !is_accounting);
    let _ = state.map(|state| request.push(attr::STATE, state));
    for (kind, value) in attributes_in(attributes) {
        let _ = match kind {
            attr::USER_PASSWORD => request.push_password(value),
            _ => request.push(kind, value),
        };
    }
    // An Accounting-Request is sealed as a reply is, over an authenticator of zeros.
    if is_accounting {
        return request.finish_reply();
    }
    request.finish_request()
}

/// However a stream is cut into reads, the frames are the same, and the buffer stays short.
pub fn radsec(data: &[u8]) {
    let Some((&size, stream)) = data.split_first() else {
        return;
    };
    let frames = |size: usize| {
        let mut unread = Vec::new();
        let mut frames = Vec::new();
        for read in stream.chunks(size) {
            unread.extend(read);
            loop {
                match take_frame(&mut unread) {
                    Ok(Some(frame)) => frames.push(frame),
                    Ok(None) => break assert!(unread.len() < MAX_PACKET_LEN),
                    Err(_) => return frames,
                }
            }
        }
        frames
    };
    let found = frames(usize::from(size) + 1);
    assert_eq!(found, frames(usize::MAX));
    assert!(stream.starts_with(&found.concat()));
    for frame in found {
        assert!((HEADER_LEN..=MAX_PACKET_LEN).contains(&frame.len()));
        let _ = Packet::parse(&frame).map(|packet| packet.flattened().count());
    }
}

/// The last line is a value to try in each attribute. One that is taken must make a valid packet.
pub fn dictionary(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    let (text, value) = text.rsplit_once('\n').unwrap_or((&text, ""));
    let mut dictionary = Dictionary::default();
    let secret = Secret::new(SECRET.as_bytes());
    let _ = dictionary.add_text("fuzz", text);
    let names = text
        .lines()
        .filter_map(|line| line.split_whitespace().nth(1));
    for name in names
        .take(8)
        .flat_map(|name| [name.to_owned(), format!("{name}:1")])
    {
        let Ok(attribute_type) = dictionary.attribute_type(&name) else {
            continue;
        };
        let (vendor, number) = attribute_type.definition.id();
        dictionary.describe(vendor, number, value.as_bytes());
        if let Ok(attribute) = attribute_type.parse(value) {
            let mut reply = Builder::new(code::ACCESS_ACCEPT, 0, [0; 16], &secret, false);
            reply
                .push_attribute(&attribute)
                .expect("a value that was taken fits");
            Packet::parse(&reply.finish_reply()).expect("a valid packet");
        }
    }
}

/// No reading has an empty password, or text that was not typed.
pub fn splitter(data: &[u8]) {
    let Some((&[flags, length], field)) = data.split_first_chunk() else {
        return;
    };
    let splitter = Splitter {
        delimiter: [None, Some(","), Some("é"), Some("1 ")][usize::from(flags & 3)]
            .map(String::from),
        code_first: flags & 4 != 0,
        code_lengths: vec![6, 4 + usize::from(length % 29)],
    };
    let charset = [encoding_rs::WINDOWS_1252, encoding_rs::SHIFT_JIS][usize::from(flags >> 3 & 1)];
    let typed = splitter::decode(field, charset);
    assert!(typed.contains(splitter::split_name(&typed).0));
    let readings = splitter
        .readings(field, charset, flags & 16 == 0)
        .unwrap_or_default();
    assert!(readings.len() <= 4);
    for reading in readings {
        assert!(!reading.password.is_empty() && !reading.password.contains('\0'));
        assert!(typed.contains(&*reading.password) || typed.starts_with("SCRV1:"));
    }
}

/// As a datagram, and then as the attributes of a genuine answer. Only an ACK says that a session has ended.
pub fn disconnect(data: &[u8]) {
    let (secret, request) = (Secret::new(SECRET.as_bytes()), [7; 16]);
    assert_eq!(Answer::read(data, &request, &secret), None);
    let Some((&[kind, is_signed], attributes)) = data.split_first_chunk() else {
        return;
    };
    let mut packet = Builder::new(kind, 0, request, &secret, is_signed & 1 == 1);
    for (kind, value) in attributes_in(attributes) {
        let _ = packet.push(kind, value);
    }
    if let Some(answer) = Answer::read(&packet.finish_reply(), &request, &secret) {
        assert_eq!(answer == Answer::Ended, kind == code::DISCONNECT_ACK);
        assert!(answer.to_string().is_ascii());
    }
}

/// The bytes as a datagram, and then as the attributes of a reply that is rightly sealed.
/// Only a signed Accept admits, and nothing passes that the allow list does not name.
pub fn upstream(data: &[u8]) {
    windows_text(data);
    let Some((&[kind, is_signed], attributes)) = data.split_first_chunk() else {
        return;
    };
    let settings = &*UPSTREAM;
    let request = [7; 16];
    assert!(Reply::verify(data, request, &settings.secret).is_none());
    let is_signed = is_signed & 1 == 1;
    let mut packet = Builder::new(kind, 0, request, &settings.secret, is_signed);
    for (kind, value) in attributes_in(attributes) {
        let _ = packet.push(kind, value);
    }
    let Some(reply) = Reply::verify(&packet.finish_reply(), request, &settings.secret) else {
        return;
    };
    let _ = reply.mschap_success(settings);
    let Ok(accept) = reply.accept(settings, &LogonName::default()) else {
        return;
    };
    assert!(kind == code::ACCESS_ACCEPT && is_signed);
    for passed in accept.into_attributes() {
        assert!([(0, 25), (0, 69), (9, 1)].contains(&passed.id()));
        let mut ours = Builder::new(code::ACCESS_ACCEPT, 0, [0; 16], &settings.secret, true);
        let _ = ours.push_attribute(&passed.to_attribute());
        Packet::parse(&ours.finish_reply()).expect("a valid packet");
    }
}

/// The text as `ntlm_auth`'s answer, of which only a yes passes, and as a name to send upstream,
/// which goes only if it is the person's own.
fn windows_text(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    if winbind::interpret(&text).is_ok() {
        assert!(text.lines().any(|line| line == "Authenticated: Yes"));
    }
    if let Ok(name) = names::unmistakable(&text) {
        assert!(name.is_ascii() && !name.contains(['@', '\\', ' ']));
    }
    let account = LogonName {
        user: "alice".into(),
        principal: Some("alice@corp.example".into()),
        ..LogonName::default()
    };
    let response = Response {
        name: data.to_vec(),
        ..Response::default()
    };
    if let Ok(name) = names::for_mschap(&UPSTREAM, &account, &response) {
        assert!(["alice", "alice@corp.example"].contains(&&*name.to_lowercase()));
    }
}

/// A message is decoded only once all of it has come.
pub fn ldap(data: &[u8]) {
    let frame = reply::frame(data);
    if reply::decode(data).is_some() {
        assert!(matches!(frame, reply::Frame::Length(length) if length <= data.len()));
    }
    crate::directory::normalize_dn(&String::from_utf8_lossy(data));
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Inputs that the fuzzers start from, and those that they found faults with.
    #[test]
    fn every_kept_input_passes() {
        type Target = fn(&[u8]);
        let targets: [(_, Target); _] = [
            ("radius", radius),
            ("radsec", radsec),
            ("dictionary", dictionary),
            ("splitter", splitter),
            ("ldap", ldap),
            ("upstream", upstream),
            ("disconnect", disconnect),
            ("certificate", certificate),
            ("user_list", user_list),
            ("device_list", device_list),
            ("control", control),
            ("console", console),
            ("enrolment", enrolment),
            ("eap", eap),
            ("ttls", ttls),
            ("peap", peap),
            ("mschapv2", mschapv2),
            ("tunnel", tunnel),
            ("esa", esa),
            ("directory", directory),
            ("history", history),
            ("stored", stored),
            ("configuration", configuration),
        ];
        for (name, target) in targets {
            let folder = format!("{}/fuzz/inputs/{name}", env!("CARGO_MANIFEST_DIR"));
            let inputs = std::fs::read_dir(folder).unwrap();
            let run = inputs.map(|input| target(&std::fs::read(input.unwrap().path()).unwrap()));
            assert!(run.count() > 0, "{name} has no inputs");
        }
        radius(include_bytes!("../../../fuzz/inputs/radius/two-steps"));
        assert_eq!(
            lock(&SERVER.1.world.0).accepted_codes.len(),
            1,
            "the signed form gets past the signature"
        );
        let input = |name: &str| {
            std::fs::read(format!("{}/fuzz/inputs/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
        };
        for name in ["esa/v1-verify", "esa/v2-verify", "esa/v2-poll"] {
            assert!(esa::confirms(&input(name)), "{name}");
        }
        for name in ["active-directory", "openldap", "freeipa"] {
            assert!(
                directory::vouches(&input(&format!("directory/{name}-login"))),
                "{name}"
            );
        }
        assert!(enrolment::is_link_spent_by(&input("enrolment/whole")));
        let pages = helpdesk::pages_after(&input("history/start"));
        assert!(pages.contains("&lt;marquee"), "the pages show the input");
        helpdesk::clear_away();
    }
}
