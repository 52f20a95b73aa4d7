//! What stands between a person and a login, worst first, and the cure for each.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::people::{Sighting, accounts_in, spellings_of};
use super::throttles::name_of;
use super::{Helpdesk, Result, cure_for};
use crate::directory::{self, Account, local};
use crate::esa;
use crate::history::Filter;
use crate::login::{Class, Login, Membership, Reason, Refusal, esa_user};
use crate::server::Client;
use crate::support::time::{Time, roughly};

const ATTEMPTS_SHOWN: usize = 5;
/// Each may cost a search for groups.
const MAX_CLIENTS_JUDGED: usize = 100;

/// Where an obstacle lies. The order is that of a login, in which the first hides the others.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    Directory,
    /// No client admits the person.
    Rules,
    Throttle,
    Esa,
    /// It holds at some clients or addresses only.
    Client,
}

/// One thing that refuses a login.
#[derive(Serialize, Deserialize)]
pub struct Obstacle {
    pub stage: Stage,
    /// As the audit log has it.
    pub reason: String,
    pub finding: String,
    pub ends: Option<Time>,
    pub cure: String,
    pub command: Option<String>,
    /// The address that is blocked, if that is the obstacle.
    pub address: Option<String>,
}

/// What one client's rules make of the person.
#[derive(Serialize, Deserialize)]
pub struct AtClient {
    pub client: String,
    pub admits: bool,
    pub rule: Option<String>,
    /// One that waives the second factor from any address.
    pub exemption: Option<String>,
    pub finding: String,
}

/// What `why` shows.
#[derive(Default, Serialize, Deserialize)]
pub struct Why {
    /// The store's own name, or the typed one if no store knows it.
    pub user: String,
    pub store: Option<String>,
    pub obstacles: Vec<Obstacle>,
    pub clients: Vec<AtClient>,
    /// What is in order, and what could not be found out.
    pub notes: Vec<String>,
    pub familiar_places: Vec<String>,
    /// Audit lines, the oldest first.
    pub attempts: Vec<Map<String, Value>>,
}

impl Obstacle {
    fn new(stage: Stage, reason: Reason, finding: impl Into<String>, cure: &str) -> Self {
        Self {
            stage,
            reason: reason.name().into(),
            finding: finding.into(),
            ends: None,
            cure: cure.into(),
            command: None,
            address: None,
        }
    }

    fn with_command(self, command: String) -> Self {
        let command = Some(command);
        Self { command, ..self }
    }
}

/// How a client lets someone through.
#[derive(Default)]
struct Passage {
    /// `None` where the client has no rules.
    rule: Option<String>,
    exemption: Option<String>,
}

/// One enquiry about one name.
struct Enquiry<'a> {
    helpdesk: &'a Helpdesk,
    login: &'a Login,
    why: Why,
}

impl Helpdesk {
    pub async fn why(&self, typed: &str, client: Option<&str>) -> Result<Why> {
        let sightings = self.look_up(typed, client).await?;
        let accounts = accounts_in(&sightings);
        let generation = self.server.current.load_full();
        let mut enquiry = Enquiry {
            helpdesk: self,
            login: &generation.login,
            why: Why {
                user: accounts
                    .first()
                    .map_or(typed, |account| &account.name)
                    .to_owned(),
                store: accounts.first().map(|account| account.store.clone()),
                ..Why::default()
            },
        };
        for account in &accounts {
            enquiry.check_directory(account).await;
            enquiry.check_throttles(account).await;
            enquiry.check_esa(account, &sightings).await;
        }
        enquiry.check_clients(&sightings).await;
        enquiry.allow_for_exemptions();
        if let Some(Err(error)) = generation.login.records.state.redis_status() {
            let note =
                format!("Redis is lost, so other servers' throttles are not known: {error}.");
            enquiry.why.notes.push(note);
        }
        let filter = Filter {
            users: spellings_of(typed, &sightings),
            client: client.map(String::from),
            ..Filter::default()
        };
        let mut why = enquiry.why;
        match self.latest_decisions(filter, ATTEMPTS_SHOWN).await {
            Some(Ok(rows)) => why.attempts = rows.into_iter().map(|row| row.fields).collect(),
            Some(Err(cause)) => why
                .notes
                .push(format!("The history cannot be read: {cause}.")),
            None => why
                .notes
                .push("Past attempts are not kept; a [history] section turns that on.".into()),
        }
        why.obstacles.sort_by_key(|obstacle| obstacle.stage);
        Ok(why)
    }
}

