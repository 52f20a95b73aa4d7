//! `doctor` and `check` speak of settings. Someone who is answering questions has seen none, so here they get the questions' words.

use crate::cli::doctor::print_finding;
use crate::doctor::{Checklist, Finding};

/// The longer phrases come first.
const WORDS: &[(&str, &str)] = &[
    (
        "check kind, base_dn, user_filter and name_attribute, and what bind_dn may read",
        "check where the users are, and what the account may read",
    ),
    ("correct base_dn and group_base_dn", "correct the base DN"),
    ("base_dn or group_base_dn", "the base DN"),
    ("base_dn or user_filter", "the base DN"),
    (
        "bind_dn and bind_password",
        "the account's name and password",
    ),
    ("set ca_file to", "give the file of"),
    ("put it in pin_sha256", "trust just this certificate"),
    ("or raise `timeout`", "and try again"),
    ("name the servers in `urls`", "name one controller"),
    (
        "take an id from the lines below or from `esa-radius esa realms`, which need Management rights",
        "give the account Management rights, and the realm is found for you",
    ),
    (
        "set api = \"v2\" in [esa], or choose another mode",
        "this kind of device needs it",
    ),
    (
        "correct the name, let bind_dn read the group, give its domain a store, or take it out of the rule",
        "correct the name, or let the account read the group",
    ),
    (
        "a list of addresses, as in [\"noc@corp.example\"]",
        "an address, as in noc@corp.example",
    ),
    ("and let bind_dn read them", "or let the account read it"),
    ("no store has the group", "no directory has the group"),
    ("bind_dn", "the account"),
    ("bind_password", "the account's password"),
    ("base_dn", "the base DN"),
    ("group_base_dn", "the base DN"),
    ("user_filter", "the search"),
    ("name_attribute", "their usual name"),
    ("ca_file", "the authority's file"),
    ("pin_sha256", "the trusted fingerprint"),
    ("esa_name", "the name in ESA"),
    ("certificate_name", "its certificate's name"),
    ("`urls`", "the server"),
    ("`url`", "the server"),
    ("`domain`", "the domain"),
    ("`addresses`", "the address"),
    ("`realm`", "realm"),
    ("`group`", "the group"),
    ("`operators`", "the group"),
    ("`hosts`", "the name"),
    ("`webhook`", "the webhook"),
    ("`mail`", "the recipient"),
    ("`from`", "the sender"),
];

pub fn plain(text: &str) -> String {
    let is_in_a_name =
        |next: Option<char>| next.is_some_and(|next| next == '_' || next.is_alphanumeric());
    let mut text = text.to_owned();
    for (setting, words) in WORDS {
        let found = text
            .rmatch_indices(setting)
            .map(|(start, _)| start..start + setting.len());
        for place in Vec::from_iter(found) {
            if !is_in_a_name(text[..place.start].chars().next_back())
                && !is_in_a_name(text[place.end..].chars().next())
            {
                text.replace_range(place, words);
            }
        }
    }
    text
}

/// One that prints each finding as it is made.
pub fn checklist() -> Checklist {
    Checklist::new(|mut finding| {
        // The only rule is the one that a group is tried with.
        if let Finding::Failure { subject, .. } | Finding::Warning { subject, .. } = &mut finding
            && subject.starts_with("client ")
        {
            *subject = "group".into();
        }
        match &mut finding {
            Finding::Failure { text, cure, .. } => (*text, *cure) = (plain(text), plain(cure)),
            Finding::Ok { text, .. } | Finding::Warning { text, .. } => *text = plain(text),
            // These are lines to copy into a configuration, which `init` does by itself.
            Finding::Detail(_) => return,
        }
        print_finding(finding);
    })
}
