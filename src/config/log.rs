//! `[log]`

use std::path::{Path, PathBuf};

use super::reader::{Node, Result};
use super::sections::Sections;
use super::setting::{Choice, Optional, settings};
use crate::observe::{Format, Settings};

settings! {
    struct LogKeys {
        format: Choice<Format>("text", &[("text", Format::Text), ("json", Format::Json)]),
        audit_file: Optional,
        accounting_file: Optional,
    }
}

pub fn read(root: &Sections<'_>) -> Result<Settings> {
    let keys: LogKeys<'_> = root.log.table()?;
    Ok(Settings {
        format: keys.format.get()?,
        audit_file: keys.audit_file.read(file)?,
        accounting_file: keys.accounting_file.read(file)?,
    })
}

fn file(node: Node<'_>) -> Result<PathBuf> {
    let path = node.path()?;
    if let Some(folder) = path.parent()
        && folder != Path::new("")
        && !folder.is_dir()
    {
        return Err(node.error(format!(
            "the folder of {} does not exist; create it",
            path.display()
        )));
    }
    Ok(path)
}
