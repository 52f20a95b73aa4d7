//! `esa-radius bypass`

use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use super::{ask_running, length};
use crate::cli::change_log::sudo_user;
use crate::cli::exit::{Result, exit_code};
use crate::cli::table;
use crate::helpdesk::control::Question;
use crate::helpdesk::{BypassCode, BypassRequest, Issued, Name, Revoked};
use crate::support::csv;
use crate::support::text::escaped;

const FIELDS: [&str; 5] = ["user", "store", "until", "by", "reason"];

/// Whose code, and what to do with it.
#[derive(clap::Args)]
pub struct Args {
    /// The person, in any spelling that a login takes
    #[arg(required_unless_present = "list", conflicts_with = "list")]
    user: Option<String>,
    /// The store, if another has someone of the same name
    #[arg(long, value_name = "NAME", conflicts_with = "list")]
    store: Option<String>,
    /// How long it works, such as 8h, and at most 7d
    #[arg(long = "for", value_name = "TIME", value_parser = length, default_value = "8h", conflicts_with_all = ["revoke", "list"])]
    length: Duration,
    /// Why it is needed, for the audit log
    #[arg(long, value_name = "TEXT", required_unless_present_any = ["revoke", "list"], conflicts_with_all = ["revoke", "list"])]
    reason: Option<String>,
    /// End this person's code
    #[arg(long, conflicts_with = "list")]
    revoke: bool,
    /// Show who has one
    #[arg(long)]
    list: bool,
    /// Print JSON, one object a line
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    /// Print the list as CSV
    #[arg(long, conflicts_with = "user")]
    csv: bool,
}

pub async fn run(config: &Path, args: Args) -> Result {
    let Some(typed) = &args.user else {
        let codes: Vec<_> = ask_running(config, Question::BypassCodes).await?;
        show_list(&codes, &args);
        return Ok(ExitCode::SUCCESS);
    };
    let user = Name::in_store(typed, args.store.as_deref().unwrap_or_default());
    let sudo_user = sudo_user();
    if args.revoke {
        let revoked = ask_running(config, Question::RevokeBypass { user, sudo_user }).await?;
        return Ok(show_revoked(&revoked, args.json));
    }
    let request = BypassRequest {
        user,
        length: args.length,
        reason: args.reason.unwrap_or_default(),
    };
    let issued: Issued = ask_running(config, Question::IssueBypass { request, sudo_user }).await?;
    if args.json {
        say!("{}", table::json(&issued));
    } else {
        say!("{}", *issued.code);
        eprintln!(
            "{} can type this in place of a code until {}. It is not shown again. The account is that in the store {}.",
            escaped(&issued.terms.user),
            issued.terms.until.local(),
            escaped(&issued.terms.store)
        );
    }
    if let Some(warning) = &issued.warning {
        eprintln!("warning: {warning}");
    }
    Ok(ExitCode::SUCCESS)
}

fn show_revoked(revoked: &Revoked, as_json: bool) -> ExitCode {
    let user = escaped(&revoked.user);
    if as_json {
        say!("{}", table::json(revoked));
    } else if revoked.had_one {
        say!(
            "The bypass code of {user} is revoked. Sessions that began with it go on; `disconnect` ends them."
        );
    } else {
        say!("{user} had no bypass code that this server knew of.");
    }
    if let Some(warning) = &revoked.warning {
        eprintln!("error: {warning}");
    }
    exit_code(revoked.warning.is_none())
}

fn show_list(codes: &[BypassCode], args: &Args) {
    let cells = |code: &BypassCode, until| {
        vec![
            code.user.clone(),
            code.store.clone(),
            until,
            code.by.clone(),
            code.reason.clone(),
        ]
    };
    if args.json {
        for code in codes {
            say!("{}", table::json(code));
        }
    } else if args.csv {
        say!("{}", FIELDS.join(","));
        for code in codes {
            say!("{}", csv::line(&cells(code, code.until.to_string())));
        }
    } else if codes.is_empty() {
        say!("Nobody has a bypass code.");
    } else {
        let rows = codes.iter().map(|code| cells(code, code.until.local()));
        table::show(
            "",
            &Vec::from_iter([table::headings(&FIELDS)].into_iter().chain(rows)),
        );
    }
}
