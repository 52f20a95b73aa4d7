//! Whether a login can work against one ESA server.

mod apidoc;
pub mod suggested_settings;

use std::net::SocketAddr;
use std::sync::Arc;

use super::{Checklist, Report};
use crate::config::Config;
use crate::esa::survey::{self, Answer, CallFinding, Generation, Survey, Surveyor};
use crate::esa::{Api, Error, Operation, Transcript};
use crate::login::{Factor, Policy};
use crate::net::connect;
use crate::net::failover::PROBE_NAME;
use crate::support::error::AnyResult;

const USE_THE_LINES: &str = "put the lines below in [esa]";
const COMPARE: &str = "compare [esa.paths] and [esa.keys] with the server's own /apidoc, and send \
    us the file from `esa-radius doctor --report FILE`";

pub fn cure(error: &Error, right: &str) -> String {
    match error {
        Error::Unreachable(error) => error.cure().into(),
        Error::AllDown(_) | Error::Timeout | Error::Broken(_) | Error::Busy | Error::TooManyRequests { .. } => {
            "see whether the server is overloaded, and its own log".into()
        }
        Error::NotTheApi(_) => {
            "check the URL's port, and enable the API in ESA's web console, under Settings > API Credentials".into()
        }
        Error::BadRequest | Error::NoCredentials | Error::WrongCredentials => format!(
            "in ESA's web console, under Settings > API Credentials, check the account and give it {right} rights"
        ),
        Error::ServerFault(_) | Error::Fault(_) => "see ESA's own log".into(),
        Error::UserNotFound => "check that ESA has the user under exactly this name, and in this realm".into(),
        Error::UserLocked | Error::UserRefused(_) => "look the user up in ESA's web console, and unlock them if they are locked".into(),
        Error::Status(_) | Error::BadReply(_) | Error::Unsupported(..) => COMPARE.into(),
    }
}

/// Asks at each address. `None` if the server could be asked at none.
pub async fn judge(
    config: &Config,
    url: &str,
    list: &mut Checklist,
    mut report: Option<&mut Report>,
) -> AnyResult<Option<Survey>> {
    let addresses = match survey::addresses(&config.esa, url).await {
        Ok(addresses) => connect::named(&format!("esa {url}"), addresses),
        Err(error) => {
            list.fail(format!("esa {url}"), &error, cure(&error, "Auth"));
            return Ok(None);
        }
    };
    let mut first = None;
    let mut addresses = addresses.into_iter().peekable();
    while let Some((what, address)) = addresses.next() {
        // This host may well have no route to some, such as those of IPv6.
        if (first.is_some() || addresses.peek().is_some())
            && let Err(error) = connect::tcp(address, config.esa.timeout).await
        {
            list.warn(what, error);
            continue;
        }
        let survey = judge_at(config, url, address, what, list, report.as_deref_mut()).await?;
        first = first.or(survey);
    }
    Ok(first)
}

async fn judge_at(
    config: &Config,
    url: &str,
    address: SocketAddr,
    what: String,
    list: &mut Checklist,
    report: Option<&mut Report>,
) -> AnyResult<Option<Survey>> {
    let transcript = Arc::new(Transcript::default());
    let surveyor = Surveyor::new(&config.esa, url, address, Some(transcript.clone()))?;
    let survey = surveyor.survey().await;
    if let Some(certificate) = surveyor.last_certificate() {
        list.certificate(&what, &certificate, Some(&config.esa.trust));
    }
    match &survey {
        Ok(survey) => Judge {
            config,
            survey,
            what: &what,
            list,
        }
        .run(),
        Err(error) => list.fail(&what, error, cure(error, "Auth")),
    }
    let calls = transcript.take();
    let mut page = None;
    if !matches!(survey, Err(Error::Unreachable(_))) {
        page = surveyor.apidoc().await;
    }
    if survey.is_ok() {
        if let Some(time) = surveyor.time().await {
            list.clock(&what, time);
        }
        apidoc::compare(&config.esa, page.as_deref(), &what, list);
    }
    if let Some(report) = report {
        report.add_server(survey.as_ref().ok(), calls, page);
    }
    Ok(survey.ok())
}

/// Holds the configuration against what one server was found to do.
struct Judge<'a> {
    config: &'a Config,
    survey: &'a Survey,
    what: &'a str,
    list: &'a mut Checklist,
}

