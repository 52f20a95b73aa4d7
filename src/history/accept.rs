//! The Accept that began a session. A device reports only a name, which may be spelt in another way.

use std::time::Duration;

use super::decisions::Decisions;
use super::error::Result;
use super::filter::Filter;
use super::record::user_key;
use super::row::Row;
use super::sessions::Session;
use crate::support::time::Time;

/// A device dates the start by its own count of seconds, and a server's clock may differ from ours.
const ACCEPT_MAY_FOLLOW_BY: Duration = Duration::from_secs(60);
/// No index has the typed name, so it is looked for only this far back.
const TYPED_NAME_SOUGHT_FOR: Duration = Duration::from_secs(120);
const ACCEPTS_COMPARED: usize = 20;

/// The nearest to the session's start, and none from before `since`.
pub fn accept_of(
    decisions: &Decisions<'_>,
    session: &Session,
    since: Option<Time>,
) -> Result<Option<Row>> {
    let accepts = Filter {
        client: Some(session.client.clone()),
        outcome: Some("accept".into()),
        since,
        until: Some(session.started.plus(ACCEPT_MAY_FOLLOW_BY)),
        ..Filter::default()
    };
    let by_name = Filter {
        users: vec![user_key(&session.user), session.user.to_lowercase()],
        ..accepts.clone()
    };
    let mut rows = decisions.latest(&by_name, ACCEPTS_COMPARED)?;
    rows.retain(|row| is_named_in(session, row));
    let is_at_its_station = |row: &Row| row.text("station") == session.station;
    if !rows.iter().any(is_at_its_station) {
        // Anyone may choose any outer name, so that counts only at the same station.
        let as_typed = Filter {
            login: Some(session.user.clone()),
            station: Some(session.station.clone()).filter(|station| !station.is_empty()),
            since: Some(session.started.minus(TYPED_NAME_SOUGHT_FOR)),
            ..accepts
        };
        let mut others = decisions.latest(&as_typed, ACCEPTS_COMPARED)?;
        others.retain(|row| !session.station.is_empty() || is_named_in(session, row));
        rows.extend(others);
    }
    // Namesakes are told apart by where they are, and then by when they logged in.
    let nearest = rows.into_iter().min_by_key(|row| {
        (
            !is_at_its_station(row),
            row.time.0.abs_diff(session.started.0),
        )
    });
    Ok(nearest)
}

/// A device reports the name as it was typed, as the Accept gave it, or with a domain that it had taken off.
fn is_named_in(session: &Session, row: &Row) -> bool {
    let [login, own] = ["login", "user"].map(|field| row.text(field).to_lowercase());
    let reported = session.user.to_lowercase();
    reported == login || reported == own || user_key(&reported) == login
}
