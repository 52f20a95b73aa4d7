//! What ESA holds against a person.

use super::{Enquiry, Obstacle, Stage};
use crate::directory::Account;
use crate::esa;
use crate::helpdesk::cure_for;
use crate::helpdesk::people::Lookup;
use crate::login::{Class, Factor, Reason, Refusal};

impl Enquiry<'_> {
    pub(super) async fn check_esa(&mut self, account: &Account, lookups: &[Lookup]) {
        if self.login.directory.totp_secret(account).await.is_some() {
            self.why.notes.push(
                "This user has a break-glass code. While ESA is down it is their second factor, whether or not ESA knows them.".into(),
            );
        }
        let esa = &self.login.esa;
        let user = match account.esa_user() {
            Ok(user) => user,
            Err(error) => return self.add(self.in_directory(Stage::Esa, error, None)),
        };
        let name = user.name.text();
        if !account.name_in_esa.is_own() {
            self.why.notes.push(format!("In ESA this is {name}."));
        }
        let standing = match esa.standing(esa::User::at(None, user)).await {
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
                    .with_command(self.helpdesk.command_for(&["esa", "unlock"], name))
            } else {
                locked("unlock them in ESA's web console")
            });
        }
        let Some(methods) = standing.methods else {
            return;
        };
        let clients = || lookups.iter().flat_map(|lookup| &lookup.clients);
        if methods.is_empty() && !clients().all(|client| client.policy.allow_unenrolled) {
            let obstacle = Obstacle::new(
                Stage::Esa,
                Reason::Unenrolled,
                "the user has no second factor in ESA",
                "enrol them",
            );
            return self.add(
                obstacle.with_command(self.helpdesk.command_for(&["esa", "provision-app"], name)),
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
        let factor_of = |method: &String| match method.as_str() {
            "push" => Factor::Push,
            "sms" => Factor::Sms,
            _ => Factor::Code,
        };
        for client in clients().filter(|_| !methods.is_empty()) {
            if !methods
                .iter()
                .any(|method| client.policy.allows(factor_of(method)))
            {
                let finding = format!("{} allows none of this user's second factors", client.name);
                let cure = "enrol them in one of the client's second_factors";
                self.add(Obstacle::new(
                    Stage::Client,
                    Reason::NoSecondFactor,
                    finding,
                    cure,
                ));
            }
        }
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
                "run doctor to see which back end is failing",
            );
            return self.add(obstacle.with_command(self.helpdesk.command(&["doctor"])));
        }
        let cause = match error {
            esa::Error::WrongCredentials => {
                "that needs Management rights, see management_username".into()
            }
            error => error.to_string(),
        };
        let note = format!("ESA's lock and second factors are not known: {cause}.");
        self.why.notes.push(note);
    }
}
