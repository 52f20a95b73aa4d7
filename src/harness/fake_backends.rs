//! A directory and an ESA in memory, which keep a record of every yes that they give.

use std::collections::HashSet;
use std::sync::Mutex;
use std::time::Duration;

use async_trait::async_trait;
use tokio::time::Instant;
use zeroize::Zeroizing;

use super::settings::UPSTREAM;
use crate::directory::upstream::UpstreamAccept;
use crate::directory::upstream::verdict::Reply;
use crate::directory::{
    self, Account, Circumstances, Directory, Flaw, Group, GroupKey, Groups, Lapse, LateAnswer,
    LoginName, MsChapAccepted, NamedGroups, NotChanged, Standing, Voucher,
};
use crate::esa::{self, Esa, Methods, Push, PushStatus, Started, Texting, User};
use crate::net::failover::Health;
use crate::person::LogonName;
use crate::pki::HolderName;
use crate::radius::dictionary::Dictionary;
use crate::radius::{Builder, code};
use crate::support::{lock, mschapv2};

/// `texter` gets codes by text, `newcomer` has no second factor, and `outcast` is in the group
/// `banned`. `alice` has a break-glass secret. An upstream checks the password of `remote`, and
/// that of `lapsed` has expired.
pub const PEOPLE: [&str; 7] = [
    "alice", "bob", "texter", "newcomer", "outcast", "remote", "lapsed",
];
/// The only one that the policy allows.
pub const NEW_PASSWORD: &str = "a-new-password";
/// What the upstream's Accept has as its Tunnel-Password.
pub const UPSTREAM_VALUE: &str = "from-upstream";
/// How long after a login has given up a slow directory answers.
const LATE_BY: Duration = Duration::from_secs(1);

/// How the directory misbehaves.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub enum DirectoryFault {
    #[default]
    None,
    Down,
    /// Nobody's groups include `banned`, and the directory says that it cannot read that group.
    HidesBanned,
    SlowToRefuse,
    SlowToAnswer,
}

/// A password that reached the directory.
pub struct Bind {
    pub person: String,
    pub was_right: bool,
    pub at: Instant,
}

pub const STORE: &str = "corp";

pub fn password_of(person: &str) -> String {
    format!("{person}-password")
}

pub fn sid_of(person: &str) -> String {
    format!("S-1-5-{person}")
}

/// How the back ends behave now, and what they have said.
#[derive(Default)]
pub struct Facts {
    pub delay: Duration,
    pub directory_fault: DirectoryFault,
    pub esa_fault: Option<esa::Error>,
    /// ESA gives this error about alice, and works for everyone else.
    pub esa_fault_about_alice: Option<esa::Error>,
    pub esa_was_found_down: bool,
    pub binds: Vec<Bind>,
    pub unused_codes: HashSet<(String, String)>,
    pub accepted_codes: Vec<(String, String)>,
    pub pushes: Vec<(String, PushStatus)>,
    pub passwords_accepted: usize,
    pub apps_made: usize,
    /// How many second factors of the person ESA had confirmed at each change.
    pub changes: Vec<usize>,
    /// How often bob has changed his password elsewhere.
    pub bobs_changes: u8,
}

impl Facts {
    pub fn changes_of(&self, person: &str) -> u8 {
        if person == "bob" {
            self.bobs_changes
        } else {
            0
        }
    }

    pub fn password_of(&self, person: &str) -> String {
        password_of(person) + &"!".repeat(self.changes_of(person).into())
    }

    pub fn codes_of(&self, person: &str) -> usize {
        self.accepted_codes
            .iter()
            .filter(|(owner, _)| owner == person)
            .count()
    }

    pub fn approvals_of(&self, person: &str) -> usize {
        let approved = (person.to_owned(), PushStatus::Approved);
        self.pushes.iter().filter(|push| **push == approved).count()
    }
}

/// Only a signed reply makes one.
fn upstream_accept() -> UpstreamAccept {
    let secret = &UPSTREAM.secret;
    let mut packet = Builder::new(code::ACCESS_ACCEPT, 0, [0; 16], secret, true);
    let attribute = Dictionary::built_in().attribute_type("Tunnel-Password");
    let attribute = attribute
        .and_then(|kind| kind.encode(UPSTREAM_VALUE))
        .expect("a built-in attribute");
    packet.push_attribute(&attribute).expect("a short value");
    let reply = Reply::verify(&packet.finish_reply(), [0; 16], secret).expect("our own reply");
    reply
        .accept(&UPSTREAM, &LogonName::default())
        .expect("an Accept")
}

/// Both back ends.
#[derive(Default)]
pub struct World(pub Mutex<Facts>);

impl World {
    async fn pause(&self) {
        let delay = lock(&self.0).delay;
        if delay > Duration::ZERO {
            tokio::time::sleep(delay).await;
        }
    }

