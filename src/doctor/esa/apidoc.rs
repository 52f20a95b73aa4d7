//! The paths and keys that we send, beside what the server's own reference has.

use std::collections::BTreeSet;

use crate::doctor::Checklist;
use crate::esa::{Operation, Settings};
use crate::support::columns::Columns;

const MOST_SUGGESTED: usize = 3;
const MAX_WORDS: usize = 50_000;
/// By Jaro and Winkler's measure, of which 1 is the same word.
const LEAST_LIKENESS: f64 = 0.75;

/// What a page holds that could be a path or a key, be it HTML, JSON or plain text.
struct Reference {
    /// Each from its `/auth` or `/manage` on, with no slash at its end.
    paths: BTreeSet<String>,
    words: BTreeSet<String>,
}

impl Reference {
    fn read(page: &str) -> Self {
        let page = page.replace("\\/", "/").replace("&#x2F;", "/");
        let is_in_path =
            |character: char| character.is_ascii_alphanumeric() || "/_-".contains(character);
        let path = |token: &str| {
            let token = format!("/{}", token.trim_matches('/'));
            let start = token.find("/auth/").or_else(|| token.find("/manage/"))?;
            Some(token[start..].to_owned())
        };
        let tokens = || {
            page.split(|character| !is_in_path(character))
                .filter(|token| token.len() > 2)
        };
        let words = tokens()
            .filter(|token| !token.contains('/'))
            .map(String::from);
        Self {
            paths: tokens().filter_map(path).take(MAX_WORDS).collect(),
            words: words.take(MAX_WORDS).collect(),
        }
    }
}

fn last_part(path: &str) -> String {
    path.rsplit('/').next().unwrap_or_default().to_lowercase()
}

fn likeness(ours: &str, theirs: &str) -> f64 {
    let (ours, theirs) = (last_part(ours), last_part(theirs));
    if ours.contains(&theirs) || theirs.contains(&ours) {
        return LEAST_LIKENESS.max(strsim::jaro_winkler(&ours, &theirs));
    }
    strsim::jaro_winkler(&ours, &theirs)
}

/// The page's own spelling, or else the nearest of what it has and we do not use.
type Found<'a> = Result<&'a str, Vec<&'a str>>;

fn look_for<'a>(
    ours: &str,
    theirs: &'a BTreeSet<String>,
    is_candidate: impl Fn(&str) -> bool,
) -> Found<'a> {
    let mut alike = theirs
        .iter()
        .filter(|other| other.eq_ignore_ascii_case(ours));
    if let Some(found) = theirs.get(ours).or_else(|| alike.next()) {
        return Ok(found);
    }
    let mut others: Vec<_> = theirs
        .iter()
        .map(String::as_str)
        .filter(|other| is_candidate(other))
        .collect();
    others.sort_by(|one, other| likeness(ours, other).total_cmp(&likeness(ours, one)));
    others.truncate(MOST_SUGGESTED);
    Err(others)
}

/// Each setting's name, its value, and what the page has of it.
fn findings<'a>(settings: &Settings, reference: &'a Reference) -> Vec<(String, String, Found<'a>)> {
    let mut findings = Vec::new();
    let paths = || {
        settings
            .paths
            .values()
            .map(|path| path.trim_end_matches('/'))
    };
    for (operation, path) in settings.paths.keys().zip(paths()) {
        let side: String = path.split_inclusive('/').take(2).collect();
        let is_candidate = |other: &str| {
            other.starts_with(&side) && !paths().any(|used| used.eq_ignore_ascii_case(other))
        };
        let mut found = look_for(path, &reference.paths, is_candidate);
        // A reference may show an example's name after it.
        if *operation == Operation::Profile
            && let Some(longer) = reference
                .paths
                .iter()
                .find(|other| other.starts_with(&format!("{path}/")))
        {
            found = Ok(longer);
        }
        findings.push((
            format!("paths.{}", operation.name()),
            path.to_owned(),
            found,
        ));
    }
    for (name, key) in &settings.keys {
        let is_used = |other: &str| {
            settings
                .keys
                .values()
                .any(|used| used.eq_ignore_ascii_case(other))
        };
        let is_candidate = |other: &str| likeness(key, other) >= LEAST_LIKENESS && !is_used(other);
        findings.push((
            format!("keys.{name}"),
            key.clone(),
            look_for(key, &reference.words, is_candidate),
        ));
    }
    findings
}

pub fn compare(settings: &Settings, page: Option<&str>, what: &str, list: &Checklist) {
    let reference = Reference::read(page.unwrap_or_default());
    if reference.paths.is_empty() {
        return list
            .add("It has no /apidoc page, so our API paths cannot be compared with its own.");
    }
    let findings = findings(settings, &reference);
    if findings.iter().all(|(.., found)| found.is_ok()) {
        list.ok(what, "its /apidoc has each path and key that we send");
    } else {
        list.warn(
            what,
            "its /apidoc lacks some of what we send; correct those in [esa] if a call fails",
        );
    }
    let row = |(name, ours, found): (String, String, Found<'_>)| {
        let finding = match found {
            Ok(theirs) if theirs == ours => "found".to_owned(),
            Ok(theirs) => format!("found as {theirs}"),
            Err(others) if others.is_empty() => "NOT FOUND".to_owned(),
            Err(others) => format!("NOT FOUND; it has {}", others.join(", ")),
        };
        vec![name, ours, finding]
    };
    let rows: Vec<_> = findings.into_iter().map(row).collect();
    for line in Columns::default().lines(&rows) {
        list.add(format!("  {line}"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_read_from_html_json_and_whole_urls() {
        for page in [
            r#"<td><a href="x">POST auth/v2/Verify</a></td>"#,
            r#"{"url":"\/auth\/v2\/Verify"}"#,
            "curl https://esa.corp.example:8001/auth/v2/Verify/?x=1",
        ] {
            assert_eq!(
                Vec::from_iter(Reference::read(page).paths),
                ["/auth/v2/Verify"]
            );
        }
    }
}
