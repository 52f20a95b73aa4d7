//! What happens to every packet first: parse, verify, recognise a retransmission, admit.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Server;
use super::cache::{Seen, Ticket};
use super::capacity::{Permit, Work};
use super::exchange::Exchange;
use super::request::{Arrival, Request, Service};
use crate::login::{Reason, Refusal};
use crate::radius::{Builder, attr, code};

/// Ends a request's time in flight, even if its task panics.
struct InFlight {
    server: Arc<Server>,
    ticket: Ticket,
    reply: Option<Vec<u8>>,
}

impl Drop for InFlight {
    fn drop(&mut self) {
        self.server.cache.finish(self.ticket, self.reply.as_deref());
    }
}

impl Server {
    /// Calls `send` with the reply, now or later, or never. Returns whether the packet was well
    /// formed and not wrongly signed, since a stream must be closed otherwise (RFC 6613, 2.6.4).
    pub fn receive(
        self: &Arc<Self>,
        bytes: &[u8],
        arrival: Arrival,
        send: impl FnOnce(&[u8]) + Send + 'static,
    ) -> bool {
        let client = arrival.client.clone();
        let source = arrival.source;
        let admitted =
            Request::verify(bytes, arrival).and_then(|request| self.admit(request, send));
        let Err(why) = admitted else { return true };
        self.note_drop(Some(&client), source, &why);
        self.trace_drop(&client, source, bytes, &why);
        !matches!(why.reason, Reason::MalformedPacket | Reason::SignatureWrong)
    }

    fn admit(
        self: &Arc<Self>,
        request: Request,
        send: impl FnOnce(&[u8]) + Send + 'static,
    ) -> Result<(), Refusal> {
        let arrival = &request.arrival;
        let packet = &request.packet;
        self.activity
            .note_request(&arrival.client.name, arrival.source);
        if request.uses_old_secret() {
            let labels = [("client", arrival.client.name.clone())];
            self.metrics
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
                self.metrics.retransmissions.inc();
                self.trace_retransmission(&request);
                if let Seen::Answered(reply) = seen
                    && let Some(reply) = reply.restore(packet, request.secret())
                {
                    send(&reply);
                }
                return Ok(());
            }
        }
        let in_flight = InFlight {
            server: self.clone(),
            ticket,
            reply: None,
        };
        if work != Work::UnderWay {
            self.refuse_if_stopping()?;
        }
        let limit = arrival.generation.settings.max_in_flight;
        let permit = self
            .capacity
            .try_acquire(work, &arrival.client.shares, limit);
        let permit = permit.ok_or(Reason::Overloaded)?;
        tokio::spawn(serve(in_flight, request, permit, send));
        Ok(())
    }

    fn refuse_if_stopping(&self) -> Result<(), Refusal> {
        if self.stopping.load(Relaxed) {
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
        let signed = request.arrival.client.sign_replies;
        let reply = Builder::reply_to(&request.packet, code, request.secret(), signed)
            .map_err(|error| Reason::MalformedPacket.because(error))?;
        send(&reply.finish_reply());
        Ok(())
    }
}

async fn serve(
    mut in_flight: InFlight,
    request: Request,
    permit: Permit,
    send: impl FnOnce(&[u8]),
) {
    let server = &in_flight.server;
    in_flight.reply = match request.packet.code() {
        code::ACCOUNTING_REQUEST => Box::pin(server.account(&request)).await,
        _ => {
            let mut exchange = Exchange::new(server, &request, permit);
            exchange.trace(Vec::new);
            let reply = exchange.run().await;
            exchange.trace_reply(reply.as_deref());
            reply
        }
    };
    if let Some(reply) = in_flight.reply.as_deref().filter(|reply| !reply.is_empty()) {
        send(reply);
    }
}
