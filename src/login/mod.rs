//! The one place that decides who gets in. It knows no packets.

mod break_glass;
mod challenge;
mod code;
mod first_factor;
mod policy;
mod prompt;
mod push;
mod reason;
mod resume;
mod rules;
pub mod splitter;
mod start;
mod throttle;
mod turns;
mod verdict;
mod waiver;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use zeroize::Zeroizing;

pub use self::policy::{Exemption, Limits, Mode, Policy};
pub use self::prompt::Prompts;
pub use self::push::PendingPush;
pub use self::reason::{Class, Reason, Refusal};
pub use self::resume::Grant;
pub use self::rules::{Fit, Membership, Rule, Selector};
pub use self::verdict::{Admission, Audit, Challenge, Verdict};

use self::code::{Entered, Offered};
use self::first_factor::Verified;
use self::verdict::Candidate;
use crate::directory::{Account, Directory, MsChapResponse};
use crate::esa::{self, Esa};
use crate::state::{Key, State, Table};

type Result<T> = std::result::Result<T, Refusal>;

/// What came with the name.
pub enum Credential<'a> {
    /// A field that may hold a code too.
    Password {
        field: &'a [u8],
        can_prompt: bool,
    },
    /// The code stood after the name, so the field is all password.
    PasswordAndCode {
        password: &'a [u8],
        code: &'a str,
    },
    MsChap(MsChapResponse),
    /// Good only in `push-only` mode, where the device has checked the password.
    Nothing,
}

/// Says whether the reply for this person could be sent. It is asked before ESA is, so that a login
/// that must fail spends no code and disturbs no phone.
pub trait ReplyCheck: Sync {
    /// `rule` is the index of the rule that admits them.
    fn check(&self, account: &Account, rule: Option<usize>) -> Result<()>;
}

/// Where a login comes from.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct Origin {
    pub device: IpAddr,
    /// Whatever the device says of the end user's address, as it said it.
    pub station: String,
    pub address: Option<IpAddr>,
}

/// The first request of a login.
pub struct Attempt<'a> {
    pub name: &'a [u8],
    pub credential: Credential<'a>,
    pub origin: &'a Origin,
    pub reply: &'a dyn ReplyCheck,
}

/// What a user typed at the prompt of a [`Challenge`].
pub struct ChallengeAnswer<'a> {
    pub name: &'a [u8],
    pub token: &'a [u8],
    pub text: &'a [u8],
    pub reply: &'a dyn ReplyCheck,
}

/// What outlasts a reload.
pub struct Shared {
    pub state: State,
    turns: turns::Turns,
    pushes: push::Waiting,
}

impl Shared {
    pub fn new(state: State) -> Arc<Self> {
        Arc::new(Self {
            state,
            turns: turns::Turns::default(),
            pushes: push::Waiting::default(),
        })
    }

    pub fn pushes_waiting(&self) -> usize {
        self.pushes.len()
    }
}

pub struct Login {
    pub directory: Arc<dyn Directory>,
    pub esa: Arc<dyn Esa>,
    pub shared: Arc<Shared>,
    pub limits: Limits,
    /// Keys the digests of recent codes. Servers that share Redis need the same one.
    pub digest_key: Zeroizing<String>,
}

impl Login {
    pub async fn attempt(
        &self,
        policy: &Policy,
        attempt: Attempt<'_>,
        audit: &mut Audit,
    ) -> Verdict {
        let verdict = self.run(policy, audit).attempt(attempt).await;
        verdict.unwrap_or_else(Verdict::Refuse)
    }

    pub async fn answer(
        &self,
        policy: &Policy,
        answer: ChallengeAnswer<'_>,
        audit: &mut Audit,
    ) -> Verdict {
        let verdict = self.run(policy, audit).answer(answer).await;
        verdict.unwrap_or_else(Verdict::Refuse)
    }

