//! The user names in a plain list, or in a CSV file as Excel and PowerShell's Export-Csv save it.

use std::collections::HashSet;

use encoding_rs::Encoding;

use super::powershell_table;
use crate::support::text;

/// Likeliest first. In an Active Directory export, `Name` is the display name.
const HEADINGS: [&str; 10] = [
    "samaccountname",
    "username",
    "logonname",
    "userlogonname",
    "login",
    "uid",
    "user",
    "account",
    "userprincipalname",
    "name",
];
/// How Excel's own files begin: .xlsx, which is a ZIP file, and .xls.
const WORKBOOKS: [&[u8]; 2] = [b"PK\x03\x04", b"\xd0\xcf\x11\xe0"];
const DELIMITERS: [u8; 4] = *b",;\t|";
/// How far down the headings may stand, under a title.
const HEADING_ROWS: usize = 10;

/// The users that a file lists, each once and in its order.
#[derive(Debug, Default, PartialEq)]
pub struct Names {
    pub names: Vec<String>,
    /// What was assumed or passed over, for the operator to see.
    pub notes: Vec<String>,
}

struct Row {
    line: u64,
    cells: Vec<String>,
}

impl Row {
    fn has_text_from(&self, column: usize) -> bool {
        self.cells.iter().skip(column).any(|cell| !cell.is_empty())
    }
}

fn simplified(heading: &str) -> String {
    heading.to_lowercase().replace([' ', '_', '-'], "")
}

fn rows(text: &str, delimiter: u8) -> Result<Vec<Row>, String> {
    let mut reader = csv::ReaderBuilder::new();
    let reader = reader
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter);
    let mut rows = Vec::new();
    for record in reader.from_reader(text.as_bytes()).records() {
        let record = record.map_err(|error| error.to_string())?;
        let clean = |cell: &str| {
            let cell = cell.trim_matches(|c: char| {
                c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}' | '\u{1a}')
            });
            // A space after the delimiter hides the quotes from the CSV reader.
            cell.strip_prefix('"')
                .and_then(|cell| cell.strip_suffix('"'))
                .unwrap_or(cell)
                .to_owned()
        };
        let cells: Vec<_> = record.iter().map(clean).collect();
        let is_remark = cells.first().is_some_and(|first| {
            first.starts_with("#TYPE")
                || first.starts_with("sep=")
                // PowerShell underlines its headings.
                || (first.starts_with("--") && first.trim_matches('-').is_empty())
                || (first.starts_with('#') && cells.len() == 1)
        });
        if !is_remark && cells.iter().any(|cell| !cell.is_empty()) {
            let start = record
                .position()
                .map_or(0, |position| position.byte() as usize);
            let blank_lines = text
                .get(start..)
                .map_or(0, |rest| rest.len() - rest.trim_start_matches('\n').len());
            let line = record.position().map_or(0, |position| position.line()) + blank_lines as u64;
            rows.push(Row { line, cells });
        }
    }
    Ok(rows)
}

/// The row and column of the heading.
fn find_heading(rows: &[Row], wanted: &[String]) -> Option<(usize, usize)> {
    // In a plain list, someone called `user` is no heading for the names below.
    let could_be_a_name = |row: &Row| matches!(&row.cells[..], [only] if !only.contains(' '));
    let is_list = rows.iter().all(|row| row.cells.len() == 1);
    let first_name = rows.iter().position(|row| is_list && could_be_a_name(row));
    let reach = first_name.map_or(HEADING_ROWS, |first| HEADING_ROWS.min(first + 1));
    for (index, row) in rows.iter().take(reach).enumerate() {
        for heading in wanted {
            if let Some(column) = row
                .cells
                .iter()
                .position(|cell| simplified(cell) == *heading)
            {
                return Some((index, column));
            }
        }
    }
    None
}

pub fn parse(
    bytes: &[u8],
    column: Option<&str>,
    encoding: Option<&'static Encoding>,
) -> Result<Names, String> {
    if WORKBOOKS.iter().any(|start| bytes.starts_with(start)) {
        return Err("it is a workbook; in Excel, choose Save As, and then CSV UTF-8".into());
    }
    let text = match encoding {
        Some(encoding) => text::decode_lossy(encoding.decode(bytes).0.as_bytes()).0,
        None => text::decode_lossy(bytes).0,
    };
    let text = powershell_table::with_tabs(&text).unwrap_or(text);
    let tables = DELIMITERS.iter().map(|delimiter| rows(&text, *delimiter));
    let tables: Vec<_> = tables.collect::<Result<_, _>>()?;
    let mut found = Names::default();
    let (rows, column) = locate_names(&tables, column, &mut found.notes)?;
    let mut seen = HashSet::new();
    for Row { line, cells } in rows {
        if cells.iter().any(|cell| cell.contains('\n')) {
            if text.matches('"').count() % 2 == 1 {
                return Err(format!("a quote on line {line} is left open; close it"));
            }
            found.notes.push(format!(
                "a quoted field runs on from line {line}, and is read as one"
            ));
        }
        match cells.get(column).map_or("", String::as_str) {
            "" => found
                .notes
                .push(format!("line {line} has no name, and is skipped")),
            name if name.contains('\u{fffd}') => {
                return Err(format!(
                    "the name on line {line} is not UTF-8; save the file as CSV UTF-8, or pass --encoding windows-1252"
                ));
            }
            name if name.ends_with("...") || name.ends_with('…') => {
                return Err(format!(
                    "the name on line {line} has been cut short; save the list with Export-Csv"
                ));
            }
            name if name.contains(char::is_control) => {
                return Err(format!(
                    "the name on line {line} has a line break or a control character"
                ));
            }
            name if seen.insert(name.to_lowercase()) => found.names.push(name.to_owned()),
            name => found
                .notes
                .push(format!("line {line} repeats {name}, and is skipped")),
        }
    }
    if found.names.is_empty() {
        return Err("there are no user names in it".into());
    }
    Ok(found)
}

