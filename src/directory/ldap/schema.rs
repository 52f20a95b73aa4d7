//! What a server's schema says that entries can have (RFC 4512, 4.1).

use std::sync::OnceLock;

use super::entry::Entry;

const SHADOW: [&str; 5] = [
    "shadowAccount",
    "extensibleObject",
    "shadowExpire",
    "shadowLastChange",
    "shadowMax",
];

pub struct Schema {
    /// In lower case. Empty if the schema cannot be read.
    attributes: foldhash::HashSet<String>,
    /// The shadow attributes, and each class that allows one, itself or through a class above it.
    with_shadow: Vec<String>,
    /// Those of its attributes that each login must see, once that has been worked out.
    pub watched: OnceLock<Vec<&'static str>>,
}

impl Schema {
    /// From the descriptions of attributes and of classes, in lower case.
    pub fn new(types: &[String], mut classes: Vec<String>) -> Self {
        let mut with_shadow = Vec::from(SHADOW.map(str::to_lowercase));
        while let Some(position) = classes
            .iter()
            .position(|class| mentions(class, &with_shadow))
        {
            with_shadow.extend(names(&classes.swap_remove(position)));
        }
        Self {
            attributes: types.iter().flat_map(|each| names(each)).collect(),
            with_shadow,
            watched: OnceLock::new(),
        }
    }

    /// `None` if the schema cannot be read.
    pub fn has(&self, attribute: &str) -> Option<bool> {
        let has = || self.attributes.contains(&attribute.to_lowercase());
        (!self.attributes.is_empty()).then(has)
    }

    pub fn allows_shadow(&self, entry: &Entry) -> bool {
        let allows = |class: &str| {
            self.with_shadow
                .iter()
                .any(|name| name.eq_ignore_ascii_case(class))
        };
        !entry.has("objectClass") || entry.texts("objectClass").any(allows)
    }
}

fn names(description: &str) -> impl Iterator<Item = String> {
    let before_prose = description.split(" desc ").next().unwrap_or_default();
    let before_extensions = before_prose.split(" x-").next().unwrap_or_default();
    before_extensions
        .split('\'')
        .skip(1)
        .step_by(2)
        .map(String::from)
}

/// Outside quotes, where a class lists those above it and its attributes.
fn mentions(description: &str, words: &[String]) -> bool {
    let unquoted = description.split('\'').step_by(2);
    let mut listed = unquoted.flat_map(|part| part.split([' ', '(', ')', '$']));
    listed.any(|word| words.iter().any(|wanted| wanted == word))
}
