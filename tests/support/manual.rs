//! The manual's pages, in the source tree or as installed.

use std::path::{Path, PathBuf};

use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd};

#[derive(Default)]
pub struct Page {
    pub path: PathBuf,
    pub links: Vec<String>,
    pub anchors: Vec<String>,
    pub toml_examples: Vec<String>,
}

/// As GitHub makes it.
fn anchor(heading: &str) -> String {
    let mut anchor = heading.to_lowercase().replace(' ', "-");
    anchor.retain(|c| c.is_alphanumeric() || c == '-' || c == '_');
    anchor
}

impl Page {
    fn read(path: PathBuf) -> Self {
        let source = std::fs::read_to_string(&path).unwrap();
        let mut page = Self {
            path,
            ..Self::default()
        };
        let mut text = String::new();
        let mut is_toml = false;
        for event in Parser::new_ext(&source, Options::ENABLE_TABLES) {
            match event {
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.links.push(dest_url.into_string());
                }
                Event::Start(Tag::Heading { .. }) => text.clear(),
                Event::Start(Tag::CodeBlock(kind)) => {
                    text.clear();
                    is_toml = kind == CodeBlockKind::Fenced("toml".into());
                }
                Event::Text(part) | Event::Code(part) => text += &part,
                Event::End(TagEnd::Heading(_)) => page.anchors.push(anchor(&text)),
                Event::End(TagEnd::CodeBlock) if is_toml => page.toml_examples.push(text.clone()),
                _ => {}
            }
        }
        page
    }

    fn leads_somewhere(&self, link: &str) -> bool {
        let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
        let target = match file {
            "" => self.path.clone(),
            file => self.path.with_file_name(file),
        };
        target.exists()
            && (anchor.is_empty() || Self::read(target).anchors.contains(&anchor.into()))
    }
}

/// The README in `root` first, and then what is in each folder of its `docs`.
pub fn pages(root: &Path) -> Vec<Page> {
    let listing = |folder: PathBuf| {
        std::fs::read_dir(folder)
            .into_iter()
            .flatten()
            .map(|entry| entry.unwrap().path())
    };
    let mut paths = vec![root.join("README.md")];
    paths.extend(listing(root.join("docs")).flat_map(listing));
    paths.retain(|path| path.extension().is_some_and(|ending| ending == "md"));
    paths.into_iter().map(Page::read).collect()
}

/// The manual links to no other site, so each link can be followed.
#[track_caller]
pub fn assert_no_dead_link(root: &Path) {
    let mut followed = 0;
    let mut dead = Vec::new();
    for page in pages(root) {
        for link in &page.links {
            followed += 1;
            if !page.leads_somewhere(link) {
                dead.push(format!("{}: {link}", page.path.display()));
            }
        }
    }
    assert!(dead.is_empty(), "{dead:#?}");
    assert!(followed > 100, "only {followed} links were found");
}
