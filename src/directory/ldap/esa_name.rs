//! `esa_name`: who an entry is to ESA.

use super::entry::Entry;
use crate::directory::NameInEsa;
use crate::person::LogonDomain;

#[derive(Clone, PartialEq)]
enum Part {
    Text(String),
    Attribute(String),
    Domain,
}

/// Text with attributes and `{domain}` in braces.
#[derive(Clone)]
pub struct EsaNameTemplate(Vec<Part>);

impl EsaNameTemplate {
    /// `None` unless it names an attribute, without which everyone would be one user.
    pub fn parse(written: &str) -> Option<Self> {
        let mut pieces = written.split('{');
        let mut parts = vec![Part::Text(pieces.next()?.to_owned())];
        for piece in pieces {
            let (name, text) = piece.split_once('}')?;
            if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-') {
                return None;
            }
            if name.eq_ignore_ascii_case("domain") {
                parts.push(Part::Domain);
            } else {
                parts.push(Part::Attribute(name.to_owned()));
            }
            parts.push(Part::Text(text.to_owned()));
        }
        let template = Self(parts);
        let is_balanced = written.matches('{').count() == written.matches('}').count();
        (is_balanced && template.attributes().next().is_some()).then_some(template)
    }

    pub fn attributes(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|part| match part {
            Part::Attribute(name) => Some(name.as_str()),
            _ => None,
        })
    }

    pub fn has_domain(&self) -> bool {
        self.0.contains(&Part::Domain)
    }

    pub(super) fn fill(&self, entry: &Entry, domain: &LogonDomain) -> NameInEsa {
        let mut name = String::new();
        for part in &self.0 {
            let value = match part {
                Part::Text(text) => Ok(text.as_str()),
                Part::Attribute(attribute) => only_value(entry, attribute),
                Part::Domain => domain
                    .name
                    .as_deref()
                    .ok_or("its domain has no name".into()),
            };
            match value {
                Ok(value) => name += value,
                Err(cause) => return NameInEsa::Missing(cause),
            }
        }
        NameInEsa::Other(name)
    }
}

/// Of several, a guess could be another person's name.
fn only_value<'a>(entry: &'a Entry, attribute: &str) -> Result<&'a str, String> {
    let mut values: Vec<_> = entry.texts(attribute).collect();
    if values.len() > 1 {
        values.retain(|value| entry.is_named_by(attribute, value));
        if values.is_empty() {
            return Err(format!("it has several values of {attribute}"));
        }
    }
    let value = values.pop().filter(|value| !value.trim().is_empty());
    value.ok_or_else(|| format!("its {attribute} is missing or cannot be read"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_template_names_an_attribute_and_closes_each_brace() {
        for good in ["{cn}", "{domain}\\{uid}", "x-{a}.{b}"] {
            assert!(EsaNameTemplate::parse(good).is_some(), "{good}");
        }
        for bad in [
            "cn", "{domain}", "{cn", "cn}", "{cn}}", "{}", "{{cn}}", "{c n}",
        ] {
            assert!(EsaNameTemplate::parse(bad).is_none(), "{bad}");
        }
    }
}
