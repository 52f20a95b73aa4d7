//! `[limits]`

use super::reader::{Node, Result, Section};
use super::values::{millis, seconds};
use crate::login::Limits;

pub const KEYS: &[&str] = &[
    "password_failures",
    "spray_names",
    "code_failures",
    "texts",
    "pushes",
    "window",
    "challenge_timeout",
    "code_tries",
    "challenges_per_user",
    "push_timeout",
    "pushes_waiting",
    "challenges",
    "in_flight",
    "eap_conversations",
];

/// The whole section, which three parts of the server draw on.
pub struct AllLimits {
    pub login: Limits,
    pub challenges: usize,
    pub in_flight: usize,
    pub eap_conversations: usize,
}

pub fn read(root: &Section<'_>) -> Result<AllLimits> {
    let section = root.subsection("limits", KEYS)?;
    let count = |node: Node<'_>| node.number(1..=1_000_000u32);
    let size = |node: Node<'_>| node.number(1..=1_000_000usize);
    let time = |most| move |node: Node<'_>| node.duration(millis(100)..=seconds(most));
    let usual = Limits::default();
    Ok(AllLimits {
        login: Limits {
            password_failures: section.or("password_failures", usual.password_failures, count)?,
            spray_names: section.or("spray_names", usual.spray_names, |n| n.number(0..=1000))?,
            code_failures: section.or("code_failures", usual.code_failures, count)?,
            texts: section.or("texts", usual.texts, count)?,
            pushes: section.or("pushes", usual.pushes, count)?,
            window: section.or("window", usual.window, time(24 * 3600))?,
            challenge_timeout: section.or(
                "challenge_timeout",
                usual.challenge_timeout,
                time(3600),
            )?,
            code_tries: section.or("code_tries", usual.code_tries, |n| n.number(1..=5))?,
            challenges_per_user: section.or(
                "challenges_per_user",
                usual.challenges_per_user,
                count,
            )?,
            // ESA itself gives a push 150 s.
            push_timeout: section.or("push_timeout", usual.push_timeout, time(150))?,
            pushes_waiting: section.or("pushes_waiting", usual.pushes_waiting, size)?,
        },
        challenges: section.or("challenges", 200_000, size)?,
        in_flight: section.or("in_flight", 4096, size)?,
        eap_conversations: section.or("eap_conversations", 8192, size)?,
    })
}
