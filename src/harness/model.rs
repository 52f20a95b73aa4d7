//! Random histories on a simulated clock. Requests overlap, and each Accept must then be explained
//! by what was typed and by what the back ends said.

use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep};

use super::world::{DirectoryFault, PEOPLE, password_of};
use super::{Harness, SECRET, client_section, generation, load};
use crate::esa::{Error, PushStatus};
use crate::login::{Limits, Reason};
use crate::observe::{Decision, Outcome};
use crate::radius::{Builder, Packet, Secret, attr, code};
use crate::support::lock;

const CLASS: u8 = 25;
const CALLING_STATION_ID: u8 = 31;
const CHALLENGE_TIMEOUT: Duration = Duration::from_secs(120);
/// Clients 1 and 2 are alike, so that a State could be tried on the other.
const MODES: [&str; 4] = ["challenge", "challenge", "append", "push"];

/// What a reload changes, for client 1 alone.
#[derive(Debug, Default, Clone, Copy)]
struct Waivers {
    exempts_bob: bool,
    allows_unenrolled: bool,
}

fn settings(waivers: Waivers) -> String {
    let section = |(number, mode)| {
        let mut keys = format!("mode = \"{mode}\"\nreply = {{ Class = {{ from = \"uid\" }} }}\n");
        // Client 4 has no rule, so an unreadable group must not concern it.
        if number != 4 {
            keys += "rule = [{ group = \"banned\", deny = true }, {}]\n";
        }
        if number == 1 && waivers.allows_unenrolled {
            keys += "unenrolled = \"allow\"\n";
        }
        if number == 1 && waivers.exempts_bob {
            keys += "exempt = [{ group = \"bob-group\" }]\n";
        }
        client_section(number, &keys)
    };
    // Few enough for the histories to reach.
    let limits = "[limits]\nspray_names = 4\n".to_owned();
    limits + &(1..).zip(MODES).map(section).collect::<String>()
}

#[derive(Debug, Clone, Copy)]
enum Password {
    Own,
    Alices,
    /// The same one each time.
    Stale,
    Guess,
    Empty,
}