impl Judge<'_> {
    fn run(&mut self) {
        let spoken: Vec<_> = [&self.survey.v1, &self.survey.v2]
            .into_iter()
            .filter(|generation| generation.can_work())
            .map(|generation| generation.api.name())
            .collect();
        if !spoken.is_empty() {
            self.list
                .ok(self.what, format!("it speaks {}", spoken.join(" and ")));
        }
        let configured = self.survey.of(self.config.esa.api);
        if self.check_calls(configured) && self.check_unknown_user_status(configured) {
            if self.is_certain(configured) {
                self.list.ok(
                    self.what,
                    "Auth rights work, in every call that a login needs",
                );
            }
            self.check_push(configured);
            self.check_management();
        }
        if self.survey.knows_nobody {
            self.warn_of_registration();
        }
        if configured.api == Api::V2 && (configured.can_work() || self.survey.realms.is_ok()) {
            self.check_realms();
        }
    }

    fn warn_of_registration(&mut self) {
        let mut finding = format!(
            "it knows the made-up user {PROBE_NAME}, so it seems to register unknown users by itself. \
             That one may take a licence seat. It is sent no code, so try one with --user"
        );
        let clients = self.config.server.clients.all();
        if clients.iter().any(|client| client.policy.allow_unenrolled) {
            finding += ". Anyone whom it registers with no method passes unenrolled = \"allow\"";
        }
        self.list.warn(self.what, finding);
    }

    /// Says whether the calls work as they are configured.
    fn check_calls(&mut self, configured: &Generation) -> bool {
        let mut calls = configured.essential_calls();
        let Some(call) = calls.find(|call| !call.at_configured_path.can_work()) else {
            return true;
        };
        let is_all_alike = configured
            .calls
            .iter()
            .all(|call| call.answer == Answer::Missing);
        if is_all_alike && configured.api == Api::V2 && self.survey.realms.is_ok() {
            let finding = "it answers 404 both for an unknown user and for an unknown path";
            self.list.cannot_confirm(self.what, finding);
            return true;
        }
        let (finding, mut cure) = describe(call);
        if is_all_alike && matches!(self.survey.realms, Err(Error::WrongCredentials)) {
            cure += ". A healthy server that gives an empty 404 for an unknown user looks the same: \
                if `doctor --user NAME` logs in, all is well, and Management rights let doctor tell";
        }
        let v2_calls = &self.survey.v2.calls;
        let has_v2_calls = v2_calls
            .iter()
            .any(|call| call.operation != Operation::Start && call.answer != Answer::Missing);
        match self.survey.best() {
            Some(best) if best.api == Api::V1 && configured.api == Api::V2 && has_v2_calls => {
                let cure = format!("{cure}. Or do without push, and {USE_THE_LINES}");
                self.list.fail(self.what, finding, cure);
            }
            Some(best) if best.api != configured.api => self.list.fail(
                self.what,
                format!("with api = \"{}\", {finding}", configured.api.name()),
                format!("set api = \"{}\": {USE_THE_LINES}", best.api.name()),
            ),
            _ => self.list.fail(self.what, finding, cure),
        }
        false
    }

    /// Whether the error for a made-up user is known to be about that user.
    fn is_certain(&self, configured: &Generation) -> bool {
        configured.can_work()
            && configured.unknown_user_status.is_none_or(|status| {
                configured.is_status_certain() && (status < 500 || self.survey.tells_realm_apart)
            })
    }

    /// With a wrong one, a locked user's error passes for an outage, and so opens break-glass.
    fn check_unknown_user_status(&mut self, configured: &Generation) -> bool {
        let Some(status) = configured.unknown_user_status else {
            return true;
        };
        let is_certain = self.is_certain(configured);
        let other_cause = match status {
            403 => {
                "the API password is wrong or the account lacks Auth rights; then check both, and give it Auth rights in ESA's web console"
            }
            500.. => "the server fails every call; then see ESA's own log",
            _ => "it cannot read our keys; then compare [esa.keys] with its /apidoc",
        };
        let finding = format!("it answers HTTP {status} about a made-up user");
        if status != self.config.esa.unknown_user_status {
            let mut cure = format!("set unknown_user_status = {status}");
            if !is_certain {
                cure += &format!(", and confirm with --user. It may also be that {other_cause}");
            }
            self.list.fail(self.what, finding, cure);
            return false;
        }
        if !is_certain {
            self.list.cannot_confirm(
                self.what,
                format!("{finding}, as it also would if {other_cause}"),
            );
        }
        true
    }

    fn check_push(&mut self, configured: &Generation) {
        let mut polls = configured
            .calls
            .iter()
            .filter(|call| call.operation == Operation::CheckPush);
        let Some(poll) = polls.find(|call| !call.at_configured_path.can_work()) else {
            return;
        };
        let (finding, cure) = describe(poll);
        let clients = self.config.server.clients.all();
        let needs_push = |policy: &Policy| {
            policy.mode.needs_push()
                || (policy.second_factors.is_some() && policy.allows(Factor::Push))
        };
        if clients.iter().any(|client| needs_push(&client.policy)) && configured.can_work() {
            self.list
                .fail(self.what, format!("push cannot work: {finding}"), cure);
        } else {
            self.list
                .cannot_confirm(self.what, format!("push may not work: {finding}; {cure}"));
        }
    }

    fn check_management(&mut self) {
        let settings = &self.config.esa;
        let mut outcome = self.survey.profile.clone();
        if settings.api == Api::V2 {
            outcome = self.survey.realms.clone().and(outcome);
        }
        let clients = self.config.server.clients.all();
        let needs_profiles =
            settings.api == Api::V2 && clients.iter().any(|client| client.policy.allow_unenrolled);
        match outcome {
            Ok(()) => self.list.ok(self.what, "Management rights work"),
            Err(error) if settings.management.is_some() => {
                self.list.fail(self.what, &error, cure(&error, "Management"));
            }
            Err(error) if needs_profiles => self.list.fail(
                self.what,
                format!("unenrolled = \"allow\" must read users' profiles, but {error}"),
                "set management_username and management_password to an account with Management rights",
            ),
            Err(Error::WrongCredentials) => {
                self.list.ok(self.what, "no Management rights, which logins do not need");
            }
            Err(error) => self.list.warn(self.what, format!("management calls fail: {error}")),
        }
    }

    fn check_realms(&mut self) {
        let config = self.config;
        let own_realms: Vec<_> = config.stores.realms().collect();
        let mut in_use: Vec<_> = own_realms.iter().copied().flatten().collect();
        if own_realms.is_empty() || own_realms.contains(&None) {
            in_use.push(&config.esa.realm);
        }
        for id in in_use {
            self.check_realm(id);
        }
    }

    fn check_realm(&mut self, id: &str) {
        let cure = "take an id from the lines below or from `esa-radius esa realms`, which need Management \
            rights; for Active Directory it is the domain's GUID";
        if id.is_empty() {
            return self.list.fail(self.what, "v2 needs a `realm`", cure);
        }
        let Ok(realms) = &self.survey.realms else {
            if id != self.config.esa.realm || !self.survey.tells_realm_apart {
                let finding =
                    format!("without Management rights, nothing shows that it has the realm {id}");
                self.list.cannot_confirm(self.what, finding);
            }
            return;
        };
        let Some(realm) = realms
            .iter()
            .find(|realm| realm.id.eq_ignore_ascii_case(id))
        else {
            return self
                .list
                .fail(self.what, format!("it has no realm {id}"), cure);
        };
        if !realm.kind.is_empty() && !realm.kind.eq_ignore_ascii_case(&self.config.esa.realm_type) {
            let finding = format!("the realm {id} is of another type");
            self.list.fail(self.what, finding, USE_THE_LINES);
        }
    }
}

/// What is wrong with a call at its configured path, and the cure.
pub fn describe(call: &CallFinding) -> (String, String) {
    let (trouble, cure) = match &call.at_configured_path {
        Answer::Refused(error) => (format!("fails: {error}"), cure(error, "Auth")),
        Answer::AdmitsAnyone => (
            "accepts a user who does not exist".into(),
            "check that this URL is really ESA".into(),
        ),
        Answer::OtherGeneration => ("gets the other generation's reply".into(), COMPARE.into()),
        _ => ("is not there".into(), COMPARE.into()),
    };
    let finding = format!(
        "the {} call at {} {trouble}",
        call.operation.name(),
        call.configured_path
    );
    if call.answer.can_work() {
        return (finding, format!("it is at {}; {USE_THE_LINES}", call.path));
    }
    (finding, cure)
}