impl Enquiry<'_> {
    fn add(&mut self, obstacle: Obstacle) {
        let obstacles = &mut self.why.obstacles;
        if !obstacles
            .iter()
            .any(|other| other.finding == obstacle.finding)
        {
            obstacles.push(obstacle);
        }
    }

    async fn check_directory(&mut self, account: &Account) {
        if account.store.is_empty() {
            return;
        }
        match self.login.directory.check_standing(account).await {
            Ok(()) => self.why.notes.push(format!(
                "The store {} has nothing against the account.",
                account.store
            )),
            Err(error) => self.add(self.in_directory(Stage::Directory, error, Some(account))),
        }
    }

    fn in_directory(
        &self,
        stage: Stage,
        error: directory::Error,
        account: Option<&Account>,
    ) -> Obstacle {
        let finding = error.to_string();
        let reason = Refusal::from(error).reason;
        let obstacle = |cure| Obstacle::new(stage, reason, &finding, cure);
        let local_name = account
            .filter(|account| account.store == local::STORE_NAME)
            .map(|account| &account.name);
        match (reason, local_name) {
            (Reason::AccountDisabled, Some(name)) => obstacle("enable it")
                .with_command(self.helpdesk.command_for(&["user", "enable"], name)),
            (Reason::DirectoryUnavailable, _) => {
                obstacle("find out what fails").with_command(self.helpdesk.command(&["doctor"]))
            }
            _ => obstacle(cure_for(reason).unwrap_or_default()),
        }
    }

    async fn check_throttles(&mut self, account: &Account) {
        let review = self.helpdesk.review(account).await;
        for throttle in self.helpdesk.throttles_at(account, &review, None).await {
            let wait = roughly(throttle.ends.since(Time::now()));
            // The attempt from that address may have been a stranger's.
            let (stage, lead, cure) = match throttle.address {
                Some(_) => (
                    Stage::Client,
                    "blocked where this name was tried",
                    "if that address is theirs, lift it",
                ),
                None => (Stage::Throttle, "throttled here", "wait, or lift it now"),
            };
            self.add(Obstacle {
                stage,
                reason: throttle.reason,
                finding: format!("{lead}: {}; it ends in {wait}", throttle.finding),
                ends: Some(throttle.ends),
                cure: cure.into(),
                command: Some(throttle.command),
                address: throttle.address,
            });
        }
        for tally in review
            .tallies
            .iter()
            .filter(|tally| tally.count < tally.limit)
        {
            let (_, counted) = name_of(tally.counter);
            self.why.notes.push(format!(
                "Counted so far: {} of {} {counted}.",
                tally.count, tally.limit
            ));
        }
        self.why.familiar_places.extend(review.familiar_places);
    }

    async fn check_esa(&mut self, account: &Account, sightings: &[Sighting]) {
        let esa = &self.login.esa;
        let standing = match esa.standing(esa_user(account, None)).await {
            Ok(standing) => standing,
            Err(error) => return self.without_standing(account, error).await,
        };
        if standing.is_locked {
            let locked = |cure| {
                Obstacle::new(
                    Stage::Esa,
                    Reason::EsaUserLocked,
                    "ESA has locked this user",
                    cure,
                )
            };
            self.add(if self.helpdesk.can_unlock() {
                locked("unlock them in ESA")
                    .with_command(self.helpdesk.command_for(&["esa", "unlock"], &account.name))
            } else {
                locked("unlock them in ESA's web console")
            });
        }
        let Some(methods) = standing.methods else {
            return;
        };
        let clients = || sightings.iter().flat_map(|sighting| &sighting.clients);
        if methods.is_empty() && !clients().all(|client| client.policy.allow_unenrolled) {
            let obstacle = Obstacle::new(
                Stage::Esa,
                Reason::Unenrolled,
                "the user has no second factor in ESA",
                "enrol them",
            );
            return self.add(
                obstacle.with_command(
                    self.helpdesk
                        .command_for(&["esa", "provision-app"], &account.name),
                ),
            );
        }
        let listed = if methods.is_empty() {
            "none".into()
        } else {
            methods.join(", ")
        };
        self.why
            .notes
            .push(format!("Second factors in ESA: {listed}."));
        if !methods.is_empty() && !methods.iter().any(|method| method == "push") {
            for client in clients().filter(|client| client.policy.mode.needs_push()) {
                let finding = format!(
                    "{} needs a push, and ESA has none for this user",
                    client.name
                );
                self.add(Obstacle::new(
                    Stage::Client,
                    Reason::NoSecondFactor,
                    finding,
                    "turn push on for them in ESA's web console",
                ));
            }
        }
    }

    async fn without_standing(&mut self, account: &Account, error: esa::Error) {
        if error == esa::Error::UserNotFound {
            let cure = cure_for(Reason::EsaUserNotFound).unwrap_or_default();
            return self.add(Obstacle::new(
                Stage::Esa,
                Reason::EsaUserNotFound,
                "ESA does not know this user",
                cure,
            ));
        }
        let refusal = Refusal::from(error.clone());
        if refusal.reason.class() == Class::Outage
            && !self
                .login
                .esa
                .has_working_server(account.realm.as_deref())
                .await
        {
            let obstacle = Obstacle::new(
                Stage::Esa,
                refusal.reason,
                format!("ESA is not working: {error}"),
                "find out what fails",
            );
            return self.add(obstacle.with_command(self.helpdesk.command(&["doctor"])));
        }
        self.why.notes.push(match error {
            esa::Error::WrongCredentials => "ESA's lock and second factors are not known: that needs Management rights, see management_username.".into(),
            error => format!("ESA's lock and second factors are not known: {error}."),
        });
    }

    async fn check_clients(&mut self, sightings: &[Sighting]) {
        let is_found_somewhere = sightings.iter().any(|sighting| sighting.found.is_ok());
        let mut refusals = Vec::new();
        for sighting in sightings {
            match &sighting.found {
                Ok(account) => {
                    for client in &sighting.clients {
                        refusals.extend(self.judge(client, account).await);
                    }
                }
                Err(error) if is_found_somewhere => {
                    for client in &sighting.clients {
                        let mut obstacle = self.in_directory(Stage::Client, error.clone(), None);
                        self.note_client(client, Err(&obstacle.finding));
                        obstacle.finding = format!("at {}: {}", client.name, obstacle.finding);
                        refusals.push(obstacle);
                    }
                }
                Err(error) => self.add(self.in_directory(Stage::Directory, error.clone(), None)),
            }
        }
        let is_admitted_somewhere = self.why.clients.iter().any(|client| client.admits);
        for mut obstacle in refusals {
            if !is_admitted_somewhere {
                obstacle.stage = Stage::Rules;
            }
            self.add(obstacle);
        }
        if self.why.clients.len() >= MAX_CLIENTS_JUDGED {
            self.why.notes.push(format!(
                "Only {MAX_CLIENTS_JUDGED} clients were looked at; --client names another."
            ));
        }
    }

    async fn judge(&mut self, client: &Client, account: &Account) -> Option<Obstacle> {
        if self.why.clients.len() >= MAX_CLIENTS_JUDGED {
            return None;
        }
        let refusal = match self.passage(client, account).await {
            Ok(passage) => {
                self.note_client(client, Ok(passage));
                return None;
            }
            Err(refusal) => refusal,
        };
        let mut finding = refusal.reason.meaning().to_owned();
        if let Some(detail) = &refusal.detail {
            finding += &format!(" ({detail})");
        }
        self.note_client(client, Err(&finding));
        let finding = format!("at {}: {finding}", client.name);
        let obstacle = |cure: &str| Obstacle::new(Stage::Client, refusal.reason, &finding, cure);
        Some(match refusal.reason {
            Reason::NoRule => {
                let admitting = client
                    .policy
                    .rules
                    .list()
                    .iter()
                    .filter(|rule| !rule.deny)
                    .take(5);
                let wanted: Vec<_> = admitting.map(|rule| rule.who.to_string()).collect();
                obstacle(&format!(
                    "if they should have access there, its rules admit: {}",
                    wanted.join("; ")
                ))
            }
            Reason::DeniedByRule | Reason::ReplyInvalid => {
                obstacle(cure_for(refusal.reason).unwrap_or_default())
            }
            _ => obstacle("find out what fails").with_command(self.helpdesk.command(&["doctor"])),
        })
    }

    /// ESA is not asked about someone who is exempt.
    fn allow_for_exemptions(&mut self) {
        let why = &mut self.why;
        let admitting = || why.clients.iter().filter(|client| client.admits);
        if !admitting().any(|client| client.exemption.is_some()) {
            return;
        }
        let is_exempt_everywhere = admitting().all(|client| client.exemption.is_some());
        for mut obstacle in std::mem::take(&mut why.obstacles) {
            if obstacle.stage == Stage::Esa && is_exempt_everywhere {
                why.notes
                    .push(format!("Without the exemption: {}.", obstacle.finding));
                continue;
            }
            if obstacle.stage == Stage::Esa {
                obstacle.stage = Stage::Client;
                obstacle.finding = format!("where no exemption applies: {}", obstacle.finding);
            }
            why.obstacles.push(obstacle);
        }
    }

    async fn passage(
        &self,
        client: &Client,
        account: &Account,
    ) -> std::result::Result<Passage, Refusal> {
        let policy = &client.policy;
        let mut account = account.clone();
        if policy.needs_groups {
            let groups = self
                .login
                .directory
                .groups(&account, &policy.named_groups)
                .await?;
            account.groups = Some(groups.listed);
            account.denials = groups.denials;
        }
        let matched = policy.rules.admit(&account)?;
        client.check_reply(&account, matched.map(|(index, _)| index))?;
        let person = Membership::of(&account);
        let exemption = policy
            .exemptions
            .iter()
            .find(|exemption| exemption.covers(&person, None));
        Ok(Passage {
            rule: matched.map(|(_, rule)| rule.name.clone()),
            exemption: exemption.map(|exemption| exemption.name.clone()),
        })
    }

    fn note_client(&mut self, client: &Client, verdict: std::result::Result<Passage, &str>) {
        let mut finding = match &verdict {
            Ok(Passage {
                rule: Some(rule), ..
            }) => format!("admitted by the rule {rule}"),
            Ok(_) => "admitted, since it has no rules".into(),
            Err(finding) => (*finding).to_owned(),
        };
        let admits = verdict.is_ok();
        let Passage { rule, exemption } = verdict.unwrap_or_default();
        if let Some(name) = &exemption {
            finding += &format!("; {name} waives the second factor");
        }
        let client = client.name.to_string();
        self.why.clients.push(AtClient {
            client,
            admits,
            rule,
            exemption,
            finding,
        });
    }
}
