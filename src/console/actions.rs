//! What an operator's buttons do.

use hyper::StatusCode;

use super::Result;
use super::pages::{Notice, Page, person_path};
use super::response::{Problem, Response};
use super::visits::Role;
use crate::directory::Account;
use crate::helpdesk::{Operator, Target, Unblocked};
use crate::observe::Action;
use crate::support::text::printable;

impl Page<'_> {
    pub(super) async fn act(&self, path: &[&str]) -> Result<Response> {
        match *path {
            ["people", name, "unblock"] => {
                self.permit("unblock", Some(name))?;
                let notice = self.unblock(Target::User(name.into())).await?;
                Ok(self.go_on_to(&person_path(name), notice))
            }
            ["unblock"] => {
                self.permit("unblock", None)?;
                let address = self.request.form.text("address");
                let notice = self.unblock(Target::Address(address.into())).await?;
                Ok(self.go_on_to("/", notice))
            }
            ["people", name, "unlock"] => {
                self.permit("unlock", Some(name))?;
                Ok(self.go_on_to(&person_path(name), self.unlock(name).await?))
            }
            ["people", name, "enrol"] => {
                self.permit("enrol", Some(name))?;
                self.enrol(name).await
            }
            _ => Err(Problem::not_found()),
        }
    }

    pub(super) fn operator(&self) -> Operator {
        Operator {
            name: self.visitor.name.clone(),
            sudo_user: None,
            source: Some(self.request.connection.peer),
        }
    }

    /// A viewer's try is audited too.
    fn permit(&self, action: &str, name: Option<&str>) -> Result<()> {
        if self.visitor.role == Role::Operator {
            return Ok(());
        }
        let account = name.map(|name| Account {
            name: printable(name),
            ..Account::default()
        });
        self.operator().record(&Action {
            name: "action refused",
            account: account.as_ref(),
            error: Some(&format!("a viewer may not {action}")),
            ..Action::default()
        });
        Err(only_for_operators())
    }

    fn go_on_to(&self, path: &str, notice: Notice) -> Response {
        self.console.visits.leave_notice(self.cookie, notice);
        Response::redirect(path)
    }

    async fn unblock(&self, target: Target) -> Result<Notice> {
        let operator = self.operator();
        let asking = self
            .console
            .ask(|helpdesk| async move { helpdesk.unblock(&target, &operator).await });
        Ok(match asking.await? {
            Ok(Unblocked {
                is_shared: Some(false),
                name,
                ..
            }) => Notice::Failed(format!(
                "Redis is lost, so {name} is unblocked only on this server. Do it again when Redis is back."
            )),
            Ok(unblocked) => Notice::Done(format!("{} is unblocked.", unblocked.name)),
            Err(cause) => Notice::Failed(format!("Nothing was changed: {cause}.")),
        })
    }

    async fn unlock(&self, name: &str) -> Result<Notice> {
        let operator = self.operator();
        let typed = name.to_owned();
        let asking = self
            .console
            .ask(|helpdesk| async move { helpdesk.unlock(&typed, &operator).await });
        Ok(match asking.await? {
            Ok(()) => Notice::Done(format!("{name} is unlocked in ESA.")),
            Err(cause) => Notice::Failed(format!("{name} was not unlocked: {cause}.")),
        })
    }

    async fn enrol(&self, name: &str) -> Result<Response> {
        if self.request.form.get("confirmed").is_none() {
            return self.confirm_enrolment(name);
        }
        let operator = self.operator();
        let typed = name.to_owned();
        let asking = self
            .console
            .ask(|helpdesk| async move { helpdesk.enrol(&typed, &operator).await });
        Ok(match asking.await? {
            Ok(url) => self.enrolled(name, &url),
            Err(cause) => self.go_on_to(
                &person_path(name),
                Notice::Failed(format!("{name} was not enrolled: {cause}.")),
            ),
        })
    }
}

pub fn only_for_operators() -> Problem {
    Problem::new(
        StatusCode::FORBIDDEN,
        "Only an operator may do that",
        "Your account may look, and change nothing.",
    )
}