/// The rows and the column that hold the names. `tables` has the file as each delimiter splits it.
fn locate_names<'a>(
    tables: &'a [Vec<Row>],
    given_heading: Option<&str>,
    notes: &mut Vec<String>,
) -> Result<(&'a [Row], usize), String> {
    let wanted = match given_heading {
        Some(heading) => vec![simplified(heading)],
        None => HEADINGS.map(String::from).to_vec(),
    };
    let headed = tables
        .iter()
        .filter_map(|rows| Some((rows, find_heading(rows, &wanted)?)));
    // With one column any delimiter finds the heading, and only the right one splits a row's tail off.
    let widest = headed
        .rev()
        .max_by_key(|(rows, (row, _))| rows[*row].cells.len());
    let Some((rows, (row, column))) = widest else {
        let has_columns = tables.iter().flatten().any(|row| row.has_text_from(1));
        if given_heading.is_some() || has_columns {
            return Err("cannot tell which column has the user names; give it a heading, and name that with --column".into());
        }
        let width = |rows: &&Vec<Row>| rows.iter().map(|row| row.cells.len()).max();
        let widest = tables.iter().rev().max_by_key(width);
        return Ok((widest.map_or(&[], Vec::as_slice), 0));
    };
    let heading = &rows[row];
    let below = &rows[row + 1..];
    notes.push(format!(
        "the names are under {:?}, on line {}",
        heading.cells[column], heading.line
    ));
    let is_shifted = |row: &&Row| column > 0 && row.has_text_from(heading.cells.len());
    if let Some(Row { line, .. }) = below.iter().find(is_shifted) {
        return Err(format!(
            "line {line} has more fields than the headings; put quotes around the one that has a delimiter in it"
        ));
    }
    Ok((below, column))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn saved_forms_give_the_same_names() {
        let utf16: Vec<u8> = "\u{feff}Name\tUser name\r\nA\talice\r\nZ\tzoë\r\n"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        for file in [
            "alice\nzoë".as_bytes(),
            "\u{feff}# staff\r\n alice \r\n\r\nzoë\u{a0}\r\nALICE\r\n".as_bytes(),
            "alice;;\nzoë;;\n;;\n".as_bytes(),
            "#TYPE Microsoft.ActiveDirectory.Management.ADUser\r\n\"Name\",\"SamAccountName\"\r\n\"A, B\",\"alice\"\r\n\"Z\",\"zoë\"\r\n".as_bytes(),
            "sep=;\nMail;Username\na,b;alice\nz;zoë\n".as_bytes(),
            "Staff list,\n,\nLogin,Room\nalice,1\n,2\nzoë,3\n".as_bytes(),
            "Staff list\nusername\nalice\nzoë\n".as_bytes(),
            "\nSamAccountName\n--------------\nalice\nzoë\n".as_bytes(),
            "\r\nName         SamAccountName\r\n----         --------------\r\nSmith, Alice alice         \r\nZoë          zoë\r\n\r\n".as_bytes(),
            "SamAccountName Enabled\n-------------- -------\nalice             True\nzoë              False\n".as_bytes(),
            "    Id Name  Login\n    -- ----  -----\n100001       alice\n     2 Z Z   zoë\n".as_bytes(),
            &utf16,
        ] {
            let shown = String::from_utf8_lossy(file);
            assert_eq!(parse(file, None, None).expect(&shown).names, ["alice", "zoë"], "{shown}");
        }
    }

    #[test]
    fn a_user_called_user_is_no_heading() {
        assert_eq!(
            parse(b"alice\nuser\nbob", None, None).unwrap().names,
            ["alice", "user", "bob"]
        );
    }

    #[test]
    fn rows_that_would_be_lost_or_shifted_are_refused() {
        for file in [
            "Login,Name\nalice,\"A\nbob,B\n",
            "Name,Login\nSmith, Alice,alice\n",
            "Login\nmaximil...\n",
        ] {
            assert!(
                parse(file.as_bytes(), None, None)
                    .unwrap_err()
                    .contains("line 2")
            );
        }
    }

    #[test]
    fn what_is_ambiguous_is_asked_about() {
        assert!(
            parse(b"a,b\nalice,bob\n", None, None)
                .unwrap_err()
                .contains("--column")
        );
        assert_eq!(
            parse(b"a,b\nalice,bob\n", Some("B"), None).unwrap().names,
            ["bob"]
        );
        let code_page = b"login\n\nzo\xeb\n";
        assert!(parse(code_page, None, None).unwrap_err().contains("line 3"));
        assert_eq!(
            parse(code_page, None, Some(encoding_rs::WINDOWS_1252))
                .unwrap()
                .names,
            ["zoë"]
        );
    }
}
