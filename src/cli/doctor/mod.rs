//! `esa-radius doctor`

mod user;

use std::path::{Path, PathBuf};

use super::exit::{Result, exit_code};
use crate::config;
use crate::doctor::{self, Checklist, Finding, Report};

/// What `doctor` does beyond its usual checks.
#[derive(clap::Args)]
pub struct Args {
    /// Also look this user up, and run a real second-factor exchange, which may send them a text
    #[arg(long, value_name = "NAME")]
    pub(super) user: Option<String>,
    /// Write what ESA's servers answered to this file, with no name, code or secret, for a bug report
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
}

pub async fn run(path: &Path, args: Args) -> Result {
    let config = config::load(path)?;
    let mut list = printed_checklist();
    let mut report = args.report.as_ref().map(|_| Report::new(&config));
    doctor::check_host(path, &config, &mut list).await;
    let directories_work = doctor::check_backends(&config, &mut list, report.as_mut()).await?;
    match &args.user {
        // Another try with a wrong bind_password would bring that account nearer to its lockout.
        Some(_) if !directories_work => {
            list.warn("user", "not looked up, since a directory has failed");
        }
        Some(name) => user::check(&config, name, &mut list, report.as_mut()).await?,
        None => {}
    }
    say!("\n{}", list.summary());
    if let (Some(report), Some(file)) = (report, &args.report) {
        report.write(file)?;
        say!("Wrote {}. Send it with a bug report.", file.display());
    }
    Ok(exit_code(list.failures == 0))
}

/// One that prints each finding as it is made.
pub fn printed_checklist() -> Checklist {
    Checklist::new(print_finding)
}

pub fn print_finding(finding: Finding) {
    match finding {
        Finding::Ok { subject, text } => say!("ok    {subject}: {text}"),
        Finding::Warning { subject, text } => say!("warn  {subject}: {text}"),
        Finding::Failure {
            subject,
            text,
            cure,
        } => {
            say!("FAIL  {subject}: {text}\n      To fix it:  {cure}");
        }
        Finding::Detail(text) => say!("      {text}"),
    }
}
