//! Keeps the lists current, and the log told.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::sync::mpsc;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{Instant, sleep, timeout};
use url::Url;

use super::source::Held;
use super::{Condition, Notice, Revocation, Shelf, download, newest, now};

const SHORTEST_WAIT: Duration = Duration::from_secs(2);
const LONGEST_RETRY: Duration = Duration::from_secs(60);
/// So that a list which is published early counts soon.
const LONGEST_WAIT: Duration = Duration::from_secs(60 * 60);
const REVIEW_INTERVAL: Duration = Duration::from_secs(1);
const REMINDER_INTERVAL: Duration = Duration::from_secs(60 * 60);
/// For how long a start or a reload waits to be reported. Logins go on meanwhile.
const FIRST_ROUND_PATIENCE: Duration = Duration::from_secs(2);

/// Runs until it is dropped.
pub struct Watch {
    _tasks: JoinSet<()>,
}

impl Watch {
    pub async fn start(all: Vec<Arc<Revocation>>, shelf: &Shelf) -> Self {
        let mut tasks = JoinSet::new();
        let (is_in_first_round, mut first_round) = mpsc::channel::<()>(1);
        for revocation in &all {
            for position in revocation.url_positions() {
                let revocation = revocation.clone();
                let shelf = shelf.clone();
                let is_in_first_round = is_in_first_round.clone();
                tasks.spawn(async move {
                    revocation.refresh(position, Some(&shelf)).await;
                    drop(is_in_first_round);
                    revocation.refresh_for_ever(position, &shelf).await;
                });
            }
        }
        drop(is_in_first_round);
        let _ = timeout(FIRST_ROUND_PATIENCE, first_round.recv()).await;
        for revocation in all.into_iter().filter(|revocation| revocation.is_checked()) {
            tasks.spawn(give_notice_for_ever(revocation));
        }
        Self { _tasks: tasks }
    }
}

impl Revocation {
    fn url_positions(&self) -> impl Iterator<Item = usize> {
        (0..self.sources.len()).filter(|position| self.sources[*position].url.is_some())
    }

    /// For a command, which stores nothing.
    pub async fn fetch_once(self: &Arc<Self>) {
        join_all(
            self.url_positions()
                .map(|position| self.refresh(position, None)),
        )
        .await;
    }

    async fn refresh_for_ever(self: &Arc<Self>, position: usize, shelf: &Shelf) {
        let mut retry = SHORTEST_WAIT;
        loop {
            let held = self.sources[position].held();
            let lists = newest(held.lists.iter().filter(|list| !list.is_forged()));
            let seconds_left = lists.iter().map(|list| list.expires - now()).min();
            let seconds_left = u64::try_from(seconds_left.unwrap_or(0)).unwrap_or(0);
            let mut wait = Duration::from_secs(seconds_left / 6).clamp(SHORTEST_WAIT, LONGEST_WAIT);
            let is_forged = held.lists.last().is_some_and(|list| list.is_forged());
            if seconds_left == 0 || held.trouble.is_some() || is_forged {
                wait = if seconds_left == 0 {
                    retry
                } else {
                    wait.min(retry)
                };
                retry = (retry * 2).min(LONGEST_RETRY);
            } else {
                retry = SHORTEST_WAIT;
            }
            drop(held);
            sleep(wait).await;
            self.refresh(position, Some(shelf)).await;
        }
    }

    async fn refresh(self: &Arc<Self>, position: usize, shelf: Option<&Shelf>) {
        let source = &self.sources[position];
        let Some(url) = &source.url else { return };
        let mut trouble = self.fetch(position, url, shelf).await;
        if let Some(url) = self.delta_url(source)
            && let Some(cause) = self.fetch(position, &url, shelf).await
        {
            trouble.get_or_insert(format!("its delta list, {url}: {cause}"));
        }
        source.replace(Held {
            trouble,
            ..source.held()
        });
    }

    /// Returns what went wrong. All that takes time is done away from the thread that logins use.
    async fn fetch(
        self: &Arc<Self>,
        position: usize,
        url: &Url,
        shelf: Option<&Shelf>,
    ) -> Option<String> {
        let fetched = async {
            let authorities = self.authorities.clone();
            let client = spawn_blocking(move || download::client(&authorities)).await;
            let bytes = download::get(&client.map_err(|error| error.to_string())??, url).await?;
            let revocation = self.clone();
            let shelf = shelf.cloned();
            let taken = spawn_blocking(move || revocation.take_in(position, &bytes, shelf));
            taken.await.map_err(|error| error.to_string())?
        };
        fetched.await.err()
    }

    fn take_in(&self, position: usize, bytes: &[u8], shelf: Option<Shelf>) -> Result<(), String> {
        let source = &self.sources[position];
        let before = source.held();
        let Held { lists, trouble } = self.merged(&before, source.read(bytes));
        let is_new = |list| {
            !before
                .lists
                .iter()
                .any(|earlier| Arc::ptr_eq(earlier, list))
        };
        if lists.iter().any(is_new) {
            source.replace(Held {
                lists: lists.clone(),
                trouble: before.trouble.clone(),
            });
            self.changes.fetch_add(1, Relaxed);
            if let Some(shelf) = shelf {
                if let Err(error) = shelf.store(self.section, source, &lists) {
                    tracing::warn!(list = source.name, %error, "cannot store a revocation list; a restart will need its server");
                }
                tracing::info!(
                    section = self.section,
                    list = source.name,
                    "fetched a revocation list"
                );
            }
        }
        trouble.map_or(Ok(()), Err)
    }
}

/// One line for each change, and one an hour while a list needs attention.
async fn give_notice_for_ever(revocation: Arc<Revocation>) {
    let mut told: HashMap<String, ((Condition, bool), Instant)> = HashMap::new();
    loop {
        for notice in revocation.notices() {
            let state = (notice.condition, notice.trouble.is_some());
            let is_due = match told.get(&notice.name) {
                Some((before, _)) if *before != state => true,
                Some((_, when)) => notice.needs_attention() && when.elapsed() > REMINDER_INTERVAL,
                None => notice.needs_attention(),
            };
            if is_due {
                log(&notice);
                told.insert(notice.name, (state, Instant::now()));
            }
        }
        sleep(REVIEW_INTERVAL).await;
    }
}

fn log(notice: &Notice) {
    let Notice {
        section,
        name: list,
        ..
    } = notice;
    let detail = format!("{list} {notice}");
    if notice.refuses_logins() {
        tracing::error!(section, list, detail, "a revocation list needs attention");
    } else if notice.needs_attention() {
        tracing::warn!(section, list, detail, "a revocation list needs attention");
    } else {
        tracing::info!(section, list, detail, "a revocation list is good again");
    }
}
