//! `esa-radius log`

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use jiff::tz::TimeZone;
use serde_json::{Map, Value};

use super::Past;
use super::range::Range;
use crate::cli::exit::Result;
use crate::cli::table;
use crate::history::{Addresses, Filter, NOT_YET_INDEXED, Reader, Row, csv_headings};
use crate::login::Reason;
use crate::support::columns::Columns;
use crate::support::csv;
use crate::support::text::{did_you_mean, escaped};
use crate::support::time::Time;

const USUAL_ROWS: usize = 100;
const MOST_LATEST_ROWS: u32 = 100_000;
const FOLLOW_INTERVAL: Duration = Duration::from_millis(250);
const HEADINGS: [&str; 7] = [
    "time", "outcome", "user", "client", "station", "reason", "detail",
];

/// Which decisions to show, and how.
#[derive(clap::Args)]
pub struct Args {
    /// Only this person, in any spelling
    #[arg(long)]
    pub(super) user: Option<String>,
    /// Only through this client
    #[arg(long, value_name = "NAME")]
    pub(super) client: Option<String>,
    /// Only this outcome
    #[arg(long, value_parser = ["accept", "challenge", "reject", "silent", "change"])]
    outcome: Option<String>,
    /// Only these reasons, such as wrong_password,wrong_code
    #[arg(long, value_parser = reason, value_delimiter = ',')]
    reason: Vec<String>,
    /// Only those who got in with one factor: by an exemption, unenrolled, or with a bypass code
    #[arg(long)]
    one_factor: bool,
    /// Only this address or network: the user's own, or the one that the VPN gave
    #[arg(long)]
    address: Option<Addresses>,
    #[command(flatten)]
    range: Range,
    /// Only the latest so many [default: 100 in a table with no --since, and otherwise all]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u32).range(..=i64::from(MOST_LATEST_ROWS)))]
    last: Option<u32>,
    /// Go on showing new decisions
    #[arg(long, conflicts_with = "until")]
    follow: bool,
    /// Print one JSON object a line, with the audit log's fields
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    /// Print CSV, with the audit log's fields
    #[arg(long)]
    csv: bool,
}

fn reason(typed: &str) -> std::result::Result<String, String> {
    let mut names = Reason::ALL.iter().map(|reason| reason.name());
    let hint = did_you_mean(typed, names.clone());
    if names.any(|name| name == typed) {
        return Ok(typed.to_owned());
    }
    Err(format!("there is no such reason{hint}"))
}

enum Output {
    Table(Columns),
    Json,
    Csv,
}

impl Output {
    /// False once nobody is reading. The first rows go under the headings.
    fn show(&mut self, rows: &[Row], is_first: bool) -> bool {
        let fields = rows.iter().map(|row| &row.fields);
        let lines: Vec<_> = match self {
            Self::Json => fields.map(table::json).collect(),
            Self::Table(columns) => {
                let mut table = Vec::from_iter(is_first.then(|| table::headings(&HEADINGS)));
                table.extend(fields.map(cells));
                columns.lines(&table)
            }
            Self::Csv => {
                let mut lines = Vec::from_iter(is_first.then(csv_headings));
                lines.extend(rows.iter().map(Row::csv_line));
                lines
            }
        };
        let text: String = lines.into_iter().map(|line| line + "\n").collect();
        io::stdout().write_all(text.as_bytes()).is_ok()
    }
}

/// One decision, as a row of a table.
pub fn cells(fields: &Map<String, Value>) -> Vec<String> {
    let cell = |name| fields.get(name).map(csv::cell).unwrap_or_default();
    let mut cells = Vec::from(HEADINGS.map(cell));
    if let Ok(time) = serde_json::from_value::<Time>(cells[0].clone().into()) {
        cells[0] = time.local();
    }
    if fields.contains_key("device") {
        cells[3] += &format!(" ({})", cell("device"));
    }
    cells
}

pub async fn run(config: &Path, args: Args) -> Result {
    let period = args.range.period_or(None)?;
    let past = Past::open(config, args.user.clone(), args.client.clone()).await?;
    let mut filter = Filter {
        users: past.users.clone(),
        client: args.client,
        outcome: args.outcome,
        reasons: args.reason,
        only_one_factor: args.one_factor,
        address: args.address,
        with_changes: true,
        since: period.since,
        until: period.until,
        ..Filter::default()
    };
    let mut output = if args.json {
        Output::Json
    } else if args.csv {
        Output::Csv
    } else {
        Output::Table(Columns::default())
    };
    let is_cut_short = args.last.is_none()
        && period.since.is_none()
        && (args.follow || matches!(output, Output::Table(_)));
    let last = args
        .last
        .map(|count| count as usize)
        .or(is_cut_short.then_some(USUAL_ROWS));
    let (mut last_id, mut shown) = (0, 0);
    match past.reader()? {
        Some(reader) => {
            if filter.address.is_some() && !reader.decisions().is_indexed {
                eprintln!("note: {NOT_YET_INDEXED}");
            }
            last_id = past.explained(reader.last_id())?;
            filter.last_id = Some(last_id);
            shown = show_past(&past, &reader, &filter, last, &mut output)?;
        }
        None => drop(output.show(&[], true)),
    }
    if args.follow {
        follow(&past, filter, last_id, &mut output).await?;
    } else if shown == 0 && last != Some(0) {
        let searched = filter.describe(args.user.as_deref(), &TimeZone::system());
        eprintln!(
            "Nothing matches: {}.{}",
            escaped(&searched),
            past.beginning()?
        );
    } else if is_cut_short && shown == USUAL_ROWS {
        eprintln!("These are the latest {USUAL_ROWS}; --since or --last shows more.");
    }
    Ok(ExitCode::SUCCESS)
}

/// Returns how many rows there were.
fn show_past(
    past: &Past,
    reader: &Reader,
    filter: &Filter,
    last: Option<usize>,
    output: &mut Output,
) -> Result<usize> {
    if let Some(count) = last {
        let rows = past.explained(reader.decisions().latest(filter, count))?;
        output.show(&rows, true);
        return Ok(rows.len());
    }
    let mut shown = 0;
    let mut rows = past.explained(reader.decisions().page_after(filter, None))?;
    while output.show(&rows, shown == 0) && !rows.is_empty() {
        shown += rows.len();
        rows = past.explained(reader.decisions().page_after(filter, rows.last()))?;
    }
    Ok(shown + rows.len())
}

/// The file is opened each time, since the server begins a new one if it is damaged.
async fn follow(past: &Past, mut filter: Filter, mut seen: i64, output: &mut Output) -> Result<()> {
    loop {
        tokio::time::sleep(FOLLOW_INTERVAL).await;
        let Some(reader) = past.reader()? else {
            continue;
        };
        let last_id = past.explained(reader.last_id())?;
        if last_id < seen {
            seen = 0;
        }
        filter.last_id = Some(last_id);
        while seen < last_id {
            let rows = past.explained(reader.decisions().written_after(&filter, seen))?;
            seen = rows.last().map_or(last_id, |row| row.id);
            if !output.show(&rows, false) {
                return Ok(());
            }
        }
    }
}