    async fn reach_directory(&self) -> directory::Result<()> {
        self.pause().await;
        if lock(&self.0).directory_fault == DirectoryFault::Down {
            return Err(directory::Error::Unavailable("it is down".into()));
        }
        Ok(())
    }

    async fn reach_esa(&self, about: &str) -> esa::Result<()> {
        self.pause().await;
        let mut facts = lock(&self.0);
        if let Some(fault) = facts.esa_fault.clone() {
            facts.esa_was_found_down = true;
            return Err(fault);
        }
        match &facts.esa_fault_about_alice {
            Some(fault) if about == "alice" => Err(fault.clone()),
            _ => Ok(()),
        }
    }
}

#[async_trait]
impl Directory for World {
    /// Each wanted attribute holds the person's name, so that a reply can say whom it admits.
    async fn find(
        &self,
        _: &[String],
        name: &str,
        wanted: &[String],
    ) -> directory::Result<Account> {
        self.reach_directory().await?;
        let typed = LoginName::parse(name);
        let name = PEOPLE
            .iter()
            .filter(|_| typed.is_within(&["CORP".into()]))
            .find(|person| person.eq_ignore_ascii_case(typed.user));
        let name = name.ok_or(directory::Error::UnknownUser)?.to_string();
        Ok(Account {
            attributes: wanted
                .iter()
                .map(|key| (key.clone(), vec![name.clone()]))
                .collect(),
            store: STORE.into(),
            password_stamp: "x".repeat(lock(&self.0).changes_of(&name).into()),
            name,
            ..Account::default()
        })
    }

    async fn find_holder(
        &self,
        stores: &[String],
        name: &HolderName,
        wanted: &[String],
    ) -> directory::Result<Account> {
        let (before_domain, _) = name.text().split_once(['@', '.']).unwrap_or_default();
        let account = self.find(stores, before_domain, wanted).await?;
        Ok(Account {
            sid: Some(sid_of(&account.name)),
            is_computer: name.is_of_a_computer(),
            ..account
        })
    }

    async fn find_bound(
        &self,
        _: &[String],
        _: directory::Binding<'_>,
        _: &[String],
    ) -> directory::Result<Account> {
        Err(directory::Error::UnknownUser)
    }

    async fn check_password(
        &self,
        account: &Account,
        password: &str,
        circumstances: &Circumstances<'_>,
    ) -> directory::Result<Voucher> {
        self.reach_directory().await?;
        // As Active Directory does with an empty password.
        let mut facts = lock(&self.0);
        let is_new =
            account.name == "lapsed" && password == NEW_PASSWORD && !facts.changes.is_empty();
        let was_right =
            password == facts.password_of(&account.name) || password.is_empty() || is_new;
        facts.binds.push(Bind {
            person: account.name.clone(),
            was_right,
            at: Instant::now(),
        });
        let is_slow = match facts.directory_fault {
            DirectoryFault::SlowToAnswer => true,
            DirectoryFault::SlowToRefuse => !was_right,
            _ => false,
        };
        if is_slow {
            return Err(directory::Error::Unanswered {
                cause: "no answer in time".into(),
                late: LateAnswer::new(async move {
                    tokio::time::sleep(LATE_BY).await;
                    was_right
                }),
            });
        }
        if !was_right {
            return Err(directory::Error::WrongPassword);
        }
        facts.passwords_accepted += 1;
        match account.name.as_str() {
            "remote" => Ok(Voucher::Upstream(upstream_accept())),
            // It lapses anew, so that one history can have several changes.
            "lapsed" if !is_new && circumstances.may_change_password => {
                Ok(Voucher::Lapsed(Lapse::Expired))
            }
            "lapsed" if !is_new => Err(directory::Error::PasswordExpired),
            _ => Ok(Voucher::Store),
        }
    }

    async fn check_mschap(
        &self,
        account: &Account,
        given: &mschapv2::Response,
        _: &Circumstances<'_>,
    ) -> directory::Result<MsChapAccepted> {
        let mut facts = lock(&self.0);
        let was_right = given.nt_response[0] == 1 + facts.changes_of(&account.name);
        facts.binds.push(Bind {
            person: account.name.clone(),
            was_right,
            at: Instant::now(),
        });
        if !was_right {
            return Err(directory::Error::WrongPassword);
        }
        facts.passwords_accepted += 1;
        Ok(given.success(&[0; 16]).into())
    }

    async fn change_password(
        &self,
        account: &Account,
        old: &str,
        new: &str,
    ) -> Result<(), NotChanged> {
        self.reach_directory().await?;
        assert!(account.name == "lapsed" && old == password_of("lapsed"));
        if new != NEW_PASSWORD {
            return Err(NotChanged::Refused(Flaw::Unstated));
        }
        let mut facts = lock(&self.0);
        let confirmed = facts.codes_of("lapsed") + facts.approvals_of("lapsed");
        facts.changes.push(confirmed);
        match facts.directory_fault {
            DirectoryFault::SlowToAnswer => Err(NotChanged::Unknown("no answer in time".into())),
            _ => Ok(()),
        }
    }

