//! `esa-radius report`

use std::fs::OpenOptions;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use jiff::tz::TimeZone;

use super::Past;
use super::range::Range;
use crate::cli::exit::Result;
use crate::cli::table;
use crate::config;
use crate::report::{Request, html_file, plain_text};
use crate::support::period::{When, last_month};

/// Which range to report on, and in what form.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("start").args(["month", "since"]).required(true))]
pub struct Args {
    /// A whole month, such as 2026-11, or `last`
    #[arg(long, value_parser = month, conflicts_with = "until")]
    month: Option<When>,
    #[command(flatten)]
    range: Range,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Write one HTML file, which prints well, in place of the text
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

fn month(typed: &str) -> std::result::Result<When, &'static str> {
    match typed.parse() {
        Ok(month @ When::Month(_)) => Ok(month),
        _ if typed == "last" => Ok(When::Month(last_month(&TimeZone::system()))),
        _ => Err("write a month like 2026-11, or `last`"),
    }
}

pub async fn run(path: &Path, args: Args) -> Result {
    let period = args.range.period_or(args.month)?;
    let config = config::load(path)?;
    let policies = config
        .server
        .clients
        .all()
        .iter()
        .map(|client| &client.policy);
    let mut request = Request::new(period, TimeZone::system(), policies)?;
    let past = Past::open(path, None, None).await?;
    if let Some(troubles) = &past.troubles {
        request.note_running_server(troubles);
    }
    let report = past.explained(request.gather(past.reader()?.as_ref()))?;
    if let Some(file) = &args.html {
        write(file, &html_file(&report))
            .map_err(|error| format!("cannot write {}: {error}", file.display()))?;
        let caveat = if report.is_complete {
            ""
        } else {
            " Its first lines say why it may be incomplete."
        };
        eprintln!("Wrote {}.{caveat}", file.display());
    }
    if args.json {
        say!("{}", table::json(&report));
    } else if args.html.is_none() {
        say!("{}", plain_text(&report));
    }
    Ok(ExitCode::SUCCESS)
}

/// It names those who need no second factor, so a new file is private. Under sudo it goes to whoever ran that.
fn write(path: &Path, html: &str) -> std::io::Result<()> {
    let mut options = OpenOptions::new();
    options.write(true).mode(0o600);
    let mut file = match options.clone().create_new(true).open(path) {
        Ok(new) => {
            let asker = std::env::var("SUDO_UID")
                .ok()
                .and_then(|id| id.parse().ok());
            // It stays root's if that fails.
            let _ = std::os::unix::fs::fchown(&new, asker, None);
            new
        }
        Err(error) if error.kind() == std::io::ErrorKind::AlreadyExists => {
            options.truncate(true).open(path)?
        }
        Err(error) => return Err(error),
    };
    file.write_all(html.as_bytes())
}
