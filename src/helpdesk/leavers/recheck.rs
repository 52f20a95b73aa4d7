//! `recheck`: looks the accounts of a client's open sessions up again, and ends those that are now refused.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use tokio::time::{Instant, sleep};

use super::ending::ENDINGS_AT_ONCE;
use super::owner::Owner;
use crate::helpdesk::{Helpdesk, Operator, RecheckAlarm, Result};
use crate::history::Session;
use crate::history::SessionFilter;
use crate::observe::Action;
use crate::server::Client;
use crate::state::{Key, Operation, Reply, Table};
use crate::support::lock;
use crate::support::time::Time;

const TICK: Duration = Duration::from_secs(2);
/// Few, so that logins keep the directory's connections.
const LOOK_UPS_AT_ONCE: usize = 2;
/// A round ends none if it would end more than this many, and more than one in `LARGE_SHARE`.
const FEW_SESSIONS: usize = 5;
const LARGE_SHARE: usize = 5;

/// What one client's rounds know of an open session.
struct Known {
    owner: Owner,
    /// The device's latest answer. Empty if another server has asked it.
    answer: Option<String>,
    /// After a failure other servers get their turn, since a device may listen to only one.
    rounds_to_sit_out: u32,
}

/// One client's rounds.
struct Rounds {
    last: Instant,
    /// By each session's label, and no larger than the open sessions are many.
    known: HashMap<String, Known>,
}

/// A session whose account is refused, and why.
struct Refused {
    session: Session,
    owner: Owner,
    objection: &'static str,
}

fn recheck() -> Operator {
    Operator {
        name: "recheck".into(),
        ..Operator::default()
    }
}

impl Helpdesk {
    pub async fn recheck_for_ever(self: Arc<Self>) {
        let mut all: HashMap<Arc<str>, Rounds> = HashMap::new();
        loop {
            sleep(TICK).await;
            let clients = self.generation().settings.clients.all().to_vec();
            all.retain(|name, _| {
                clients
                    .iter()
                    .any(|client| client.recheck.is_some() && client.name == *name)
            });
            lock(&self.recheck_alarms).retain(|alarm| all.contains_key(&*alarm.client));
            for client in clients {
                let Some(interval) = client.recheck else {
                    continue;
                };
                let rounds = all.entry(client.name.clone()).or_insert_with(|| Rounds {
                    last: Instant::now(),
                    known: HashMap::new(),
                });
                if rounds.last.elapsed() < interval {
                    continue;
                }
                rounds.last = Instant::now();
                if let Err(cause) = self.round(&client, interval, &mut rounds.known).await {
                    tracing::warn!(
                        client = &*client.name,
                        cause,
                        "the open sessions cannot be rechecked"
                    );
                }
            }
        }
    }

    /// Every server that has the sessions looks, so each has the alarm. One sends.
    async fn round(
        &self,
        client: &Client,
        interval: Duration,
        known: &mut HashMap<String, Known>,
    ) -> Result<()> {
        let sessions = self.sessions_with_owners(client, known).await?;
        let checked = sessions.len();
        let refused = self.refused_among(sessions, client).await;
        let is_untried = |each: &Refused| known[&each.session.label()].answer.is_none();
        let untried: Vec<_> = refused.iter().filter(|each| is_untried(each)).collect();
        let people: HashSet<_> = untried
            .iter()
            .map(|each| each.owner.account.entry().label())
            .collect();
        let is_a_flood = people.len() > 1
            && untried.len() > FEW_SESSIONS
            && untried.len() * LARGE_SHARE > checked;
        let alarm = is_a_flood.then(|| RecheckAlarm {
            client: client.name.to_string(),
            since: Time::now(),
            spared: untried.len(),
            checked,
            first_cause: untried[0].objection.into(),
        });
        self.set_alarm(client, alarm);
        if !is_a_flood {
            self.end_refused(refused, interval, known).await;
        }
        Ok(())
    }

