//! The enrolment page, as someone who has a link may use it.

use std::sync::Arc;
use std::time::Duration;

use super::web::{between, exchange, has_markup};
use crate::enrolment::routes;
use crate::harness::Harness;
use crate::harness::settings::client_section;
use crate::helpdesk::{Delivery, Helpdesk, InviteRequest, Name, Operator};
use crate::support::lock;

/// In an input, it stands for the ticket that the last page had.
const TICKET: u8 = 1;
const MOST_FORMS: usize = 4;
const URL: &str = "http://127.0.0.1:8444";
const PERSON: &str = "newcomer";
const FIRST_CODE: &str = "123456";

/// Each line is a form. ESA makes no app without the password, the link is not spent without the first
/// code, and no page has the input's markup.
pub fn enrolment(data: &[u8]) {
    is_link_spent_by(data);
}

pub(super) fn is_link_spent_by(data: &[u8]) -> bool {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_time().build().expect("a runtime");
    runtime.block_on(post_forms(data))
}

async fn post_forms(data: &[u8]) -> bool {
    let settings = format!(
        "[server]\nreject_delay = '0ms'\n[enrolment]\nlisten = '127.0.0.1:8444'\nurl = '{URL}'\n{}",
        client_section(1, "")
    );
    let harness = Harness::start(&settings, None).await;
    lock(&harness.world.0)
        .unused_codes
        .insert((PERSON.into(), FIRST_CODE.into()));
    let helpdesk = Arc::new(Helpdesk::new(
        &harness.server,
        "config.toml".as_ref(),
        None,
        None,
    ));
    let path = invite(&helpdesk).await;
    let router = routes::all(&helpdesk, Duration::ZERO);
    let page_settings = helpdesk.generation().settings.enrolment.clone();
    let web = &page_settings.expect("an [enrolment] section").web;

    let mut ticket = String::new();
    for line in data.split(|byte| *byte == b'\n').take(MOST_FORMS) {
        let form = Vec::from_iter(line.split(|byte| *byte == TICKET)).join(ticket.as_bytes());
        let head = format!(
            "POST {path} HTTP/1.1\r\nHost: 127.0.0.1:8444\r\nContent-Length: {}\r\n\r\n",
            form.len()
        );
        let page = exchange(&router, web, &[head.as_bytes(), &form].concat()).await;
        assert!(
            page.starts_with("HTTP/1.1 ") && !has_markup(&page),
            "{page}"
        );
        if let Some(shown) = between(&page, "name=\"ticket\" value=\"", '"') {
            ticket = shown.into();
        }
    }
    let link = path.rsplit('/').next().unwrap_or_default();
    let is_spent = helpdesk.invitation_with(link).await.is_none();
    let facts = lock(&harness.world.0);
    assert!(facts.apps_made <= facts.passwords_accepted);
    assert!(!is_spent || (facts.apps_made > 0 && facts.codes_of(PERSON) == 1));
    is_spent
}

/// Returns the link's path.
async fn invite(helpdesk: &Helpdesk) -> String {
    let request = InviteRequest {
        user: Name::typed(PERSON),
        delivery: Delivery::Operator,
        may_replace: false,
        may_repeat: false,
        is_dry_run: false,
    };
    let invited = helpdesk.invite(&request, &Operator::default()).await;
    let link = invited.expect("an invitation").link.expect("a link");
    link.replace(URL, "")
}
