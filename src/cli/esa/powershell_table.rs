//! The table that PowerShell prints, whose columns are set off by spaces and underlined.

/// Gives the same lines with tabs between their cells, or `None` if this is no such table.
pub fn with_tabs(text: &str) -> Option<String> {
    let lines: Vec<&str> = text.lines().collect();
    let is_underline = |line: &&str| {
        line.contains("- ")
            && line.trim().contains(" -")
            && line.chars().all(|c| c == '-' || c == ' ')
    };
    let underline = lines.iter().position(is_underline)?;
    let marks: Vec<char> = lines[underline].chars().collect();
    // Of every column but the first.
    let starts: Vec<usize> = (0..marks.len())
        .filter(|at| marks[*at] == '-' && (*at == 0 || marks[at - 1] == ' '))
        .skip(1)
        .collect();
    let headings = underline.checked_sub(1)?;
    let converted = lines.iter().enumerate().map(|(number, line)| {
        if number < headings || number == underline {
            return "\n".to_owned();
        }
        cut(line, &starts) + "\n"
    });
    Some(converted.collect())
}

fn cut(line: &str, starts: &[usize]) -> String {
    let mut characters: Vec<char> = line.chars().collect();
    for start in starts {
        // A value that is aligned to the right may begin before its heading does.
        if let Some(before) = characters.get_mut(..*start)
            && let Some(space) = before.iter_mut().rfind(|character| **character == ' ')
        {
            *space = '\t';
        }
    }
    characters.into_iter().collect()
}
