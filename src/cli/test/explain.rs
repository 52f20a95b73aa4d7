//! Saying why a test login ended as it did.

use crate::directory::Account;
use crate::login::{Fit, Membership, Origin, Reason};
use crate::observe::Decision;
use crate::server::Client;
use crate::support::text::{escaped, printable};

pub fn explain(client: &Client, decision: &Decision<'_>) {
    static HAS_SHOWN_ACCOUNT: std::sync::Once = std::sync::Once::new();
    let audit = decision.audit;
    if audit.first_factor.is_some()
        && let Some(account) = audit.account.as_deref()
        && let Some(origin) = decision.origin
    {
        HAS_SHOWN_ACCOUNT.call_once(|| explain_account(client, account, origin));
    }
    if let Some(exemption) = &audit.exemption {
        say!("   exemption: {exemption}");
    }
    explain_reason(decision.reason, decision.detail);
}

pub fn explain_reason(reason: Reason, detail: Option<&str>) {
    let detail = detail.map(|detail| format!(" ({})", escaped(detail)));
    say!(
        "   {}: {}{}",
        reason.name(),
        reason.meaning(),
        detail.unwrap_or_default()
    );
}

pub fn explain_account(client: &Client, account: &Account, origin: &Origin) {
    say!(
        "   user: {} in the store {:?}",
        printable(&account.name),
        account.store
    );
    if let Some(groups) = &account.groups {
        let names: Vec<_> = groups.iter().map(|group| printable(&group.name)).collect();
        say!("   groups: {}", names.join(", "));
    }
    if account.groups.is_some() || !client.policy.needs_groups {
        explain_rules(client, &Membership::of(account, origin.situation()), origin);
    }
}

fn explain_rules(client: &Client, person: &Membership<'_>, origin: &Origin) {
    let mut is_decided = false;
    for rule in client.policy.rules.list() {
        let fit = rule.fit(person);
        let verdict = match fit {
            Fit::Misses(cause) => format!("no match: {cause}"),
            _ if is_decided => "not used: an earlier rule matched".into(),
            Fit::MayMatch(_) => "denies, since its group cannot be read".into(),
            Fit::Lacks(value) => format!("denies, since the login lacks {value}"),
            Fit::Matches if rule.deny => "matched, and denies".into(),
            Fit::Matches => "matched".into(),
        };
        is_decided |= !matches!(fit, Fit::Misses(_));
        say!("   {} ({}): {verdict}", rule.name, rule.who);
    }
    for exemption in &client.policy.exemptions {
        let cause = match exemption.who.mismatch(person) {
            _ if exemption.covers(person, origin.address) => continue,
            Some(cause) => cause,
            None if exemption.has_ended() => "it has ended",
            None => "the user is not in its network",
        };
        say!("   {} ({exemption}): no exemption: {cause}", exemption.name);
    }
}
