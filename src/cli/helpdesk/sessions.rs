//! `esa-radius sessions`

use std::path::Path;
use std::process::ExitCode;

use jiff::tz::TimeZone;

use super::range::Range;
use super::{Past, ago};
use crate::cli::exit::Result;
use crate::cli::table;
use crate::history::{Addresses, Session, SessionFilter};
use crate::support::csv;
use crate::support::period::When;
use crate::support::text::escaped;

const ONLY_BY_ACCOUNTING: &str = "Sessions are known only from devices that send accounting.";
const HEADINGS: [&str; 7] = [
    "user", "client", "device", "station", "address", "started", "state",
];
const CSV_FIELDS: [&str; 14] = [
    "user",
    "client",
    "device",
    "nas",
    "session_id",
    "station",
    "address",
    "started",
    "last_heard",
    "bytes_in",
    "bytes_out",
    "ended",
    "end_cause",
    "device_name",
];

/// Which sessions to show, and how.
#[derive(clap::Args)]
pub struct Args {
    /// Only this person, in any spelling
    #[arg(long)]
    pub(super) user: Option<String>,
    /// Only this address or network: the user's own, or the one that the VPN gave
    #[arg(long)]
    address: Option<Addresses>,
    #[command(flatten)]
    range: Range,
    /// Those that were open then, such as "2026-11-24 14:00" [default: now]
    #[arg(long, value_name = "TIME", conflicts_with_all = ["since", "until"])]
    at: Option<When>,
    /// Print one JSON object a line
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    /// Print CSV
    #[arg(long)]
    csv: bool,
}

pub async fn run(config: &Path, args: Args) -> Result {
    let period = args.range.period_or(args.at)?;
    let past = Past::open(config, args.user.clone(), None).await?;
    let filter = SessionFilter {
        users: past.users.clone(),
        address: args.address,
        period,
        ..SessionFilter::default()
    };
    let sessions = match past.reader()? {
        Some(reader) => past.explained(reader.sessions(&filter))?,
        None => Vec::new(),
    };
    let is_narrowed = period.is_given() || filter.address.is_some() || args.user.is_some();
    if sessions.is_empty() && is_narrowed {
        let searched = filter.describe(args.user.as_deref(), &TimeZone::system());
        eprintln!(
            "No session matches: {}.{} {ONLY_BY_ACCOUNTING}",
            escaped(&searched),
            past.beginning()?
        );
    }
    if args.json {
        for session in &sessions {
            say!("{}", table::json(session));
        }
    } else if args.csv {
        say!("{}", CSV_FIELDS.join(","));
        for session in &sessions {
            let fields = serde_json::json!(session);
            say!(
                "{}",
                csv::line(&CSV_FIELDS.map(|name| csv::cell(&fields[name])))
            );
        }
    } else if !sessions.is_empty() {
        let mut rows = vec![table::headings(&HEADINGS)];
        rows.extend(sessions.into_iter().map(cells));
        table::show("", &rows);
    } else if !is_narrowed {
        say!("Nobody is connected. {ONLY_BY_ACCOUNTING}");
    }
    Ok(ExitCode::SUCCESS)
}

fn cells(session: Session) -> Vec<String> {
    let state = match session.ended {
        Some(ended) => format!(
            "ended {}: {}",
            ended.local(),
            session.end_cause.as_deref().unwrap_or_default()
        ),
        None => format!("connected, last heard of {}", ago(session.last_heard)),
    };
    let addresses = session
        .given_addresses()
        .into_iter()
        .map(|(address, until)| match until {
            Some(until) => format!("{address} until {}", until.local()),
            None => address,
        });
    let addresses = Vec::from_iter(addresses).join(", ");
    let names = [session.device_name, session.nas];
    let name = names.into_iter().find(|name| !name.is_empty());
    vec![
        session.user,
        session.client,
        name.unwrap_or(session.device),
        session.station,
        addresses,
        session.started.local(),
        state,
    ]
}
