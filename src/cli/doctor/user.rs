//! `doctor --user`: one person's entry, and a real exchange with ESA that shows the shape of its replies.

use std::sync::Arc;
use std::time::Duration;

use crate::cli::exit::Result;
use crate::cli::terminal;
use crate::config::Config;
use crate::directory::{Account, Directory, NamedGroups, Stores};
use crate::doctor::esa::cure;
use crate::doctor::{Checklist, Report};
use crate::esa::{self, Esa, PushStatus, Texting, Transcript};
use crate::support::text::printable;

pub async fn check(
    config: &Config,
    name: &str,
    list: &mut Checklist,
    report: Option<&mut Report>,
) -> Result<()> {
    say!("");
    let Some(account) = look_up(config, name, list).await? else {
        return Ok(());
    };
    let transcript = Arc::new(Transcript::default());
    let client = esa::client(config.esa.clone(), Some(transcript.clone()))?;
    let user = match account.esa_user() {
        Ok(user) => esa::User::at(None, user),
        Err(error) => {
            list.fail("user", error, "correct esa_name, or the entry");
            return Ok(());
        }
    };
    if !account.name_in_esa.is_own() {
        list.ok("name in ESA", printable(user.name.text()));
    }
    match second_factor(&*client, user, config.limits.push_timeout).await {
        Ok(Finding::Passed(finding)) => {
            list.ok("second factor", finding);
            list.unconfirmed = 0;
        }
        Ok(Finding::Failed { finding, cure }) => list.fail("second factor", finding, cure),
        Err(error) => list.fail("second factor", &error, cure(&error, "Auth")),
    }
    let mut calls = transcript.take();
    calls.dedup_by(|later, earlier| later.path == earlier.path && later.reply == earlier.reply);
    for call in &calls {
        let status = call
            .status
            .map(|status| format!("HTTP {status}, "))
            .unwrap_or_default();
        list.add(format!("{}: {status}{}", call.path, call.reply));
    }
    if let Some(report) = report {
        report.add_real_user_calls(user.name.text(), calls);
    }
    Ok(())
}

async fn look_up(config: &Config, name: &str, list: &mut Checklist) -> Result<Option<Account>> {
    let stores = Stores::new(&config.stores)?;
    let order = config.stores.names();
    if order.is_empty() {
        let name = name.to_owned();
        return Ok(Some(Account {
            name,
            ..Account::default()
        }));
    }
    let account = match stores.find(&order, name, &[]).await {
        Ok(account) => account,
        Err(error) => {
            list.fail(
                "user",
                error,
                "check the name; for an LDAP user, also kind, base_dn, user_filter and domains in [[ldap]]",
            );
            return Ok(None);
        }
    };
    if config.stores.is_upstream(&account.store) {
        let finding = format!(
            "only a login can show whether {} knows this name; run `esa-radius test`",
            account.store
        );
        list.warn("user", finding);
        return Ok(Some(account));
    }
    let entry = format!(
        "{} in the store {} {}",
        account.name, account.store, account.dn
    );
    list.ok("user", printable(entry.trim_end()));
    if let Err(objection) = stores.check_standing(&account).await {
        list.fail(
            "user",
            objection,
            "fix the account in the directory or the local store",
        );
    }
    match stores.groups(&account, &NamedGroups::default()).await {
        Ok(groups) => {
            list.ok("groups", groups.listed.len());
            for store in &groups.denials.unread_stores {
                list.warn("groups", format!("the groups in {store} could not be read"));
            }
            for group in groups.listed {
                say!(
                    "      {}  {}",
                    printable(&group.name),
                    printable(&group.dn.unwrap_or_default())
                );
            }
        }
        Err(error) => list.fail(
            "groups",
            error,
            "check group_base_dn, and what bind_dn may read",
        ),
    }
    Ok(Some(account))
}

/// How an exchange went in which every call was answered.
enum Finding {
    Passed(&'static str),
    Failed {
        finding: &'static str,
        cure: &'static str,
    },
}

async fn second_factor(
    esa: &dyn Esa,
    user: esa::User<'_>,
    push_timeout: Duration,
) -> esa::Result<Finding> {
    let mut started = esa.start(user, Texting::IfNeeded).await?;
    if !started.methods.has_code() && !started.methods.can_push {
        return Ok(Finding::Failed {
            finding: "ESA offers this user nothing",
            cure: "enrol them with `esa-radius esa provision-app` or `provision-sms`",
        });
    }
    loop {
        let user = esa::User {
            server: Some(&started.server),
            ..user
        };
        let prompt = crate::login::Prompts::default().compose("", Some(started.methods));
        let Ok(typed) = terminal::await_secret(&prompt).await else {
            return Ok(Finding::Failed {
                finding: "no code was given",
                cure: "run this at a terminal, or pipe the code in",
            });
        };
        match typed.replace(' ', "").as_str() {
            "sms" => started = esa.start(user, Texting::Requested).await?,
            "push" => return push(esa, user, push_timeout).await,
            code => {
                if esa.verify(user, code).await? {
                    return Ok(Finding::Passed("ESA accepted the code"));
                }
                return Ok(Finding::Failed {
                    finding: "ESA refused the code",
                    cure: "check the code, the clocks, and whether ESA has locked the user",
                });
            }
        }
    }
}

async fn push(esa: &dyn Esa, user: esa::User<'_>, timeout: Duration) -> esa::Result<Finding> {
    let Some(push) = esa.push(user).await? else {
        return Ok(Finding::Failed {
            finding: "ESA sent no push",
            cure: "turn push on for the user in ESA, and check send_push in [esa.keys]",
        });
    };
    say!("      Approve the push on the phone.");
    for _ in 0..=timeout.as_secs() {
        tokio::time::sleep(Duration::from_secs(1)).await;
        match esa.poll(user, &push).await {
            Ok(PushStatus::Waiting) | Err(esa::Error::TooManyRequests { .. }) => {}
            Ok(PushStatus::Approved) => return Ok(Finding::Passed("the push was approved")),
            Ok(PushStatus::Declined | PushStatus::TimedOut) => break,
            Err(error) => return Err(error),
        }
    }
    Ok(Finding::Failed {
        finding: "the push was not approved",
        cure: "try again, and approve it",
    })
}
