//! One suite, for memory and for Redis.

use std::process::{Child, Command, Stdio};

use futures_util::future::join_all;
use tokio::time::sleep;

use super::*;

const LONG: Duration = Duration::from_secs(600);
const SHORT: Duration = Duration::from_millis(50);

struct RedisServer(Child);

impl Drop for RedisServer {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

async fn open(folder: &tempfile::TempDir, redis: Option<RedisSettings>) -> State {
    let settings = Settings {
        max_challenges: 100,
        used_codes_file: folder.path().join("used-codes.json"),
        redis,
    };
    State::open(&settings).await
}

#[tokio::test(start_paused = true)]
async fn in_memory() {
    let folder = tempfile::tempdir().unwrap();
    let state = open(&folder, None).await;
    suite(&state, &state).await;
}

#[tokio::test]
#[ignore = "needs Redis"]
async fn in_redis_between_two_servers() {
    let folders = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let socket = folders[0].path().join("redis.socket");
    let mut command = Command::new("redis-server");
    command
        .args(["--port", "0", "--save", "", "--unixsocket"])
        .arg(&socket);
    let _server = RedisServer(command.stdout(Stdio::null()).spawn().unwrap());
    let redis = RedisSettings {
        urls: vec![format!("unix://{}", socket.display())],
        topology: Topology::Single,
        username: None,
        password: None,
        authorities: None,
        identity: None,
        timeout: Duration::from_secs(30),
        key_prefix: "test".into(),
        break_glass_without_redis: false,
    };
    let (a, b) = (
        open(&folders[0], Some(redis.clone())).await,
        open(&folders[1], Some(redis)).await,
    );
    let joined = async {
        while a.shared().is_none() || b.shared().is_none() {
            sleep(SHORT).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), joined)
        .await
        .unwrap();
    suite(&a, &b).await;
}

async fn suite(a: &State, b: &State) {
    a_token_is_redeemed_once_under_its_own_scope(a, b).await;
    one_claim_wins(a, b).await;
    counts_stop_at_their_limit(a, b).await;
    everything_expires(a, b).await;
    a_count_of_open_challenges_is_not_renewed(a, b).await;
    a_code_spends_its_step_and_the_earlier_ones(a, b).await;
}

async fn a_token_is_redeemed_once_under_its_own_scope(a: &State, b: &State) {
    let [scope, other] = ["alice", "bob"].map(|name| Key::new(Table::Challenges, &[name]));
    let token = a.issue(scope, b"record", LONG).await.unwrap();
    assert_eq!(b.redeem(other, &token).await, None);
    assert_eq!(b.redeem(scope, "guess").await, None);
    let racers = join_all([b, a, b, a].map(|state| state.redeem(scope, &token))).await;
    assert_eq!(
        racers.into_iter().flatten().collect::<Vec<_>>(),
        [b"record"]
    );
}

async fn one_claim_wins(a: &State, b: &State) {
    let key = Key::new(Table::PendingTexts, &["alice"]);
    let racers = join_all([a, b, a, b].map(|state| state.claim(key, b"", LONG))).await;
    assert_eq!(racers.iter().filter(|won| **won == Ok(true)).count(), 1);
    a.put(key, b"sent", LONG).await.unwrap();
    assert_eq!(b.get(key).await.unwrap(), b"sent");
    b.remove(key).await;
    assert_eq!(a.get(key).await, None);
}

async fn counts_stop_at_their_limit(a: &State, b: &State) {
    let key = Key::new(Table::CodeFailures, &["alice"]);
    let counted = async || {
        let racers = join_all([a, b, a, b, a].map(|state| state.count(key, 3, LONG))).await;
        racers
            .iter()
            .filter(|counted| **counted == Ok(true))
            .count()
    };
    assert_eq!(counted().await, 3);
    a.uncount(key).await;
    assert_eq!(counted().await, 1);
    b.remove(key).await;
    b.uncount(key).await;
    assert_eq!(counted().await, 3);
}

async fn everything_expires(a: &State, b: &State) {
    let [scope, value, count] = [Table::Challenges, Table::PendingTexts, Table::TextsSent]
        .map(|table| Key::new(table, &[]));
    let token = a.issue(scope, b"record", SHORT).await.unwrap();
    a.put(value, b"sent", SHORT).await.unwrap();
    a.count(count, 1, SHORT).await.unwrap();
    sleep(SHORT * 2).await;
    assert_eq!(
        (b.redeem(scope, &token).await, b.get(value).await),
        (None, None)
    );
    let before = a.len(Table::PendingTexts);
    a.sweep();
    assert_eq!(a.len(Table::PendingTexts), before - 1);
    assert_eq!(b.count(count, 1, LONG).await, Ok(true));
}

async fn a_code_spends_its_step_and_the_earlier_ones(a: &State, b: &State) {
    let code = |step| TimedCode {
        step,
        valid_from: step * 30,
    };
    assert_eq!(a.spend_code("alice", code(10)).await, Ok(()));
    for step in [10, 9] {
        assert_eq!(
            b.spend_code("alice", code(step)).await,
            Err(CodeRefusal::Used)
        );
    }
    assert_eq!(b.spend_code("alice", code(11)).await, Ok(()));
    assert_eq!(b.spend_code("bob", code(10)).await, Ok(()));
}

async fn a_count_of_open_challenges_is_not_renewed(a: &State, b: &State) {
    let key = Key::new(Table::ChallengesPerUser, &["alice"]);
    for life in [SHORT * 40, LONG] {
        assert_eq!(a.count(key, 2, life).await, Ok(true));
    }
    sleep(SHORT * 41).await;
    assert_eq!(b.count(key, 1, LONG).await, Ok(true));
}
