//! The two tasks that look for what is to be told, and send it. No login waits for either.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep, timeout};

use super::conditions::REDIS_IS_DOWN;
use super::lasting::{Company, Lasting};
use crate::helpdesk::Helpdesk;
use crate::server::Generation;
use crate::support::disk::{LOW_UNDER, MEGABYTE, free_bytes};
use crate::support::lock;

const TICK: Duration = Duration::from_secs(1);
const DISK_DEADLINE: Duration = Duration::from_secs(5);
const BETWEEN_SURVEYS: Duration = Duration::from_secs(15);

/// What takes time to find out.
#[derive(Default, Clone)]
struct Survey {
    low_disks: Vec<(PathBuf, u64)>,
    /// As it was when Redis could last be asked.
    has_an_older_server: bool,
    /// Whose back ends have been probed. Until then, those that a reload has made pass for working.
    probed: Weak<Generation>,
}

impl Survey {
    fn is_of(&self, generation: &Arc<Generation>) -> bool {
        self.probed.as_ptr() == Arc::as_ptr(generation)
    }
}

fn low_among(folders: Vec<PathBuf>) -> Vec<(PathBuf, u64)> {
    let low = |folder: PathBuf| {
        let free = free_bytes(&folder).filter(|free| *free < LOW_UNDER)?;
        Some((folder, free / MEGABYTE))
    };
    folders.into_iter().filter_map(low).collect()
}

impl Helpdesk {
    /// `folders` are those that the server writes to.
    pub async fn watch_for_ever(self: Arc<Self>, folders: Vec<PathBuf>) {
        let survey = Mutex::default();
        tokio::join!(
            self.survey_for_ever(&folders, &survey),
            self.tell_for_ever(&survey)
        );
    }

    async fn survey_for_ever(&self, folders: &[PathBuf], survey: &Mutex<Survey>) {
        let mut next = Instant::now();
        loop {
            let generation = self.generation();
            let is_due = Instant::now() >= next || !lock(survey).is_of(&generation);
            if is_due && !generation.settings.receivers.is_empty() {
                if let Some(presence) = &self.presence
                    && let Some(has_one) = presence.has_an_older_server().await
                {
                    lock(survey).has_an_older_server = has_one;
                }
                let login = &generation.login;
                tokio::join!(login.directory.check_servers(), login.esa.check_servers());
                lock(survey).probed = Arc::downgrade(&generation);
                let folders = folders.to_vec();
                if let Ok(Ok(low_disks)) =
                    timeout(DISK_DEADLINE, spawn_blocking(move || low_among(folders))).await
                {
                    lock(survey).low_disks = low_disks;
                }
                next = Instant::now() + BETWEEN_SURVEYS;
            }
            drop(generation);
            sleep(TICK).await;
        }
    }

    pub async fn look_at_notable_logins(&self) {
        for login in self.recorder.notable.take() {
            self.look_at(&login).await;
        }
    }

    async fn tell_for_ever(&self, survey: &Mutex<Survey>) {
        let mut lasting = Lasting::default();
        loop {
            sleep(TICK).await;
            let generation = self.generation();
            let records = &generation.login.records;
            self.look_at_notable_logins().await;
            for spray in records.take_new_sprays() {
                self.tell_of_spray(&spray);
            }
            let receivers = &generation.settings.receivers;
            if receivers.is_empty() {
                continue;
            }
            let (survey, sender) = (lock(survey).clone(), generation.settings.as_sender());
            if survey.is_of(&generation) {
                let conditions = self.conditions(&sender.host, &survey.low_disks);
                let company = Company {
                    state: &records.state,
                    is_cut_off: matches!(records.state.redis_status(), Some(Err(_))),
                    left_to_another: survey.has_an_older_server.then_some(REDIS_IS_DOWN),
                };
                for message in lasting.follow(conditions, company).await {
                    self.tell(&message);
                }
            }
            self.outboxes.dispatch(receivers, &sender);
        }
    }
}
