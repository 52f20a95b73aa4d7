//! CSV in which a stranger's text stays text.

use serde_json::Value;

use super::text::escaped;

pub fn cell(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Null => String::new(),
        other => other.to_string(),
    }
}

pub fn line(cells: &[String]) -> String {
    let mut writer = ::csv::Writer::from_writer(Vec::new());
    let _ = writer.write_record(cells.iter().map(|cell| spreadsheet_text(cell)));
    let bytes = writer.into_inner().unwrap_or_default();
    String::from_utf8_lossy(&bytes)
        .trim_end_matches('\n')
        .to_owned()
}

/// An apostrophe keeps a cell from being run as a formula. In many countries a semicolon starts one too.
fn spreadsheet_text(cell: &str) -> String {
    let escaped = escaped(cell);
    let parts = escaped.split(';').map(|part| {
        if part
            .trim_start_matches([' ', '"'])
            .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
        {
            return format!("'{part}");
        }
        part.to_owned()
    });
    parts.collect::<Vec<_>>().join(";")
}
