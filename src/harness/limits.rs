//! Limits that take minutes to meet, on a clock that the test moves.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::{Instant, sleep};

use super::Harness;
use super::fake_backends::password_of;
use super::settings::{SECRET, client_section};
use crate::esa;
use crate::guard::Guard;
use crate::login::Reason;
use crate::radius::{Builder, Packet, Secret, attr, code};
use crate::state::{MAX_HELD, Table};
use crate::support::lock;

struct PushSite {
    harness: Harness,
    reasons: Arc<Mutex<Vec<Reason>>>,
}

fn request_of_bob(field: &str, state: Option<&[u8]>) -> Vec<u8> {
    let secret = Secret::new(SECRET.as_bytes());
    let mut request = Builder::new(code::ACCESS_REQUEST, 0, rand::random(), &secret, true);
    request.push(attr::USER_NAME, b"bob").unwrap();
    request.push_password(field.as_bytes()).unwrap();
    if let Some(state) = state {
        request.push(attr::STATE, state).unwrap();
    }
    request.finish_request()
}

impl PushSite {
    async fn start() -> Self {
        let reasons = Arc::<Mutex<Vec<_>>>::default();
        let noted = reasons.clone();
        let observer = Box::new(move |decision: &crate::observe::Decision<'_>| {
            lock(&noted).push(decision.reason);
        });
        let harness = Harness::start(&client_section(1, "mode = 'push'"), Some(observer)).await;
        Self { harness, reasons }
    }

    async fn log_in(&self) -> Reason {
        let request = request_of_bob(&password_of("bob"), None);
        self.harness.send(1, &request).await.unwrap();
        lock(&self.reasons).pop().unwrap()
    }
}

#[tokio::test(start_paused = true)]
async fn a_call_that_got_no_answer_counts_for_one_minute() {
    let site = PushSite::start().await;
    lock(&site.harness.world.0).esa_fault = Some(esa::Error::Timeout);
    for _ in 0..3 {
        assert_eq!(site.log_in().await, Reason::EsaTimeout);
    }
    sleep(Duration::from_secs(59)).await;
    assert_eq!(site.log_in().await, Reason::PushLimit);
    sleep(Duration::from_secs(2)).await;
    assert_eq!(site.log_in().await, Reason::EsaTimeout);
}

#[tokio::test(start_paused = true)]
async fn a_poll_that_never_gets_its_turn_ends_with_its_push() {
    let site = PushSite::start().await;
    let generation = site.harness.server.current.load_full();
    let login = &generation.login;
    let guard = Guard::new(&login.records, &login.limits, "");
    let take_permit = || tokio::task::unconstrained(guard.poll_permit()).now_or_never()?;
    let others_polls: Vec<_> = std::iter::from_fn(take_permit).collect();
    assert_eq!(others_polls.len(), 32);

    let started = Instant::now();
    let ended = tokio::time::timeout(2 * login.limits.push_timeout, site.log_in()).await;
    assert_eq!(ended, Ok(Reason::PushTimeout));
    assert_eq!(
        started.elapsed().as_secs(),
        login.limits.push_timeout.as_secs()
    );
}

#[tokio::test(start_paused = true)]
async fn challenges_beyond_those_that_are_held_share_their_cap_and_work_alike() {
    const CAP: usize = MAX_HELD + 5;
    let limits = format!("[limits]\nchallenges = {CAP}\nchallenges_per_user = 10000\n");
    let settings = limits + &client_section(1, "") + &client_section(2, "");
    let harness = Harness::start(&settings, None).await;
    let ask = async |client, field: &str, state: Option<&[u8]>| {
        let reply = harness.send(client, &request_of_bob(field, state)).await;
        Packet::parse(&reply.unwrap()).unwrap()
    };
    let mut challenges = Vec::new();
    for _ in 0..CAP {
        challenges.push(ask(1, &password_of("bob"), None).await);
    }
    let beyond_the_cap = ask(1, &password_of("bob"), None).await;
    assert_eq!(beyond_the_cap.code(), code::ACCESS_REJECT);

    for (client, expected) in [
        (2, code::ACCESS_REJECT),
        (1, code::ACCESS_ACCEPT),
        (1, code::ACCESS_REJECT),
    ] {
        for challenge in [&challenges[0], &challenges[CAP - 1]] {
            let code = rand::random_range(100_000..1_000_000).to_string();
            let unused = ("bob".to_owned(), code.clone());
            lock(&harness.world.0).unused_codes.insert(unused);
            let reply = ask(client, &code, challenge.first(attr::STATE)).await;
            assert_eq!(reply.code(), expected);
        }
    }

    let generation = harness.server.current.load_full();
    let state = &generation.login.records.state;
    assert_eq!(state.len(Table::Challenges), CAP - 2);
    sleep(generation.login.limits.challenge_timeout).await;
    state.sweep();
    assert_eq!(state.len(Table::Challenges), 0);
}
