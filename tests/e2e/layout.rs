//! The rule of `docs/development/architecture.md` that no files import one another in a circle.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use syn::{ItemUse, UseTree, Visibility};

/// From the crate's root.
type ItemPath = Vec<String>;

/// What one file's `use` lines bring in, by the name that it gets there.
#[derive(Default)]
struct Imports {
    all: BTreeMap<String, ItemPath>,
    /// Less those that it only passes on.
    own: Vec<ItemPath>,
}

type Modules = BTreeMap<ItemPath, Imports>;

fn flatten(tree: &UseTree, mut path: ItemPath, module: &[String]) -> Vec<(String, ItemPath)> {
    let step = |path: &mut ItemPath, name: String| match name.as_str() {
        "self" | "super" if path.is_empty() => {
            path.extend_from_slice(module);
            path.truncate(module.len() - usize::from(name == "super"));
        }
        "self" => {}
        "super" => drop(path.pop()),
        _ => path.push(name),
    };
    match tree {
        UseTree::Path(more) => {
            step(&mut path, more.ident.to_string());
            flatten(&more.tree, path, module)
        }
        UseTree::Name(last) => {
            step(&mut path, last.ident.to_string());
            vec![(path.last().unwrap().clone(), path)]
        }
        UseTree::Rename(last) => {
            step(&mut path, last.ident.to_string());
            vec![(last.rename.to_string(), path)]
        }
        UseTree::Group(group) => group
            .items
            .iter()
            .flat_map(|tree| flatten(tree, path.clone(), module))
            .collect(),
        UseTree::Glob(_) => Vec::new(),
    }
}

fn read(folder: &Path, parent: &[String], modules: &mut Modules) {
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let mut module = parent.to_vec();
        match path.file_stem().unwrap().to_str().unwrap() {
            "tests" | "main" => continue,
            "mod" | "lib" => {}
            name => module.push(name.to_owned()),
        }
        if path.is_dir() {
            read(&path, &module, modules);
        } else if path.extension() == Some("rs".as_ref()) {
            let text = std::fs::read_to_string(&path).unwrap();
            modules.insert(module.clone(), imports_in(&text, &module));
        }
    }
}

fn imports_in(text: &str, module: &[String]) -> Imports {
    let mut imports = Imports::default();
    for (start, _) in text
        .match_indices("\nuse ")
        .chain(text.match_indices("\npub use "))
    {
        let statement = text[start..].split_inclusive(';').next().unwrap();
        let line: ItemUse = syn::parse_str(statement).unwrap();
        for (name, path) in flatten(&line.tree, Vec::new(), module) {
            if matches!(line.vis, Visibility::Inherited) {
                imports.own.push(path.clone());
            }
            imports.all.insert(name, path);
        }
    }
    imports
}

/// The file that an item is written in. `None` for another crate's.
fn home_of<'a>(item: &[String], modules: &'a Modules) -> Option<&'a ItemPath> {
    if let Some((module, _)) = modules.get_key_value(item) {
        return Some(module);
    }
    let (name, parent) = item.split_last()?;
    match modules
        .get(parent)
        .and_then(|imports| imports.all.get(name))
    {
        Some(source) if source != item => home_of(source, modules),
        _ => home_of(parent, modules),
    }
}

/// The files that are left when each that imports none of the rest, or that none imports, is taken away.
fn in_circles(modules: &Modules) -> Vec<String> {
    let mut edges = BTreeSet::new();
    for (module, imports) in modules {
        let homes = imports.own.iter().filter_map(|item| home_of(item, modules));
        edges.extend(
            homes
                .filter(|home| *home != module)
                .map(|home| (module, home)),
        );
    }
    loop {
        let (importing, imported): (BTreeSet<&ItemPath>, BTreeSet<&ItemPath>) =
            edges.iter().copied().unzip();
        let before = edges.len();
        edges.retain(|(from, to)| imported.contains(from) && importing.contains(to));
        if edges.len() == before {
            let describe = |(from, to): (&ItemPath, &ItemPath)| {
                format!("{} uses {}", from.join("::"), to.join("::"))
            };
            return edges.into_iter().map(describe).collect();
        }
    }
}

#[test]
fn no_files_import_one_another_in_a_circle() {
    let mut modules = Modules::new();
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    read(&source, &["crate".into()], &mut modules);
    assert_eq!(in_circles(&modules), [""; 0]);

    let audit = ["crate", "login", "audit"].map(String::from);
    modules.insert(audit.to_vec(), imports_in("\nuse super::Login;", &audit));
    assert!(in_circles(&modules).contains(&"crate::login::audit uses crate::login".into()));
}