    /// A session that goes on is tried at each round, and logged only when the answer changes.
    async fn end_refused(
        &self,
        mut refused: Vec<Refused>,
        interval: Duration,
        known: &mut HashMap<String, Known>,
    ) {
        refused.retain(|each| {
            known.get_mut(&each.session.label()).is_some_and(|known| {
                let is_due = known.rounds_to_sit_out == 0;
                known.rounds_to_sit_out = known.rounds_to_sit_out.saturating_sub(1);
                is_due
            })
        });
        let is_shared = self.generation().login.records.state.is_shared();
        let endings = stream::iter(refused).map(|each| async move {
            let label = each.session.label();
            if !self.is_first_to_claim(&label, interval).await {
                return (label, each, None);
            }
            let ending = self.end_session(&each.session).await;
            (label, each, Some(ending))
        });
        let endings: Vec<_> = endings.buffer_unordered(ENDINGS_AT_ONCE).collect().await;
        for (label, each, ending) in endings {
            let Some(Known {
                answer,
                rounds_to_sit_out,
                ..
            }) = known.get_mut(&label)
            else {
                continue;
            };
            let Some(ending) = ending else {
                answer.get_or_insert_default();
                continue;
            };
            if is_shared {
                *rounds_to_sit_out = rand::random_range(1..=2);
            }
            if answer.replace(ending.answer.clone()).as_ref() != Some(&ending.answer) {
                let summary = ending.summary();
                let action = Action {
                    name: "session recheck",
                    account: Some(&each.owner.account),
                    address: Some(&each.session.station)
                        .filter(|station| !station.is_empty())
                        .map(String::as_str),
                    detail: Some(&format!("{}; {summary}", each.objection)),
                    error: (!ending.is_over).then_some("the session goes on"),
                    ..Action::default()
                };
                self.record(&recheck(), &action);
            }
        }
    }

    async fn sessions_with_owners(
        &self,
        client: &Client,
        known: &mut HashMap<String, Known>,
    ) -> Result<Vec<(Session, Owner)>> {
        let filter = SessionFilter {
            client: Some(client.name.to_string()),
            ..SessionFilter::default()
        };
        let reading = self.read_history(move |reader| reader.sessions(&filter));
        let sessions = reading
            .await
            .ok_or("there is no history until a restart")??;
        let open: HashSet<_> = sessions.iter().map(Session::label).collect();
        known.retain(|label, _| open.contains(label));
        let new = sessions
            .iter()
            .filter(|session| !known.contains_key(&session.label()));
        let new: Vec<_> = new.cloned().collect();
        for (session, owner) in new.iter().zip(self.owners_of(&new).await?) {
            known.extend(owner.map(|owner| {
                (
                    session.label(),
                    Known {
                        owner,
                        answer: None,
                        rounds_to_sit_out: 0,
                    },
                )
            }));
        }
        let with_owner = |session: Session| {
            let owner = known.get(&session.label())?.owner.clone();
            Some((session, owner))
        };
        Ok(sessions.into_iter().filter_map(with_owner).collect())
    }

    /// Each person is looked up once.
    async fn refused_among(
        &self,
        sessions: Vec<(Session, Owner)>,
        client: &Client,
    ) -> Vec<Refused> {
        let mut by_person: BTreeMap<_, (Owner, Vec<Session>)> = BTreeMap::new();
        for (session, owner) in sessions {
            let person = by_person.entry(owner.account.entry().label());
            person.or_insert((owner, Vec::new())).1.push(session);
        }
        let judged = stream::iter(by_person.into_values()).map(|(owner, sessions)| async move {
            let Some(objection) = self.objection_to(&owner, client).await else {
                return Vec::new();
            };
            let refused = |session| Refused {
                session,
                owner: owner.clone(),
                objection,
            };
            sessions.into_iter().map(refused).collect()
        });
        judged.buffer_unordered(LOOK_UPS_AT_ONCE).concat().await
    }

    async fn is_first_to_claim(&self, session: &str, life: Duration) -> bool {
        let key = Key::new(Table::Rechecks, &[session]);
        let generation = self.generation();
        let state = &generation.login.records.state;
        state
            .run(Vec::new(), [Operation::Claim { key, life }])
            .await
            == [Reply::Claimed]
    }

    /// It is logged when it begins, and stands until a round is ordinary again.
    fn set_alarm(&self, client: &Client, alarm: Option<RecheckAlarm>) {
        let mut alarms = lock(&self.recheck_alarms);
        let earlier = alarms
            .extract_if(.., |alarm| *alarm.client == *client.name)
            .last();
        let Some(mut alarm) = alarm else { return };
        if let Some(earlier) = earlier {
            alarm.since = earlier.since;
        } else {
            let detail = alarm.to_string();
            tracing::error!(detail, "recheck has ended no session");
            let action = Action {
                name: "sessions spared",
                detail: Some(&detail),
                ..Action::default()
            };
            self.record(&recheck(), &action);
        }
        alarms.push(alarm);
    }
}
