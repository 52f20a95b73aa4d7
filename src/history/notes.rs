//! What the database notes about itself: its id, its positions and its size.

use rusqlite::{Connection, OptionalExtension, params};

/// What a row with this much text is reckoned to take, with its index entries and half-empty pages.
pub fn reckoned_bytes(text_bytes: usize) -> i64 {
    (text_bytes as i64 + 140) * 5 / 4
}

pub fn add_usage(connection: &Connection, table: &str, bytes: i64) -> rusqlite::Result<()> {
    let mut update =
        connection.prepare_cached("UPDATE usage SET bytes = bytes + ? WHERE name = ?")?;
    update.execute(params![bytes, table]).map(drop)
}

/// Empty if there is none.
pub fn note(connection: &Connection, name: &str) -> rusqlite::Result<String> {
    let mut select = connection.prepare_cached("SELECT value FROM notes WHERE name = ?")?;
    Ok(select
        .query_row([name], |row| row.get(0))
        .optional()?
        .unwrap_or_default())
}

pub fn set_note(connection: &Connection, name: &str, value: &str) -> rusqlite::Result<()> {
    let mut replace = connection.prepare_cached("REPLACE INTO notes VALUES (?, ?)")?;
    replace.execute([name, value]).map(drop)
}
