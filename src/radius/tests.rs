use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::dictionary::Dictionary;
use super::packet::Malformed;
use super::*;

fn hex(text: &str) -> Vec<u8> {
    let digits: String = text.split_whitespace().collect();
    data_encoding::HEXLOWER.decode(digits.as_bytes()).unwrap()
}

fn secret() -> Secret {
    Secret::new(b"xyzzy5461")
}

fn password(packet: &Packet) -> Vec<u8> {
    let hidden = packet.first(attr::USER_PASSWORD).unwrap();
    let plain = secret().reveal(hidden, packet.authenticator()).unwrap();
    plain.to_vec()
}

fn reply(request: &Packet, code: u8, attributes: &[(&str, &str)]) -> Vec<u8> {
    let secret = secret();
    let mut reply = Builder::reply_to(request, code, &secret, false).unwrap();
    for (name, value) in attributes {
        let attribute_type = Dictionary::built_in().attribute_type(name).unwrap();
        reply
            .push_attribute(&attribute_type.parse(value).unwrap())
            .unwrap();
    }
    reply.finish_reply()
}

fn empty_request() -> Packet {
    Packet::parse(&Builder::new(1, 7, [9; 16], &secret(), false).finish_request()).unwrap()
}

#[test]
fn rfc_2865_section_7_1() {
    let request = hex("01000038 0f403f9473978057bd83d5cb98f4227a 01066e656d6f
         02120dbe708d93d413ce3196e43f782a0aee 0406c0a80110 050600000003");
    let request = Packet::parse(&request).unwrap();
    assert_eq!(request.first(attr::USER_NAME).unwrap(), b"nemo");
    assert_eq!(password(&request), b"arctangent");
    let attributes = [
        ("Service-Type", "Login-User"),
        ("Login-Service", "Telnet"),
        ("Login-IP-Host", "192.168.1.3"),
    ];
    assert_eq!(
        reply(&request, code::ACCESS_ACCEPT, &attributes),
        hex("02000026 86fe220e7624ba2a1005f6bf9b55e0b2 060600000001 0f0600000000 0e06c0a80103")
    );
}

#[test]
fn rfc_2865_section_7_2() {
    let request = hex(
        "01010047 2aee86f08d0d55969ca5978e0d3367a2 0108666c6f707379
         031316e97557c316185895f293ff6344077275 0406c0a80110 050600000014 060600000002 070600000001",
    );
    let attributes = [
        ("Service-Type", "Framed-User"),
        ("Framed-Protocol", "PPP"),
        ("Framed-IP-Address", "255.255.255.254"),
        ("Framed-Routing", "Listen"),
        ("Framed-Compression", "Van-Jacobson-TCP-IP"),
        ("Framed-MTU", "1500"),
    ];
    let ours = reply(&Packet::parse(&request).unwrap(), 2, &attributes);
    let printed = hex("02010038 15efbc7dab26cfa3dc34d9c03c8601a4
         060600000002 070600000001 0806fffffffe 0a0600000002 0d0600000001 0c06000005dc");
    assert_eq!(ours[HEADER_LEN..], printed[HEADER_LEN..]);
    assert_eq!(ours, printed);
}

#[test]
fn rfc_2865_section_7_3() {
    let first = hex("01020039 f3a47a1f6a6d76710b947ab93041a039 01076d6f707379
         021233657573778289b570885e15084825c5 0406c0a80110 050600000007");
    let first = Packet::parse(&first).unwrap();
    assert_eq!(password(&first), b"challenge");
    let prompt = "Challenge 32769430.  Enter response at prompt.";
    let attributes = [("Reply-Message", prompt), ("State", "32769430")];
    let challenge = reply(&first, code::ACCESS_CHALLENGE, &attributes);
    assert_eq!(
        challenge[..HEADER_LEN],
        hex("0b02004e 36f3c8764ae8c71157403c0c71ff9c45")
    );

    // The RFC prints State's length as 0x10 where its own listing says ten bytes.
    let second = "01030043 b122556d428a13d0d6253807c457ecf0 01076d6f707379
        0212692c1f205fc081b919b95195f561a581 0406c0a80110 050600000007 180a3332373639343330";
    let misprinted = Packet::parse(&hex(&second.replace("180a", "1810")));
    assert_eq!(misprinted.err(), Some(Malformed::AttributeLength));
    let second = Packet::parse(&hex(second)).unwrap();
    assert_eq!(password(&second), b"99101462");
    assert_eq!(
        reply(&second, code::ACCESS_REJECT, &[]),
        hex("03030014 a42f4fca45916c4e09c8340f9e746aa0")
    );
}

#[test]
fn a_vlan_has_the_bytes_that_switches_expect() {
    let attributes = [("Tunnel-Type", "VLAN"), ("Tunnel-Private-Group-Id", "20")];
    let accept = reply(&empty_request(), code::ACCESS_ACCEPT, &attributes);
    assert_eq!(accept[HEADER_LEN..], hex("40060000000d 51043230"));
}

#[test]
fn values_that_do_not_fit_are_errors() {
    let attribute_type = |name| Dictionary::built_in().attribute_type(name).unwrap();
    for (name, room) in [
        ("Class", 253),
        ("Cisco-AVPair", 247),
        ("Tunnel-Password", 239),
    ] {
        let fits = "x".repeat(room);
        assert!(reply(&empty_request(), 2, &[(name, &fits)]).len() > room);
        assert!(
            attribute_type(name).parse(&"x".repeat(room + 1)).is_err(),
            "{name}"
        );
    }
    assert!(attribute_type("Tunnel-Type").parse("16777216").is_err());
    assert!(attribute_type("Filter-Id").parse("").is_err());
    let secret = secret();
    let mut packet = Builder::new(2, 0, [0; 16], &secret, true);
    assert_eq!(packet.push_split(25, &[0; 4050]), Err(TooLarge::Packet));
}

#[test]
fn misspelt_names_get_a_suggestion() {
    let error = Dictionary::built_in()
        .attribute_type("Cisco-AVPar")
        .unwrap_err();
    assert!(error.ends_with("did you mean \"Cisco-AVPair\"?"), "{error}");
    let attribute_type = Dictionary::built_in()
        .attribute_type("service-type")
        .unwrap();
    let error = attribute_type.parse("Administrativ-User").unwrap_err();
    assert!(error.contains("\"Administrative-User\""), "{error}");
}

#[test]
fn an_odd_type_is_an_error_only_where_it_is_used() {
    let mut dictionary = Dictionary::default();
    let text = "ATTRIBUTE Odd 200 abinary\nATTRIBUTE Even 201 string";
    dictionary.add_text("extra", text).unwrap();
    assert!(dictionary.attribute_type("Even").is_ok());
    assert!(
        dictionary
            .attribute_type("Odd")
            .unwrap_err()
            .contains("abinary")
    );
    let error = dictionary.add_text("extra", "\nATRIBUTE A 1 string");
    assert!(error.unwrap_err().starts_with("extra:2: "));
}

fn attributes() -> impl Strategy<Value = Vec<(u8, Vec<u8>)>> {
    let value = prop::collection::vec(any::<u8>(), 0..=MAX_VALUE_LEN);
    prop::collection::vec((90u8..=255, value), 0..12)
}

fn signed_request(attributes: &[(u8, Vec<u8>)]) -> Vec<u8> {
    let secret = secret();
    let mut request = Builder::new(1, 1, [3; 16], &secret, true);
    for (kind, value) in attributes {
        request.push(*kind, value).unwrap();
    }
    request.finish_request()
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(2865),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn attributes_survive_in_order(attributes in attributes()) {
        let packet = Packet::parse(&signed_request(&attributes)).unwrap();
        prop_assert_eq!(packet.signature(&secret()), Signature::Valid);
        let read: Vec<_> = packet.attributes().skip(1).map(|(k, v)| (k, v.to_vec())).collect();
        prop_assert_eq!(read, attributes);
    }

    #[test]
    fn no_changed_bit_keeps_its_signature(
        attributes in attributes(), index: prop::sample::Index, bit in 0..8u8,
    ) {
        let mut bytes = signed_request(&attributes);
        *index.get_mut(&mut bytes) ^= 1 << bit;
        let signature = Packet::parse(&bytes).map(|packet| packet.signature(&secret()));
        prop_assert_ne!(signature, Ok(Signature::Valid));
    }

    #[test]
    fn radius_rs_reads_our_requests(password in "[ -~]{1,128}") {
        let secret = secret();
        let mut request = Builder::new(1, 1, [3; 16], &secret, true);
        request.push_password(password.as_bytes()).unwrap();
        let bytes = request.finish_request();
        let theirs = ::radius::core::packet::Packet::decode(&bytes, b"xyzzy5461").unwrap();
        let read = ::radius::core::rfc2865::lookup_user_password(&theirs).unwrap().unwrap();
        prop_assert_eq!(read, password.into_bytes());
    }

    #[test]
    fn we_read_radius_rs_and_it_accepts_our_reply(text in "[ -~]{1,128}") {
        use ::radius::core::{code::Code, packet::Packet as Theirs, rfc2865};
        let mut theirs = Theirs::new(Code::AccessRequest, b"xyzzy5461");
        rfc2865::add_user_password(&mut theirs, text.as_bytes()).unwrap();
        let bytes = theirs.encode().unwrap();
        let request = Packet::parse(&bytes).unwrap();
        prop_assert_eq!(password(&request), text.as_bytes());
        let accept = reply(&request, code::ACCESS_ACCEPT, &[("Filter-Id", &text)]);
        prop_assert!(Theirs::is_authentic_response(&accept, &bytes, b"xyzzy5461"));
        let read = Theirs::decode(&accept, b"xyzzy5461").unwrap();
        prop_assert_eq!(rfc2865::lookup_filter_id(&read).unwrap().unwrap(), text);
    }
}