#[derive(Debug, Clone, Copy)]
enum Code {
    Own,
    Alices,
    LatestAgain,
    Typed(&'static str),
}

#[derive(Debug, Clone)]
enum Event {
    LogIn(u8, &'static str, Password, Code, &'static str),
    /// Several wrong passwords at once.
    Guesses(u8, &'static str, usize, &'static str),
    /// A challenge, counted back from the latest, and another client or name to answer it under.
    Answer(usize, Option<u8>, Option<&'static str>, Code),
    Retransmit(usize),
    AnswerPush(usize, PushStatus),
    Wait(u64),
    Reload(Waivers),
    BackEnds(u64, DirectoryFault, Option<Error>),
    EsaAboutAlice(Option<Error>),
}

fn event() -> impl Strategy<Value = Event> {
    let names = [
        "alice",
        "alice",
        "ALICE",
        "CORP\\alice",
        "OTHER\\alice",
        "bob",
        "bob",
        "texter",
        "newcomer",
        "outcast",
        "nobody",
    ];
    let name = || select(names.to_vec());
    let password = prop_oneof![9 => Just(Password::Own), 3 => select(vec![Password::Alices, Password::Stale, Password::Guess, Password::Guess, Password::Empty])];
    let code = || {
        let typed = select(vec!["", "000000", "push", "sms"]).prop_map(Code::Typed);
        prop_oneof![4 => Just(Code::Own), 1 => Just(Code::Alices), 1 => Just(Code::LatestAgain), 3 => typed]
    };
    let station = || select(vec!["", "198.51.100.7", "198.51.100.7", "203.0.113.66"]);
    let rarely = 0.15;
    let faults = vec![
        Error::Timeout,
        Error::UserNotFound,
        Error::BadReply(String::new()),
        Error::AllDown(String::new()),
    ];
    let statuses = vec![
        PushStatus::Approved,
        PushStatus::Approved,
        PushStatus::Declined,
        PushStatus::TimedOut,
    ];
    let other = (
        proptest::option::weighted(rarely, 1..=4u8),
        proptest::option::weighted(rarely, name()),
    );
    let directory_faults = select(vec![
        DirectoryFault::Down,
        DirectoryFault::HidesBanned,
        DirectoryFault::SlowToRefuse,
        DirectoryFault::SlowToAnswer,
    ]);
    let about_one_user = select(vec![
        Error::UserRefused("HTTP 500".into()),
        Error::UserLocked,
        Error::Timeout,
    ]);
    let back_ends = (
        select(vec![0, 0, 30, 700]),
        prop_oneof![Just(DirectoryFault::None), directory_faults],
        proptest::option::weighted(0.3, select(faults)),
    );
    prop_oneof![
        8 => (1..=4u8, name(), password, code(), station()).prop_map(|(a, b, c, d, e)| Event::LogIn(a, b, c, d, e)),
        1 => (1..=4u8, name(), 2..8usize, station()).prop_map(|(a, b, c, d)| Event::Guesses(a, b, c, d)),
        8 => (0..3usize, other, code()).prop_map(|(a, (b, c), d)| Event::Answer(a, b, c, d)),
        3 => (0..6usize).prop_map(Event::Retransmit),
        3 => (0..2usize, select(statuses)).prop_map(|(a, b)| Event::AnswerPush(a, b)),
        8 => select(vec![1, 1, 1, 40, 800, 2_000, 2_000, 65_000, 125_000, 1_000_000]).prop_map(Event::Wait),
        1 => any::<(bool, bool)>().prop_map(|(exempts_bob, allows_unenrolled)| Event::Reload(Waivers { exempts_bob, allows_unenrolled })),
        1 => proptest::option::of(about_one_user).prop_map(Event::EsaAboutAlice),
        2 => back_ends.prop_map(|(a, b, c)| Event::BackEnds(a, b, c)),
    ]
}

fn person(name: &str) -> String {
    name.trim_start_matches("CORP\\").to_lowercase()
}

#[derive(Clone)]
struct Request {
    bytes: Vec<u8>,
    client: u8,
    name: &'static str,
    has_own_password: bool,
    code: String,
    /// The position in the history of the challenge that this answers.
    answers: Option<usize>,
}

struct Sent {
    request: Request,
    at: Instant,
    waivers: Waivers,
    pending: oneshot::Receiver<Vec<u8>>,
    reply: Option<(Packet, Instant)>,
}

impl Sent {
    fn reply_with(&self, code: u8) -> Option<&Packet> {
        self.reply
            .as_ref()
            .map(|(reply, _)| reply)
            .filter(|reply| reply.code() == code)
    }
}

struct History {
    harness: Harness,
    waivers: Waivers,
    sent: Vec<Sent>,
    codes_issued: u32,
}

impl History {
    fn code(&mut self, choice: Code, name: &str) -> String {
        let owner = match choice {
            Code::Typed(text) => return text.into(),
            Code::LatestAgain => return format!("1{:05}", self.codes_issued),
            Code::Own => person(name),
            Code::Alices => "alice".into(),
        };
        self.codes_issued += 1;
        let code = format!("1{:05}", self.codes_issued);
        lock(&self.harness.world.0)
            .unused_codes
            .insert((owner, code.clone()));
        code
    }

    fn packet(&self, name: &str, field: &str, (kind, value): (u8, &[u8])) -> Vec<u8> {
        let secret = Secret::new(SECRET.as_bytes());
        let serial = self.sent.len() as u128;
        let mut packet = Builder::new(
            code::ACCESS_REQUEST,
            serial as u8,
            serial.to_be_bytes(),
            &secret,
            true,
        );
        packet.push(attr::USER_NAME, name.as_bytes()).unwrap();
        packet.push_password(field.as_bytes()).unwrap();
        packet.push_split(kind, value).unwrap();
        packet.finish_request()
    }

    fn send(&mut self, request: Request) {
        self.sent.push(Sent {
            pending: self.harness.send(request.client, &request.bytes),
            request,
            at: Instant::now(),
            waivers: self.waivers,
            reply: None,
        });
    }

    fn log_in(
        &mut self,
        client: u8,
        name: &'static str,
        password: Password,
        code: Code,
        station: &str,
    ) {
        let password = match password {
            Password::Own => password_of(&person(name)),
            Password::Alices => password_of("alice"),
            Password::Stale => "last-month".into(),
            Password::Guess => format!("guess-{}!", self.sent.len()),
            Password::Empty => String::new(),
        };
        let is_appended = MODES[usize::from(client - 1)] == "append";
        let code = if is_appended {
            self.code(code, name)
        } else {
            String::new()
        };
        self.send(Request {
            bytes: self.packet(
                name,
                &format!("{password}{code}"),
                (CALLING_STATION_ID, station.as_bytes()),
            ),
            has_own_password: password == password_of(&person(name)),
            answers: None,
            client,
            name,
            code,
        });
    }

