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

use super::list::now;
use super::source::Held;
use super::{Condition, ListFolder, Notice, Revocation, download, end_of, presumed_in_force};
use crate::support::text::printable;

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
    pub async fn start(all: Vec<Arc<Revocation>>, list_folder: &ListFolder) -> Self {
        let mut tasks = JoinSet::new();
        let (is_in_first_round, mut first_round) = mpsc::channel::<()>(1);
        for revocation in &all {
            for position in revocation.url_positions() {
                let revocation = revocation.clone();
                let list_folder = list_folder.clone();
                let is_in_first_round = is_in_first_round.clone();
                tasks.spawn(async move {
                    revocation.refresh(position, Some(&list_folder)).await;
                    drop(is_in_first_round);
                    revocation.refresh_for_ever(position, &list_folder).await;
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

    /// The wait is worked out again and again, since a login or another source may shorten it.
    async fn refresh_for_ever(self: &Arc<Self>, position: usize, list_folder: &ListFolder) {
        let mut retry = SHORTEST_WAIT;
        let mut fetched = Instant::now();
        loop {
            sleep(SHORTEST_WAIT).await;
            let (usual_wait, is_ailing) = self.outlook(position);
            let wait = if is_ailing {
                retry.min(usual_wait)
            } else {
                usual_wait
            };
            if fetched.elapsed() >= wait {
                self.refresh(position, Some(list_folder)).await;
                fetched = Instant::now();
                retry = if is_ailing {
                    LONGEST_RETRY.min(retry * 2)
                } else {
                    SHORTEST_WAIT
                };
            }
        }
    }

    /// The wait that its lists' remaining life allows, and whether it is failing or has run out.
    fn outlook(&self, position: usize) -> (Duration, bool) {
        let held = self.sources[position].held();
        let lists = self.lists();
        let in_force = presumed_in_force(&lists);
        let own = presumed_in_force(&held.lists);
        let end = own.iter().filter_map(|list| end_of(list, &in_force)).min();
        let seconds_left = end.and_then(|end| u64::try_from(end - now()).ok());
        let wait = seconds_left.map_or(LONGEST_WAIT, |left| Duration::from_secs(left / 6));
        let has_run_out = end.is_some() && seconds_left.is_none();
        (
            wait.min(LONGEST_WAIT),
            has_run_out || self.trouble_with(&held, &in_force).is_some(),
        )
    }

    async fn refresh(self: &Arc<Self>, position: usize, list_folder: Option<&ListFolder>) {
        let source = &self.sources[position];
        let Some(url) = &source.url else { return };
        let mut trouble = self.fetch(position, url, list_folder).await;
        if let Some(url) = self.delta_url(source)
            && let Some(cause) = self.fetch(position, &url, list_folder).await
        {
            let url = printable(url.as_str());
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
        list_folder: Option<&ListFolder>,
    ) -> Option<String> {
        let fetched = async {
            let authorities = self.authorities.clone();
            let client = spawn_blocking(move || download::client(&authorities)).await;
            let bytes = download::get(&client.map_err(|error| error.to_string())??, url).await?;
            let revocation = self.clone();
            let list_folder = list_folder.cloned();
            let taken = spawn_blocking(move || revocation.take_in(position, &bytes, list_folder));
            taken.await.map_err(|error| error.to_string())?
        };
        fetched.await.err()
    }

    fn take_in(
        &self,
        position: usize,
        bytes: &[u8],
        list_folder: Option<ListFolder>,
    ) -> Result<(), String> {
        let source = &self.sources[position];
        let before = source.held();
        let Held { lists, trouble } = self.merged(&before, source.read(bytes));
        let is_new = |list| {
            !before
                .lists
                .iter()
                .any(|earlier| Arc::ptr_eq(earlier, list))
        };
        let has_new = lists.iter().any(is_new);
        if has_new || lists.len() != before.lists.len() {
            source.replace(Held {
                lists: lists.clone(),
                trouble: before.trouble.clone(),
            });
            self.changes.fetch_add(1, Relaxed);
            if let Some(list_folder) = list_folder {
                if let Err(error) = list_folder.store(self.section, source, &lists) {
                    tracing::warn!(list = source.name, %error, "cannot store a revocation list; a restart will need its server");
                }
                if has_new {
                    tracing::info!(
                        section = self.section,
                        list = source.name,
                        "fetched a revocation list"
                    );
                }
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