    /// Never returns another [`Verdict::Wait`].
    pub async fn await_push(
        &self,
        policy: &Policy,
        push: PendingPush,
        audit: &mut Audit,
    ) -> Verdict {
        let verdict = self.run(policy, audit).await_push(push).await;
        verdict.unwrap_or_else(Verdict::Refuse)
    }

    pub async fn resume(
        &self,
        policy: &Policy,
        grant: &Grant,
        origin: &Origin,
        audit: &mut Audit,
    ) -> Verdict {
        let verdict = self.run(policy, audit).resume(grant, origin).await;
        verdict.unwrap_or_else(Verdict::Refuse)
    }

    fn run<'a>(&'a self, policy: &'a Policy, audit: &'a mut Audit) -> Run<'a> {
        Run {
            login: self,
            state: &self.shared.state,
            limits: &self.limits,
            policy,
            audit,
        }
    }
}

/// One request's passage through the decision.
struct Run<'a> {
    login: &'a Login,
    state: &'a State,
    limits: &'a Limits,
    policy: &'a Policy,
    audit: &'a mut Audit,
}

impl Run<'_> {
    async fn attempt(&mut self, attempt: Attempt<'_>) -> Result<Verdict> {
        let (name, origin) = (
            splitter::name(attempt.name, self.policy.charset)?,
            attempt.origin,
        );
        let (person, offered) = self.first_factor(&name, &attempt.credential).await?;
        let candidate = self.apply_rules(person)?;
        attempt.reply.check(candidate.account(), candidate.rule)?;
        if let Some(waiver) = self.exemption(candidate.account(), origin) {
            return Ok(candidate.admit(waiver));
        }
        let (can_prompt, is_mschap) = match attempt.credential {
            Credential::Password { can_prompt, .. } => (can_prompt, false),
            Credential::MsChap(_) => (false, true),
            Credential::PasswordAndCode { .. } | Credential::Nothing => (false, false),
        };
        let asker = can_prompt.then_some(name.as_str());
        let has_push = self.login.esa.supports_push();
        match (
            Offered::read(offered.as_deref(), has_push),
            self.policy.mode,
        ) {
            (Some(Offered::Code(code)), _) => {
                let proof = self
                    .check_code(candidate.account(), &code, Entered::Inline)
                    .await?;
                Ok(candidate.admit(proof))
            }
            (Some(Offered::Text), _) => self.text_and_reject(candidate).await,
            (Some(Offered::Push), _) | (None, Mode::Push | Mode::PushOnly) => {
                self.push(candidate, origin, asker).await
            }
            (None, Mode::Challenge) if can_prompt => self.challenge(candidate, origin, &name).await,
            (None, _) if is_mschap && has_push => self.push_or_text(candidate, origin).await,
            (None, _) => self.text_and_reject(candidate).await,
        }
    }

    fn apply_rules(&mut self, person: Verified) -> Result<Candidate> {
        let matched = self.policy.rules.admit(person.account())?;
        self.audit.rule = matched.map(|(_, rule)| rule.name.clone());
        Ok(Candidate {
            person,
            rule: matched.map(|(index, _)| index),
        })
    }
}

fn esa_user<'a>(account: &'a Account, server: Option<&'a str>) -> esa::User<'a> {
    esa::User {
        name: &account.name,
        realm: account.realm.as_deref(),
        server,
    }
}

/// A key for the person as ESA knows them, whichever store they came from.
fn person_key(table: Table, account: &Account) -> Key {
    let realm = account.realm.as_deref().unwrap_or_default();
    Key::new(table, &[realm, &account.name.to_lowercase()])
}

async fn timed<T>(total: &mut Duration, call: impl Future<Output = T>) -> T {
    let started = Instant::now();
    let result = call.await;
    *total += started.elapsed();
    result
}

fn to_json(record: &impl serde::Serialize) -> Vec<u8> {
    let mut json = Vec::with_capacity(512);
    let _ = serde_json::to_writer(&mut json, record);
    json
}
