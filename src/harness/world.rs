//! A directory and an ESA in memory, which keep a record of every yes that they give.

use std::collections::HashSet;
use std::sync::Mutex;
use std::time::Duration;

use async_trait::async_trait;
use zeroize::Zeroizing;

use crate::directory::{
    self, Account, Directory, Group, LoginName, MsChapResponse, PasswordHashHash,
};
use crate::esa::{self, Esa, Methods, Push, PushStatus, Started, Texting, User};
use crate::support::failover::Health;
use crate::support::lock;

/// `texter` gets codes by text, and `newcomer` has no second factor.
pub const PEOPLE: [&str; 4] = ["alice", "bob", "texter", "newcomer"];

pub fn password_of(person: &str) -> String {
    format!("{person}-password")
}

#[derive(Default)]
pub struct Facts {
    pub delay: Duration,
    pub directory_is_down: bool,
    pub esa_fault: Option<esa::Error>,
    pub unused_codes: HashSet<(String, String)>,
    pub accepted_codes: Vec<(String, String)>,
    pub pushes: Vec<(String, PushStatus)>,
    pub passwords_accepted: usize,
}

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
        match lock(&self.0).directory_is_down {
            true => Err(directory::Error::Unavailable("it is down".into())),
            false => Ok(()),
        }
    }

    async fn reach_esa(&self) -> esa::Result<()> {
        self.pause().await;
        lock(&self.0).esa_fault.clone().map_or(Ok(()), Err)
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
        let name = (PEOPLE.iter())
            .filter(|_| typed.is_within(&["CORP".into()]))
            .find(|person| person.eq_ignore_ascii_case(typed.user));
        let name = name.ok_or(directory::Error::UnknownUser)?.to_string();
        Ok(Account {
            attributes: wanted
                .iter()
                .map(|key| (key.clone(), vec![name.clone()]))
                .collect(),
            store: directory::local::STORE_NAME.into(),
            name,
            ..Account::default()
        })
    }

    async fn check_password(&self, account: &Account, password: &str) -> directory::Result<()> {
        self.reach_directory().await?;
        // As Active Directory does with an empty password.
        if password != password_of(&account.name) && !password.is_empty() {
            return Err(directory::Error::WrongPassword);
        }
        lock(&self.0).passwords_accepted += 1;
        Ok(())
    }

    async fn check_mschap(
        &self,
        _: &Account,
        given: MsChapResponse,
    ) -> directory::Result<PasswordHashHash> {
        if given.response[0] != 1 {
            return Err(directory::Error::WrongPassword);
        }
        lock(&self.0).passwords_accepted += 1;
        Ok(Zeroizing::new([0; 16]))
    }

    async fn groups(&self, account: &Account) -> directory::Result<Vec<Group>> {
        self.reach_directory().await?;
        let name = format!("{}-group", account.name);
        Ok(vec![Group { name, dn: None }])
    }

    async fn totp_secret(&self, _: &Account) -> Option<Zeroizing<Vec<u8>>> {
        None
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
        self.reach_esa().await?;
        let has_app = matches!(user.name, "alice" | "bob");
        Ok(Started {
            methods: Methods {
                app: has_app,
                can_push: has_app,
                texted: user.name == "texter",
                ..Methods::default()
            },
            unenrolled: user.name == "newcomer",
            server: String::new(),
        })
    }

    async fn verify(&self, user: User<'_>, code: &str) -> esa::Result<bool> {
        self.reach_esa().await?;
        let mut facts = lock(&self.0);
        let unused = facts.unused_codes.take(&(user.name.into(), code.into()));
        Ok(unused.map(|code| facts.accepted_codes.push(code)).is_some())
    }

    fn supports_push(&self) -> bool {
        true
    }

    async fn push(&self, user: User<'_>) -> esa::Result<Option<Push>> {
        self.reach_esa().await?;
        let mut facts = lock(&self.0);
        Ok(matches!(user.name, "alice" | "bob").then(|| {
            facts.pushes.push((user.name.into(), PushStatus::Waiting));
            Push {
                id: (facts.pushes.len() - 1).into(),
                server: String::new(),
            }
        }))
    }

    /// An approval is reported for as long as anyone asks, as a real server may do.
    async fn poll(&self, _: User<'_>, push: &Push) -> esa::Result<PushStatus> {
        self.reach_esa().await?;
        let index = push.id.as_u64().expect("an id from this world");
        Ok(lock(&self.0).pushes[index as usize].1)
    }

    async fn is_unenrolled(&self, user: User<'_>) -> esa::Result<bool> {
        self.reach_esa().await?;
        Ok(user.name == "newcomer")
    }

    fn health(&self) -> Vec<Health> {
        Vec::new()
    }

    async fn check_servers(&self) {}
}
