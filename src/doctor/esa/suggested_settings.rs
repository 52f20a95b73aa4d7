//! The `[esa]` lines that fit a server.

use crate::doctor::Checklist;
use crate::esa::survey::{Generation, Realm, Survey};
use crate::esa::{Api, Settings};
use crate::support::text::printable;

const MAX_REALMS_SHOWN: usize = 20;

pub fn show(configured: &Settings, survey: &Survey, list: &Checklist) {
    let Some(best) = survey.best() else {
        return;
    };
    let lead = match (configured.api, best.api) {
        (Api::V1, Api::V2) => {
            "These [esa] lines fit this server. v2 is the safer choice here, and has push:"
        }
        (Api::V2, Api::V1) => {
            "These [esa] lines fit this server, in place of realm and v2's other settings:"
        }
        _ => "These [esa] lines fit this server:",
    };
    list.add(lead);
    for line in fitting(configured, survey, best) {
        list.add(format!("  {line}"));
    }
}

pub fn fitting(configured: &Settings, survey: &Survey, generation: &Generation) -> Vec<String> {
    let mut lines = vec![format!("api = \"{}\"", generation.api.name())];
    if generation.api == Api::V2 {
        match &survey.realms {
            Ok(realms) => lines.extend(realm_lines(configured, realms)),
            Err(_) if !configured.realm.is_empty() => lines.push(format!("realm = {}", quoted(&configured.realm))),
            Err(_) => lines.push(
                "# realm = \"...\"    # the domain's GUID; with Management rights, doctor lists the realms".into(),
            ),
        }
    }
    if let Some(status) = generation.unknown_user_status {
        lines.push(format!("unknown_user_status = {status}"));
    }
    let moved: Vec<_> = generation
        .calls
        .iter()
        .filter(|call| call.answer.can_work() && !call.is_at_usual_path)
        .map(|call| format!("{} = {}", call.operation.name(), quoted(&call.path)))
        .collect();
    if !moved.is_empty() {
        lines.push(format!("paths = {{ {} }}", moved.join(", ")));
    }
    lines
}

/// The configured realm, or else the one with the most users, and the others as comments.
fn realm_lines(configured: &Settings, realms: &[Realm]) -> Vec<String> {
    let mut realms = realms.to_vec();
    realms.sort_by_key(|realm| {
        let is_configured = realm.id.eq_ignore_ascii_case(&configured.realm);
        std::cmp::Reverse((is_configured, realm.users))
    });
    let mut lines = Vec::new();
    for (index, realm) in realms.iter().take(MAX_REALMS_SHOWN).enumerate() {
        let mark = if index == 0 { "" } else { "# " };
        let users = realm
            .users
            .map(|count| format!(", {count} users"))
            .unwrap_or_default();
        lines.push(format!(
            "{mark}realm = {}    # {}{users}",
            quoted(&realm.id),
            printable(&realm.name)
        ));
        if index == 0 && !realm.kind.is_empty() && realm.kind != configured.realm_type {
            lines.push(format!("realm_type = {}", quoted(&realm.kind)));
        }
    }
    lines
}

fn quoted(text: &str) -> toml::Value {
    printable(text).into()
}