    fn answer(
        &mut self,
        back: usize,
        client: Option<u8>,
        name: Option<&'static str>,
        code: Code,
    ) -> Option<()> {
        let (position, challenge) = self
            .sent
            .iter()
            .enumerate()
            .rev()
            .filter_map(|(position, sent)| {
                Some((position, sent.reply_with(code::ACCESS_CHALLENGE)?))
            })
            .nth(back)?;
        let state = challenge.first(attr::STATE).unwrap().to_vec();
        let asked = &self.sent[position].request;
        let client = client.unwrap_or(asked.client);
        let name = name.unwrap_or(asked.name);
        let code = self.code(code, name);
        self.send(Request {
            bytes: self.packet(name, &code, (attr::STATE, &state)),
            has_own_password: false,
            answers: Some(position),
            client,
            name,
            code,
        });
        Some(())
    }

    async fn wait(&mut self, millis: u64) {
        // In steps, so that each reply is dated to within one.
        for step in 0..millis.div_ceil(1000) {
            sleep(Duration::from_millis((millis - step * 1000).min(1000))).await;
            for sent in self.sent.iter_mut().filter(|sent| sent.reply.is_none()) {
                let reply = sent.pending.try_recv().ok();
                sent.reply = reply.map(|bytes| (Packet::parse(&bytes).unwrap(), Instant::now()));
            }
        }
    }

    async fn apply(&mut self, event: Event) {
        let world = self.harness.world.clone();
        match event {
            Event::LogIn(client, name, password, code, station) => {
                self.log_in(client, name, password, code, station);
            }
            Event::Guesses(client, name, count, station) => {
                for _ in 0..count {
                    self.log_in(
                        client,
                        name,
                        Password::Guess,
                        Code::Typed("000000"),
                        station,
                    );
                }
            }
            Event::Answer(back, client, name, code) => drop(self.answer(back, client, name, code)),
            Event::Retransmit(back) => {
                if let Some(earlier) = self.sent.iter().nth_back(back) {
                    self.send(earlier.request.clone());
                }
            }
            Event::AnswerPush(back, answer) => {
                let pushes = &mut lock(&world.0).pushes;
                let mut waiting = pushes
                    .iter_mut()
                    .filter(|(_, status)| *status == PushStatus::Waiting);
                if let Some((_, status)) = waiting.nth_back(back) {
                    *status = answer;
                }
            }
            Event::Wait(millis) => self.wait(millis).await,
            Event::Reload(waivers) => {
                let current = &self.harness.server.current;
                let records = current.load().login.records.clone();
                current.store(Arc::new(generation(
                    load(&settings(waivers)),
                    &world,
                    records,
                )));
                self.waivers = waivers;
            }
            Event::EsaAboutAlice(fault) => lock(&world.0).esa_fault_about_alice = fault,
            Event::BackEnds(delay, directory_fault, esa_fault) => {
                let mut facts = lock(&world.0);
                facts.delay = Duration::from_millis(delay);
                facts.directory_fault = directory_fault;
                facts.esa_fault = esa_fault;
            }
        }
    }

    /// Follows an Accept back through its challenges to the password.
    fn check_first_factor(&self, last: &Sent, admitted: &str) {
        let mut step = last;
        while let Some(position) = step.request.answers {
            let asked = &self.sent[position];
            assert_eq!(
                step.request.client, asked.request.client,
                "a State moved to another client"
            );
            assert_eq!(
                person(step.request.name),
                admitted,
                "a State moved to another person"
            );
            let first_copy = self
                .sent
                .iter()
                .find(|sent| sent.request.bytes == step.request.bytes);
            let age = first_copy.unwrap().at - asked.reply.as_ref().unwrap().1;
            assert!(age <= CHALLENGE_TIMEOUT, "an expired State was taken");
            step = asked;
        }
        assert!(step.request.has_own_password && person(step.request.name) == admitted);
    }

