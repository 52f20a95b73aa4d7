//! Runs the fuzz targets on shuffled and damaged copies of real messages.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::supplicant::*;
use crate::harness::fuzz;

fn message() -> impl Strategy<Value = Vec<u8>> {
    let real = vec![
        vec![],
        b"\x01a".to_vec(),
        b"\x06secret".to_vec(),
        vec![3, 6, 25, 26],
        vec![21, 0xc0, 0, 0, 0, 2, 22],
        vec![21, 0, 3],
        vec![26, 3],
        vec![3],
        mschapv2_response(0, b"a"),
        mschapv2_response(0, b"a").split_off(1),
        pap(b"a", b"secret"),
        avp(79, &response(0, b"\x01a")),
        avp(79, &response(1, b"\x06secret")),
        response(0, &[&[33], RESULT_SUCCESS].concat()),
    ];
    let damage = proptest::option::weighted(0.2, any::<(Index, u8)>());
    let control = prop_oneof![4 => 0..4u8, 1 => any::<u8>()];
    (select(real), damage, control).prop_map(|(mut bytes, damage, control)| {
        if let Some((index, byte)) = damage.filter(|_| !bytes.is_empty()) {
            *index.get_mut(&mut bytes) = byte;
        }
        [vec![control, 0, bytes.len() as u8], bytes].concat()
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(3748), ..ProptestConfig::with_cases(4000) })]

    #[test]
    fn no_input_succeeds_without_an_admit(settings: u8, messages in vec(message(), 0..8)) {
        let input = [vec![settings], messages.concat()].concat();
        for target in [fuzz::eap, fuzz::ttls, fuzz::peap, fuzz::mschapv2] {
            target(&input);
        }
    }
}
