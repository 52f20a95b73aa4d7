//! `[history]`

use super::reader::{Node, Result};
use super::values::seconds;
use crate::history::Settings;

pub const KEYS: &[&str] = &["file", "keep", "max_size", "silent_session"];

const HOUR: u64 = 60 * 60;
const DAY: u64 = 24 * HOUR;
const MEGABYTE: u64 = 1_000_000;

pub fn read(node: Node<'_>) -> Result<Settings> {
    let section = node.section(KEYS)?;
    let up_to = |most| move |node: Node<'_>| node.duration(seconds(1)..=seconds(most));
    Ok(Settings {
        file: section.require("file", "\"history.db\"")?.path()?,
        keep: section.or("keep", seconds(90 * DAY), up_to(3660 * DAY))?,
        max_bytes: section.or("max_size", 1000 * MEGABYTE, size)?,
        silent_session: section.or("silent_session", seconds(DAY), up_to(366 * DAY))?,
    })
}

fn size(node: Node<'_>) -> Result<u64> {
    let text = node.value().as_str().unwrap_or_default().to_uppercase();
    let digits = text
        .find(|c: char| !c.is_ascii_digit())
        .unwrap_or(text.len());
    let (count, unit) = text.split_at(digits);
    let unit_bytes = match unit.trim() {
        "MB" => MEGABYTE,
        "GB" => 1000 * MEGABYTE,
        "MIB" => 1 << 20,
        "GIB" => 1 << 30,
        _ => 0,
    };
    match count
        .parse::<u16>()
        .map(|count| u64::from(count) * unit_bytes)
    {
        Ok(bytes @ MEGABYTE..) => Ok(bytes),
        _ => Err(node.must_be("a size of at least 1 MB, written like \"500MB\" or \"2GB\"")),
    }
}