    /// A directory forgets a person's wrong passwords at a right one, or after a quiet window.
    fn check_binds(&self) {
        let facts = lock(&self.harness.world.0);
        let limits = Limits::default();
        for who in PEOPLE {
            let mut wrong_since_reset: Vec<Instant> = Vec::new();
            for bind in facts.binds.iter().filter(|bind| bind.person == who) {
                // A try is counted before its bind, by as much as the directory's delay.
                wrong_since_reset
                    .retain(|then| bind.at - *then < limits.window - Duration::from_secs(2));
                if bind.was_right {
                    wrong_since_reset.clear();
                } else {
                    wrong_since_reset.push(bind.at);
                }
                assert!(
                    wrong_since_reset.len() <= limits.password_failures as usize,
                    "the directory saw too many wrong passwords for {who}"
                );
            }
        }
    }

    fn check(&self, accepts: &[(String, Reason)]) {
        let facts = lock(&self.harness.world.0);
        let approvals = |who: &str| {
            let approved = (who.to_owned(), PushStatus::Approved);
            facts
                .pushes
                .iter()
                .filter(|push| **push == approved)
                .count()
        };
        let mut takers = BTreeMap::<_, HashSet<_>>::new();
        for sent in &self.sent {
            let request = &sent.request;
            let goes_on = sent.reply.is_some() && sent.reply_with(code::ACCESS_REJECT).is_none();
            if let Some(position) = request.answers.filter(|_| goes_on) {
                let state = self.sent[position]
                    .reply
                    .as_ref()
                    .unwrap()
                    .0
                    .first(attr::STATE);
                takers.entry(state).or_default().insert(&request.bytes);
            }
            let Some(accept) = sent.reply_with(code::ACCESS_ACCEPT) else {
                continue;
            };
            let admitted = str::from_utf8(accept.first(CLASS).unwrap()).unwrap();
            self.check_first_factor(sent, admitted);
            assert!(
                admitted != "outcast" || request.client == 4,
                "a denied user got in"
            );
            // A retransmission may get the reply that its first copy earned.
            let mut copies = self
                .sent
                .iter()
                .filter(|other| other.request.bytes == request.bytes);
            let is_waived = copies.any(|Sent { waivers, .. }| {
                (admitted == "bob" && waivers.exempts_bob)
                    || (admitted == "newcomer" && waivers.allows_unenrolled)
            });
            let asked_for_push =
                request.code == "push" || MODES[usize::from(request.client - 1)] == "push";
            assert!(
                facts
                    .accepted_codes
                    .contains(&(admitted.into(), request.code.clone()))
                    || (asked_for_push && approvals(admitted) > 0)
                    || (is_waived && request.client == 1),
                "{admitted} got in with no second factor"
            );
        }
        assert!(
            takers.values().all(|requests| requests.len() == 1),
            "a State worked twice"
        );
        for who in PEOPLE {
            let admitted = |reason| {
                accepts
                    .iter()
                    .filter(|accept| **accept == (who.into(), reason))
                    .count()
            };
            let codes = facts
                .accepted_codes
                .iter()
                .filter(|(owner, _)| owner == who);
            assert_eq!(admitted(Reason::CodeAccepted), codes.count());
            assert!(
                admitted(Reason::PushApproved) <= approvals(who),
                "an approval admitted twice"
            );
        }
    }
}

/// Returns the reason of every decision.
async fn run(events: Vec<Event>) -> Vec<Reason> {
    let decisions = Arc::<Mutex<Vec<(String, Reason)>>>::default();
    let seen = decisions.clone();
    let observer = Box::new(move |decision: &Decision<'_>| {
        if decision.outcome == Outcome::Accept {
            let is_waived = matches!(decision.reason, Reason::Exempt | Reason::UnenrolledAllowed);
            assert_eq!(is_waived, decision.audit.exemption.is_some());
        }
        assert!(decision.reason != Reason::DeniedGroupUnreadable || **decision.client != *"4");
        let name = decision
            .audit
            .account
            .as_ref()
            .map(|account| account.name.clone());
        lock(&seen).push((name.unwrap_or_default(), decision.reason));
    });
    let mut history = History {
        harness: Harness::start(&settings(Waivers::default()), Some(observer)).await,
        waivers: Waivers::default(),
        sent: Vec::new(),
        codes_issued: 0,
    };
    for event in events.into_iter().chain([Event::Wait(90_000)]) {
        history.apply(event).await;
    }
    let decisions = lock(&decisions).clone();
    history.check(&decisions);
    history.check_binds();
    let reasons: Vec<_> = decisions.into_iter().map(|(_, reason)| reason).collect();
    let opened_break_glass = reasons.contains(&Reason::BreakGlassRequested)
        || reasons.contains(&Reason::WrongBreakGlassCode);
    assert!(
        !opened_break_glass || lock(&history.harness.world.0).esa_was_found_down,
        "break-glass opened while ESA was up"
    );
    reasons
}

/// Each on a clock of its own. Returns the reasons of all their decisions.
fn for_each_history(
    cases: u32,
    histories: impl Strategy<Value = Vec<Event>>,
    run: impl AsyncFn(Vec<Event>) -> Vec<Reason>,
) -> Mutex<Vec<Reason>> {
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(2865),
        failure_persistence: None,
        ..Config::default()
    };
    let reasons = Mutex::new(Vec::new());
    let outcome = TestRunner::new(config).run(&histories, |events| {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        let runtime = runtime.enable_time().start_paused(true).build().unwrap();
        let decided = runtime.block_on(run(events));
        lock(&reasons).extend(decided);
        Ok(())
    });
    outcome.unwrap();
    reasons
}

