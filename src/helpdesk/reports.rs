//! A report, for the console.

use std::time::Duration;

use jiff::tz::TimeZone;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::{Helpdesk, Result};
use crate::history::Reader;
use crate::report::{Report, Request};
use crate::support::period::Period;

/// Within the console's own for a page.
const DEADLINE: Duration = Duration::from_secs(25);
const TOO_LONG: &str = "it took too long; choose a shorter range, or run `esa-radius report`";

impl Helpdesk {
    pub fn report_request(&self, period: Period, zone: TimeZone) -> Result<Request> {
        let generation = self.generation();
        let clients = generation.settings.clients.all().iter();
        Ok(Request::new(
            period,
            zone,
            clients.map(|client| &client.policy),
        )?)
    }

    pub async fn report(&self, mut request: Request) -> Result<Report> {
        let _only_one = self
            .one_report
            .try_lock()
            .map_err(|_| "another report is being made; try again soon")?;
        let briefing = self.prepare_history(None, None).await;
        let settings = briefing.settings.ok_or("no history is kept")?;
        request.note_running_server(&briefing.warnings);
        let gathering = spawn_blocking(move || {
            let reader = Reader::open(&settings)?.map(|reader| reader.giving_up_after(DEADLINE));
            request.gather(reader.transpose()?.as_ref())
        });
        match timeout(DEADLINE, gathering).await {
            Ok(Ok(Ok(report))) => Ok(report),
            Ok(Ok(Err(error))) if !error.is_timeout() => Err(error.to_string()),
            _ => Err(TOO_LONG.into()),
        }
    }
}