    fn can_change_password(&self, _: &Account, _: &directory::Error) -> bool {
        false
    }

    async fn check_standing(&self, _: &Account) -> directory::Result<Standing> {
        self.reach_directory().await?;
        Ok(Standing::Good)
    }

    async fn has_ended(&self, _: &Account) -> directory::Result<bool> {
        self.reach_directory().await.map(|()| false)
    }

    async fn lacks_group(&self, _: &str, _: &GroupKey) -> directory::Result<bool> {
        self.reach_directory().await.map(|()| false)
    }

    fn knows_accounts(&self, _: &str) -> bool {
        true
    }

    async fn groups(&self, account: &Account, named: &NamedGroups) -> directory::Result<Groups> {
        self.reach_directory().await?;
        let mut names = vec![format!("{}-group", account.name)];
        let mut denials = named.no_denials();
        if lock(&self.0).directory_fault == DirectoryFault::HidesBanned {
            denials.unreadable.push(GroupKey::parse("banned"));
        } else if account.name == "outcast" {
            names.push("banned".into());
        }
        let listed = names
            .into_iter()
            .map(|name| Group { name, dn: None })
            .collect();
        Ok(Groups { listed, denials })
    }

    async fn roster(&self, _: Option<&GroupKey>) -> directory::Roster {
        let mut roster = directory::Roster::default();
        for name in PEOPLE {
            roster
                .people
                .extend(
                    self.find(&[], name, &[])
                        .await
                        .map(|account| directory::Listing {
                            account,
                            ..Default::default()
                        }),
                );
        }
        roster
    }

    async fn totp_secret(&self, account: &Account) -> Option<Zeroizing<Vec<u8>>> {
        (account.name == "alice").then(|| vec![7; 20].into())
    }

    async fn decoy(&self, _: &[String]) {}

    fn health(&self) -> Vec<Health> {
        Vec::new()
    }

    async fn check_servers(&self) {}
}

#[async_trait]
impl Esa for World {
    async fn start(&self, user: User<'_>, _: Texting) -> esa::Result<Started> {
        self.reach_esa(user.name.text()).await?;
        let has_app = matches!(
            user.name.text(),
            "alice" | "bob" | "outcast" | "remote" | "lapsed"
        );
        Ok(Started {
            methods: Methods {
                app: has_app,
                can_push: has_app,
                texted: user.name.text() == "texter",
                ..Methods::default()
            },
            unenrolled: user.name.text() == "newcomer",
            server: String::new(),
        })
    }

    async fn verify(&self, user: User<'_>, code: &str) -> esa::Result<bool> {
        self.reach_esa(user.name.text()).await?;
        let mut facts = lock(&self.0);
        let unused = facts
            .unused_codes
            .take(&(user.name.text().into(), code.into()));
        Ok(unused.map(|code| facts.accepted_codes.push(code)).is_some())
    }

    fn supports_push(&self) -> bool {
        true
    }

    async fn push(&self, user: User<'_>) -> esa::Result<Option<Push>> {
        self.reach_esa(user.name.text()).await?;
        let mut facts = lock(&self.0);
        Ok(
            matches!(user.name.text(), "alice" | "bob" | "lapsed").then(|| {
                facts
                    .pushes
                    .push((user.name.text().into(), PushStatus::Waiting));
                Push {
                    id: (facts.pushes.len() - 1).into(),
                    address: None,
                    server: String::new(),
                }
            }),
        )
    }

    /// An approval is reported for as long as anyone asks, as a real server may do.
    async fn poll(&self, user: User<'_>, push: &Push) -> esa::Result<PushStatus> {
        self.reach_esa(user.name.text()).await?;
        let index = push.id.as_u64().expect("an id from this world");
        Ok(lock(&self.0).pushes[index as usize].1)
    }

    async fn is_unenrolled(&self, user: User<'_>) -> esa::Result<bool> {
        self.reach_esa(user.name.text()).await?;
        Ok(user.name.text() == "newcomer")
    }

    async fn standing(&self, user: User<'_>) -> esa::Result<esa::Standing> {
        self.reach_esa(user.name.text()).await?;
        Ok(esa::Standing {
            methods: (user.name.text() == "newcomer").then(Vec::new),
            ..esa::Standing::default()
        })
    }

    async fn has_working_server(&self, _: Option<&str>) -> bool {
        self.reach_esa("nobody").await.is_ok()
    }

    fn health(&self) -> Vec<Health> {
        Vec::new()
    }

    async fn check_servers(&self) {}
}
