//! What happens to every packet first: parse, verify, recognise a retransmission, find capacity.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::time::Instant;

use super::capacity::{Capacity, Permit, Work};
use super::eap::Conversations;
use super::exchange::Exchange;
use super::reply_cache::{ReplyCache, Seen, Ticket};
use super::request::{Arrival, Request, Service};
use super::{Recorder, access, accounting, trace};
use crate::login::{Reason, Refusal};
use crate::radius::{Builder, attr, code};

/// What every listener hands its packets to.
pub struct Intake {
    pub(super) recorder: Arc<Recorder>,
    cache: ReplyCache,
    capacity: Capacity,
    conversations: Conversations,
    stopping: AtomicBool,
}

/// Ends a request's time in flight, even if its task panics.
struct InFlight {
    intake: Arc<Intake>,
    ticket: Ticket,
    reply: Option<Vec<u8>>,
}

impl Drop for InFlight {
    fn drop(&mut self) {
        self.intake.cache.finish(self.ticket, self.reply.as_deref());
    }
}

impl Intake {
    pub(super) fn new(recorder: Arc<Recorder>) -> Self {
        Self {
            recorder,
            cache: ReplyCache::default(),
            capacity: Capacity::default(),
            conversations: Conversations::default(),
            stopping: AtomicBool::new(false),
        }
    }

    /// Calls `send` with the reply, now or later, or never. Returns whether the packet was well
    /// formed and not wrongly signed, since a stream must be closed otherwise (RFC 6613, 2.6.4).
    pub fn receive(
        self: &Arc<Self>,
        bytes: &[u8],
        arrival: Arrival,
        send: impl FnOnce(&[u8]) + Send + 'static,
    ) -> bool {
        let sender = arrival.sender.clone();
        let source = arrival.source;
        let taken = Request::verify(bytes, arrival).and_then(|request| self.take_in(request, send));
        let Err(why) = taken else { return true };
        self.recorder.note_drop(Some(&sender), source, &why);
        trace::show_drop(&self.recorder.tracer, &sender.client, source, bytes, &why);
        !matches!(why.reason, Reason::MalformedPacket | Reason::SignatureWrong)
    }

    fn take_in(
        self: &Arc<Self>,
        request: Request,
        send: impl FnOnce(&[u8]) + Send + 'static,
    ) -> Result<(), Refusal> {
        let arrival = &request.arrival;
        let packet = &request.packet;
        self.recorder
            .activity
            .note_request(arrival.sender.name(), arrival.source);
        if request.uses_old_secret() {
            let labels = [("client", arrival.sender.client.name.clone())];
            self.recorder
                .metrics
                .old_secret_requests
                .get_or_create(&labels)
                .inc();
        }
        let work = match packet.code() {
            code::STATUS_SERVER => return self.answer_status(&request, send),
            code::ACCOUNTING_REQUEST => Work::Accounting,
            _ if packet.first(attr::STATE).is_some() => Work::UnderWay,
            _ => Work::NewLogin,
        };
        let ticket = self.cache.ticket(arrival.source, arrival.channel, packet);
        match self.cache.begin(ticket) {
            Seen::Never => {}
            seen => {
                self.recorder.metrics.retransmissions.inc();
                trace::show_retransmission(&self.recorder.tracer, &request);
                if let Seen::Answered(reply) = seen
                    && !reply.is_empty()
                {
                    send(&reply);
                }
                return Ok(());
            }
        }
        let in_flight = InFlight {
            intake: self.clone(),
            ticket,
            reply: None,
        };
        if work != Work::UnderWay {
            self.refuse_if_stopping()?;
        }
        let limit = arrival.generation.settings.max_in_flight;
        let permit = self
            .capacity
            .try_acquire(work, &arrival.sender.device.shares, limit);
        let permit = permit.ok_or(Reason::Overloaded)?;
        // Boxed, or tokio would copy the whole future several times.
        tokio::spawn(Box::pin(serve(in_flight, request, permit, send)));
        Ok(())
    }

    fn refuse_if_stopping(&self) -> Result<(), Refusal> {
        if self.is_stopping() {
            return Err(Reason::Overloaded.because("the server is stopping"));
        }
        Ok(())
    }

    /// RFC 5997, 3.
    fn answer_status(&self, request: &Request, send: impl FnOnce(&[u8])) -> Result<(), Refusal> {
        self.refuse_if_stopping()?;
        let code = match request.arrival.service {
            Service::Accounting => code::ACCOUNTING_RESPONSE,
            _ => code::ACCESS_ACCEPT,
        };
        let signed = request.arrival.sender.client.sign_replies;
        let reply = Builder::reply_to(&request.packet, code, request.secret(), signed)
            .map_err(|error| Reason::MalformedPacket.because(error))?;
        send(&reply.finish_reply());
        Ok(())
    }

    /// The name and the number of entries of each table.
    pub(super) fn sizes(&self) -> Vec<(&'static str, usize)> {
        let mut sizes = Vec::from(self.conversations.sizes());
        sizes.extend([
            ("in_flight", self.cache.in_flight()),
            ("replies", self.cache.len()),
        ]);
        sizes
    }

    pub(super) fn sweep(&self) {
        self.cache.sweep();
        self.conversations.sweep(&self.recorder);
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.stopping.load(Relaxed)
    }

    pub(super) async fn stop(&self, longest_wait: Duration) -> usize {
        self.stopping.store(true, Relaxed);
        let deadline = Instant::now() + longest_wait;
        loop {
            let in_flight = self.cache.in_flight();
            // The pause also lets the last replies leave their RadSec queues.
            tokio::time::sleep(Duration::from_millis(20)).await;
            if in_flight == 0 || Instant::now() >= deadline {
                return in_flight;
            }
        }
    }
}

async fn serve(
    mut in_flight: InFlight,
    request: Request,
    permit: Permit,
    send: impl FnOnce(&[u8]),
) {
    let Intake {
        recorder,
        conversations,
        ..
    } = &*in_flight.intake;
    in_flight.reply = match request.packet.code() {
        code::ACCOUNTING_REQUEST => Box::pin(accounting::reply_to(&request, recorder)).await,
        _ => {
            access::reply_to(
                &mut Exchange::new(&request, recorder, permit),
                conversations,
            )
            .await
        }
    };
    if let Some(reply) = in_flight.reply.as_deref().filter(|reply| !reply.is_empty()) {
        send(reply);
    }
}
