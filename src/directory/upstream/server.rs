//! One server of an upstream, and how to learn that it is alive with no password at stake.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::time::Instant;

use super::Settings;
use super::call::{Call, Fault};
use super::question::Question;
use super::verdict::Reply;
use crate::net::failover::{Condition, Probe};
use crate::radius::code;
use crate::support::lock;

const CHECK_INTERVAL: Duration = Duration::from_secs(60);

/// What a server answers. NPS knows no Status-Server.
#[derive(Clone, Copy, Default)]
enum ProbeKind {
    #[default]
    Unknown,
    StatusServer,
    MadeUpUser,
}

#[derive(Default)]
struct Memory {
    last_heard: Option<Instant>,
    probe_kind: ProbeKind,
    /// Since its last fault, it has refused a made-up user in a signed reply.
    is_vetted: bool,
}

/// One address of an entry of `servers`.
pub struct Server {
    address: SocketAddr,
    settings: Arc<Settings>,
    memory: Mutex<Memory>,
}

impl Server {
    pub fn new(address: SocketAddr, settings: Arc<Settings>) -> Self {
        Self {
            address,
            settings,
            memory: Mutex::default(),
        }
    }

    pub async fn call(&self, question: &Question) -> Result<Call, Fault> {
        let is_vetted = lock(&self.memory).is_vetted;
        if !is_vetted {
            Box::pin(self.examine()).await?;
        }
        self.send(question).await
    }

    /// Only a signed reply counts.
    pub async fn await_reply(&self, call: &mut Call) -> Result<Reply, Fault> {
        let reply = self.hear(call).await?;
        if !reply.is_signed() {
            *lock(&self.memory) = Memory::default();
            let is_accept = reply.code() == code::ACCESS_ACCEPT;
            return Err(Fault::Unsigned { is_accept });
        }
        if let Some(error) = reply.own_error() {
            *lock(&self.memory) = Memory::default();
            return Err(Fault::OwnError(error));
        }
        Ok(reply)
    }

    /// A made-up user shows whether it signs its replies and checks passwords.
    pub async fn examine(&self) -> Result<(), Fault> {
        let question = Question::probe(&self.settings);
        let reply = self.await_reply(&mut self.send(&question).await?).await?;
        let refuses = reply.code() != code::ACCESS_ACCEPT;
        lock(&self.memory).is_vetted = refuses;
        if !refuses {
            return Err(Fault::AcceptsAnyone);
        }
        Ok(())
    }

    pub fn is_due_for_a_check(&self) -> bool {
        let is_free = matches!(lock(&self.memory).probe_kind, ProbeKind::StatusServer);
        is_free || !self.was_heard_within(CHECK_INTERVAL)
    }

    fn was_heard_within(&self, time: Duration) -> bool {
        let last_heard = lock(&self.memory).last_heard;
        last_heard.is_some_and(|then| then.elapsed() < time)
    }

    async fn send(&self, question: &Question) -> Result<Call, Fault> {
        Call::send(&self.settings, self.address, question).await
    }

    async fn hear(&self, call: &mut Call) -> Result<Reply, Fault> {
        let reply = call.await_reply().await;
        if reply.is_ok() {
            lock(&self.memory).last_heard = Some(Instant::now());
        } else {
            // What comes back after an outage may be another program.
            *lock(&self.memory) = Memory::default();
        }
        reply
    }

    /// Any reply shows that it is alive, signed or not.
    async fn try_status(&self) -> Result<(), Fault> {
        let mut call = self.send(&Question::status(&self.settings)).await?;
        self.hear(&mut call).await.map(drop)
    }

    async fn ping(&self) -> Result<(), Fault> {
        let Memory {
            is_vetted,
            probe_kind,
            ..
        } = *lock(&self.memory);
        let kind = match probe_kind {
            _ if !is_vetted => return self.examine().await,
            ProbeKind::StatusServer => return self.try_status().await,
            ProbeKind::MadeUpUser => return self.examine().await,
            ProbeKind::Unknown => tokio::select! {
                biased;
                Ok(()) = self.try_status() => ProbeKind::StatusServer,
                examined = self.examine() => examined.map(|()| ProbeKind::MadeUpUser)?,
            },
        };
        lock(&self.memory).probe_kind = kind;
        Ok(())
    }
}

impl Probe for Server {
    fn probe(&self) -> BoxFuture<'_, Condition> {
        Box::pin(async move {
            match self.ping().await {
                Ok(()) => Condition::Working,
                Err(fault) => Condition::Down(fault.to_string()),
            }
        })
    }
}
