//! Where on a server the calls of one generation are, if anywhere.

use super::Answer;
use crate::esa::request::nobody;
use crate::esa::response::Response;
use crate::esa::server::Server;
use crate::esa::{Api, Error, Operation, Result, Settings};

/// Other paths at which a call may be, beside the usual one.
fn candidates(api: Api, operation: Operation) -> &'static [&'static str] {
    match (api, operation) {
        (Api::V1, Operation::Start) => {
            &["/auth/v1/start2fa", "/auth/v1/StartTwoFactorAuthentication"]
        }
        (Api::V2, Operation::CheckPush) => &["/auth/v2/CheckPushChallenge"],
        _ => &[],
    }
}

/// One of the calls that a login needs.
pub struct CallFinding {
    pub operation: Operation,
    pub configured_path: String,
    pub at_configured_path: Answer,
    /// The first path that works, or else the configured one.
    pub path: String,
    pub answer: Answer,
    pub is_at_usual_path: bool,
}

/// What a server does with the login calls of one generation.
pub struct Generation {
    pub api: Api,
    pub calls: Vec<CallFinding>,
    /// v2's status for the made-up user.
    pub unknown_user_status: Option<u16>,
}

impl Generation {
    pub(super) async fn find(
        server: &Server,
        settings: &Settings,
        no_such_call: &Response,
    ) -> Result<Self> {
        let mut calls = Vec::new();
        for &(operation, usual) in settings.api.paths() {
            let request = match operation {
                Operation::Start | Operation::Authenticate => {
                    settings.about_nobody(operation, None)
                }
                Operation::CheckPush => settings.check_push(nobody(None), "0".into()),
                _ => continue,
            };
            let answer = Answer::to(server, settings, &request, no_such_call).await?;
            let mut call = CallFinding {
                operation,
                configured_path: request.path.clone(),
                at_configured_path: answer.clone(),
                path: request.path.clone(),
                answer,
                is_at_usual_path: request.path == usual,
            };
            for &path in [usual].iter().chain(candidates(settings.api, operation)) {
                if call.answer.can_work() || path == request.path {
                    continue;
                }
                let answer = Answer::to(server, settings, &request.at(path), no_such_call).await?;
                if answer.can_work() {
                    call.path = path.to_owned();
                    call.answer = answer;
                    call.is_at_usual_path = path == usual;
                }
            }
            calls.push(call);
        }
        Ok(Self::settle_statuses(settings.api, calls))
    }

    /// One status must stand for an unknown user in every call. Another is a refusal of that call,
    /// as 400 is of a wrong key. A poll may also be refused for its made-up challenge.
    fn settle_statuses(api: Api, mut calls: Vec<CallFinding>) -> Self {
        let status_of = |call: &CallFinding| match call.answer {
            Answer::ErrorStatus { status, .. } => Some(status),
            _ => None,
        };
        let unknown_user_status = calls
            .iter()
            .filter(|call| call.operation != Operation::CheckPush)
            .filter_map(status_of)
            .min_by_key(|status| *status == 400);
        for call in &mut calls {
            if let Some(status) = status_of(call)
                && Some(status) != unknown_user_status
                && (call.operation != Operation::CheckPush || status == 400)
            {
                call.answer = Answer::Refused(Error::of_status(api, status));
                if call.path == call.configured_path {
                    call.at_configured_path = call.answer.clone();
                }
            }
        }
        Self {
            api,
            calls,
            unknown_user_status,
        }
    }

    /// The calls without which nobody logs in.
    pub fn essential_calls(&self) -> impl Iterator<Item = &CallFinding> {
        self.calls
            .iter()
            .filter(|call| call.operation != Operation::CheckPush)
    }

    /// With the right paths.
    pub fn can_work(&self) -> bool {
        self.essential_calls().all(|call| call.answer.can_work())
    }

    pub(super) fn got_the_other_generations_reply(&self) -> bool {
        self.calls
            .iter()
            .any(|call| call.at_configured_path == Answer::OtherGeneration)
    }

    /// False where the status for an unknown user could as well be a refusal of every request.
    pub fn is_status_certain(&self) -> bool {
        self.essential_calls().all(|call| match call.answer {
            Answer::ErrorStatus {
                is_about_the_request,
                ..
            } => is_about_the_request,
            _ => true,
        })
    }
}
