//! What every step of a login works with.

use std::time::Duration;

use tokio::time::Instant;

use super::{Audit, CertificatePolicy, Policy, Result};
use crate::directory::{Account, Directory};
use crate::esa::{self, Esa};
use crate::guard::{Challenged, DirectoryShare, Guard, Limits, NotSent, Person};

/// One request, at one client.
pub struct Case<'a> {
    pub directory: &'a dyn Directory,
    pub esa: &'a dyn Esa,
    pub certificates: Option<&'a CertificatePolicy>,
    pub limits: &'a Limits,
    pub policy: &'a Policy,
    /// Its name in the client's `devices_file`.
    pub device: Option<&'a str>,
    pub directory_share: &'a DirectoryShare,
    pub guard: &'a Guard<'a>,
    pub audit: &'a mut Audit,
}

impl Case<'_> {
    /// `server` is the one that began this login, if one has.
    pub fn esa_user<'u>(
        &self,
        account: &'u Account,
        server: Option<&'u str>,
    ) -> Result<esa::User<'u>> {
        Ok(esa::User {
            address: self.audit.address,
            ..esa::User::at(server, account.esa_user()?)
        })
    }

    pub fn challenged<'c>(&'c self, name: &'c str) -> Challenged<'c> {
        Challenged {
            client: &self.policy.client,
            device: self.device,
            name,
        }
    }
}

pub fn person_of(account: &Account) -> Person<'_> {
    Person::new(account.entry(), account.esa_user().ok(), &account.digests)
}

/// What a failed call to ESA may have done to the user's phone.
pub fn not_sent(error: &esa::Error) -> NotSent {
    if error.is_about_the_user() {
        NotSent::UserRefused
    } else if error.is_uncertain() {
        NotSent::Perhaps
    } else {
        NotSent::Surely
    }
}

pub async fn timed<T>(total: &mut Duration, call: impl Future<Output = T>) -> T {
    let started = Instant::now();
    let result = call.await;
    *total += started.elapsed();
    result
}