const HOME: &str = "198.51.100.7";

/// bob logs in from home, while strangers guess at his name and at others. One shares his address.
fn siege() -> impl Strategy<Value = Event> {
    let elsewhere = || select(vec!["", "127.0.0.1", "203.0.113.66", "2001:db8::66"]);
    let bob = || select(vec!["bob", "BOB", "CORP\\bob"]);
    let others = select(vec!["alice", "texter", "newcomer", "outcast", "nobody"]);
    let faults = select(vec![DirectoryFault::None, DirectoryFault::SlowToRefuse]);
    prop_oneof![
        6 => (1..=4u8, bob(), 1..6usize, elsewhere()).prop_map(|(a, b, c, d)| Event::Guesses(a, b, c, d)),
        2 => (1..=4u8, bob(), elsewhere()).prop_map(|(a, b, c)| Event::LogIn(a, b, Password::Stale, Code::Typed("000000"), c)),
        10 => (1..=4u8, others).prop_map(|(a, b)| Event::Guesses(a, b, 1, HOME)),
        3 => bob().prop_map(|name| Event::LogIn(3, name, Password::Own, Code::Own, HOME)),
        4 => select(vec![1, 40, 2_000, 65_000, 890_000]).prop_map(Event::Wait),
        1 => (select(vec![0, 30]), faults).prop_map(|(a, b)| Event::BackEnds(a, b, None)),
    ]
}

#[test]
fn no_guesses_of_strangers_refuse_the_right_password_from_a_familiar_place() {
    let first_login = [
        Event::LogIn(3, "bob", Password::Own, Code::Own, HOME),
        Event::Wait(1000),
    ];
    let histories = proptest::collection::vec(siege(), 1..40)
        .prop_map(move |events| [&first_login[..], &events].concat());
    let reasons = for_each_history(200, histories, async |events| {
        let is_bobs_own = |event: &&Event| matches!(event, Event::LogIn(_, _, Password::Own, ..));
        let logins = events.iter().filter(is_bobs_own).count();
        let reasons = run(events).await;
        let accepted = reasons
            .iter()
            .filter(|reason| **reason == Reason::CodeAccepted);
        assert_eq!(accepted.count(), logins);
        reasons
    });
    for reason in [Reason::PasswordThrottled, Reason::AddressBlocked] {
        let reasons = lock(&reasons);
        assert!(
            reasons.iter().filter(|seen| **seen == reason).count() >= 100,
            "{reason:?}"
        );
    }
}

#[test]
fn every_accept_has_both_factors_or_a_named_exemption() {
    let reasons = for_each_history(700, proptest::collection::vec(event(), 1..100), run);
    for reason in [
        Reason::CodeAccepted,
        Reason::PushApproved,
        Reason::Exempt,
        Reason::UnenrolledAllowed,
        Reason::BreakGlassRequested,
        Reason::DeniedGroupUnreadable,
        Reason::EsaUserRefused,
        Reason::PasswordThrottled,
        Reason::AddressBlocked,
    ] {
        let count = lock(&reasons)
            .iter()
            .filter(|seen| **seen == reason)
            .count();
        assert!(
            count >= 10,
            "the histories reach {reason:?} only {count} times"
        );
    }
}
