//! Text as people save and mistype it.

use std::borrow::Cow;
use std::fmt::Write;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use serde::Serialize;

const MAX_FILE_BYTES: u64 = 64 << 20;
/// An audit line, with the details that the history adds.
const USUAL_JSON_BYTES: usize = 512;

pub fn read(path: &Path) -> io::Result<String> {
    decode(&read_bytes(File::open(path)?)?)
}

pub fn read_bytes(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other("the file is larger than 64 MiB"));
    }
    Ok(bytes)
}

/// Decodes UTF-8 or UTF-16, drops the byte-order mark and turns every line ending into `\n`.
pub fn decode(bytes: &[u8]) -> io::Result<String> {
    let (text, damaged) = decode_lossy(bytes);
    if damaged {
        let before = text.split('\u{fffd}').next().unwrap_or_default();
        let line = before.matches('\n').count() + 1;
        return Err(io::Error::new(
            io::ErrorKind::InvalidData,
            format!("line {line} is not UTF-8 or UTF-16; save the file as UTF-8"),
        ));
    }
    Ok(text)
}

/// Like [`decode`], but replaces what it cannot read and says whether it had to.
pub fn decode_lossy(bytes: &[u8]) -> (String, bool) {
    let (text, _, damaged) = unicode_form(bytes).decode(bytes);
    (with_plain_line_ends(&text), damaged)
}

/// By the byte-order mark, or else by the first character.
pub(super) fn unicode_form(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => UTF_16LE,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    }
}

pub(super) fn with_plain_line_ends(text: &str) -> String {
    let text = text.trim_start_matches('\u{feff}');
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// The one-based line and column of a byte offset.
pub fn position(text: &str, offset: usize) -> (usize, usize) {
    let before = text.get(..offset).unwrap_or(text);
    let line = before.rsplit('\n').next().unwrap_or_default();
    (before.matches('\n').count() + 1, line.chars().count() + 1)
}

/// `; did you mean "x"?` when a known name is close to `typed`, otherwise nothing.
pub fn did_you_mean<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let typed = typed.to_lowercase();
    known
        .into_iter()
        .map(|name| {
            let distance = strsim::damerau_levenshtein(&typed, &name.to_lowercase());
            (distance, name)
        })
        .filter(|(distance, _)| *distance <= 1 + typed.len() / 4)
        .min()
        .map(|(_, name)| format!("; did you mean \"{name}\"?"))
        .unwrap_or_default()
}

/// The first few, and how many others there are.
pub fn some_of(names: &[impl AsRef<str>]) -> String {
    const SHOWN: usize = 5;
    let shown: Vec<_> = names.iter().take(SHOWN).map(AsRef::as_ref).collect();
    match names.len() - shown.len() {
        0 => shown.join(", "),
        others => format!("{} and {others} more", shown.join(", ")),
    }
}

/// With the plural in -s where it is needed.
pub fn counted(count: usize, thing: &str) -> String {
    let plural = if count == 1 { "" } else { "s" };
    format!("{count} {thing}{plural}")
}

/// In a pattern, `*` stands for anything.
pub fn matches_pattern(pattern: &str, text: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('*') else {
        return pattern == text;
    };
    let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
    let between = text
        .strip_prefix(start)
        .and_then(|text| text.strip_suffix(end));
    let Some(mut unmatched) = between else {
        return false;
    };
    for part in middle.split('*') {
        let Some((_, after)) = unmatched.split_once(part) else {
            return false;
        };
        unmatched = after;
    }
    true
}

/// Whether a terminal would act on it or show nothing for it: a control character, a line or
/// paragraph separator, or one of Unicode's Default_Ignorable_Code_Point.
pub fn is_unprintable(character: char) -> bool {
    character.is_control()
        || matches!(
            character,
            '\u{ad}' | '\u{34f}' | '\u{61c}' | '\u{115f}'..='\u{1160}' | '\u{17b4}'..='\u{17b5}'
            | '\u{180b}'..='\u{180f}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{206f}'
            | '\u{3164}' | '\u{fe00}'..='\u{fe0f}' | '\u{feff}' | '\u{ffa0}' | '\u{fff0}'..='\u{fffb}'
            | '\u{1bca0}'..='\u{1bca3}' | '\u{1d173}'..='\u{1d17a}' | '\u{e0000}'..='\u{e0fff}'
        )
}

/// On one line, with an escape for everything that [`is_unprintable`].
pub fn json(value: &impl Serialize) -> String {
    let mut bytes = Vec::with_capacity(USUAL_JSON_BYTES);
    let _ = serde_json::to_writer(&mut bytes, value);
    let plain = String::from_utf8(bytes).unwrap_or_default();
    if plain.is_ascii() && memchr::memchr(0x7f, plain.as_bytes()).is_none() {
        return plain;
    }
    let mut text = String::new();
    for character in plain.chars() {
        if is_unprintable(character) {
            for unit in character.encode_utf16(&mut [0; 2]) {
                let _ = write!(text, "\\u{unit:04x}");
            }
        } else {
            text.push(character);
        }
    }
    text
}

/// As `to_lowercase`, with no copy of a text that is so already.
pub fn lower_case(text: &str) -> Cow<'_, str> {
    if text
        .bytes()
        .any(|byte| byte.is_ascii_uppercase() || !byte.is_ascii())
    {
        return text.to_lowercase().into();
    }
    text.into()
}

/// For a character that passes for a space, or for nothing.
pub fn name_if_invisible(character: char) -> Option<String> {
    let kind = match character {
        '\u{a0}' | '\u{2007}' | '\u{202f}' => "a no-break space",
        '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' => "an invisible character",
        _ if character.is_whitespace() && !character.is_ascii() => "an unusual space",
        _ => return None,
    };
    Some(format!("{kind} (U+{:04X})", u32::from(character)))
}

/// With what a terminal would act on made visible.
pub fn escaped(text: &str) -> String {
    let mut shown = String::new();
    for character in text.chars() {
        if is_unprintable(character) {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}

/// Text from outside, [`escaped`] and cut short.
pub fn printable(text: &str) -> String {
    escaped(&text.chars().take(256).collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn saved_forms_read_alike() {
        let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(order).collect()
        };
        for bytes in [
            "\u{feff}aé\r\nb".as_bytes().to_vec(),
            "aé\rb".as_bytes().to_vec(),
            utf16("\u{feff}aé\r\nb", u16::to_le_bytes),
            utf16("\u{feff}aé\r\nb", u16::to_be_bytes),
            utf16("aé\nb", u16::to_le_bytes),
        ] {
            assert_eq!(decode(&bytes).unwrap(), "aé\nb");
        }
    }

    #[test]
    fn a_star_stands_for_anything() {
        for (pattern, text, expected) in [
            ("vpn-*", "vpn-staff", true),
            ("vpn-*", "x-vpn-staff", false),
            ("*", "", true),
            ("a*a", "a", false),
            ("a*b*c", "axxbyyc", true),
            ("a*b*c", "axxc", false),
            ("staff", "staff2", false),
        ] {
            assert_eq!(matches_pattern(pattern, text), expected, "{pattern} {text}");
        }
    }

    #[test]
    fn a_code_page_is_refused_with_its_line() {
        let error = decode(b"a\nb\xe9\n").unwrap_err();
        assert!(error.to_string().starts_with("line 2 "), "{error}");
    }
}
