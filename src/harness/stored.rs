//! What the guard stored in a released format still holds.

use std::sync::Arc;

use super::settings::{client_section, load};
use crate::directory::Account;
use crate::guard::{Guard, Limits, Occasion, Person, Place, Records};
use crate::person::StoreEntry;
use crate::state::State;
use crate::support::time::Time;

/// The samples' digests are under this.
const ESA_PASSWORD: &str = "api";

async fn open(journal: &str) -> (Arc<Records>, Limits) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("familiar-places.jsonl");
    std::fs::write(&file, journal).unwrap();
    let mut config = load(&client_section(1, ""));
    config.state.journal_file = Some(file);
    (
        Records::new(State::open(&config.state).await),
        config.limits,
    )
}

fn person(name: &str) -> Person<'_> {
    let entry = StoreEntry {
        store: "corp",
        name,
        id: None,
    };
    Person::new(entry, None, Box::leak(Box::default()))
}

#[tokio::test]
async fn a_remembered_second_factor_of_version_1_is_recalled() {
    let (records, limits) = open(include_str!("../../tests/stored/remembered-v1.jsonl")).await;
    let guard = Guard::new(&records, &limits, ESA_PASSWORD);
    let occasion = Occasion {
        person: person("alice"),
        client: "vpn",
        end_user: "198.51.100.7".into(),
        place: Place::parse("198.51.100.7").unwrap(),
        first_factor: "password  1".into(),
    };
    for (code, count) in [(None, 1), (Some("123456"), 1), (Some("654321"), 0)] {
        assert_eq!(guard.recall(&occasion, code).await.unwrap().len(), count);
    }
}

#[tokio::test]
async fn orders_of_version_1_are_obeyed() {
    let (records, limits) = open(include_str!("../../tests/stored/orders-v1.jsonl")).await;
    let guard = Guard::new(&records, &limits, ESA_PASSWORD);
    let [only] = &guard.bypass_codes()[..] else {
        panic!("one code is in force");
    };
    assert_eq!(
        only.digest,
        guard.bypass_digest(&person("alice"), "123456789012")
    );
    assert!(guard.orders(&person("bob")).have_cut_off(Time(0)));
    assert!(!guard.orders(&person("alice")).have_cut_off(Time(0)));

    let link = "dbb49cc567695a1d40f4d5d029d75bb3".to_owned() + &"1".repeat(32);
    assert!(guard.invitation_with(&link).await.is_some());
    let orders = guard.orders(&person("carol"));
    assert!(guard.is_ticket_for(&orders.enrolment().unwrap(), &"2".repeat(32)));
    assert!(orders.is_unproved());
    assert!(guard.orders(&person("dave")).invitation().is_some());
    let link = "a91f08f638b0d4efc8faba79fd26f2a3".to_owned() + &"1".repeat(32);
    assert!(guard.invitation_with(&link).await.is_none());
    let unfinished: Account = serde_json::from_str(&guard.unfinished_enrolments()[0]).unwrap();
    assert_eq!(unfinished.name, "carol");
}
