//! What happens to every packet first: parse, verify, recognise a retransmission, admit.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::cache::{Seen, Ticket};
use super::exchange::Exchange;
use super::gate::{Place, Work};
use super::{Client, Generation, Server, Transport};
use crate::login::splitter::{has_controls, is_sshd_filler};
use crate::login::{Reason, Refusal};
use crate::radius::{Builder, Packet, Secret, Signature, attr, code};
use crate::support::let_others_catch_up;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Service {
    Authentication,
    Accounting,
    /// RadSec carries both on one port.
    Both,
}

/// Who sent a packet, and how.
pub struct Arrival {
    pub generation: Arc<Generation>,
    pub client: Arc<Client>,
    pub source: SocketAddr,
    pub transport: Transport,
    pub service: Service,
    /// Tells one listener or connection from another.
    pub channel: u32,
}

/// A packet that came from its client.
pub(super) struct Request {
    pub arrival: Arrival,
    pub packet: Packet,
    secret_index: usize,
}

impl Request {
    pub fn secret(&self) -> &Secret {
        &self.arrival.client.secrets(self.arrival.transport)[self.secret_index]
    }
}

/// Ends a request's time in flight, even if its task panics.
struct Flight {
    server: Arc<Server>,
    ticket: Ticket,
    reply: Option<Vec<u8>>,
}

impl Drop for Flight {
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
        let (client, source) = (arrival.client.clone(), arrival.source);
        let admitted = verify(bytes, arrival).and_then(|request| self.admit(request, send));
        let Err(why) = admitted else { return true };
        self.note_drop(Some(&client), source, &why);
        !matches!(why.reason, Reason::MalformedPacket | Reason::SignatureWrong)
    }

    fn admit(
        self: &Arc<Self>,
        request: Request,
        send: impl FnOnce(&[u8]) + Send + 'static,
    ) -> Result<(), Refusal> {
        let (arrival, packet) = (&request.arrival, &request.packet);
        if request.secret_index > 0 {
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
                if let Seen::Answered(reply) = seen
                    && !reply.is_empty()
                {
                    send(&reply);
                }
                return Ok(());
            }
        }
        let flight = Flight {
            server: self.clone(),
            ticket,
            reply: None,
        };
        if work != Work::UnderWay {
            self.refuse_if_stopping()?;
        }
        let capacity = arrival.generation.settings.max_in_flight;
        let place = self.gates.enter(work, &arrival.client.shares, capacity);
        let place = place.ok_or(Reason::Overloaded)?;
        tokio::spawn(fly(flight, request, place, send));
        Ok(())
    }

    fn refuse_if_stopping(&self) -> Result<(), Refusal> {
        match self.stopping.load(Relaxed) {
            true => Err(Reason::Overloaded.because("the server is stopping")),
            false => Ok(()),
        }
    }

    /// RFC 5997, 3.
    fn answer_status(&self, request: &Request, send: impl FnOnce(&[u8])) -> Result<(), Refusal> {
        self.refuse_if_stopping()?;
        let code = match request.arrival.service {
            Service::Accounting => code::ACCOUNTING_RESPONSE,
            _ => code::ACCESS_ACCEPT,
        };
        let signed = request.arrival.client.sign_replies;
        let reply = Builder::reply_to(&request.packet, code, request.secret(), signed);
        send(
            &reply
                .map_err(|e| Reason::MalformedPacket.because(e))?
                .finish_reply(),
        );
        Ok(())
    }
}

async fn fly(mut flight: Flight, request: Request, place: Place, send: impl FnOnce(&[u8])) {
    let server = &flight.server;
    flight.reply = match request.packet.code() {
        code::ACCOUNTING_REQUEST => Box::pin(server.account(&request)).await,
        _ => Exchange::new(server, &request, place).run().await,
    };
    if let Some(reply) = flight.reply.as_deref().filter(|reply| !reply.is_empty()) {
        let_others_catch_up().await;
        send(reply);
    }
}

fn verify(bytes: &[u8], arrival: Arrival) -> Result<Request, Refusal> {
    let packet = Packet::parse(bytes).map_err(|error| Reason::MalformedPacket.because(error))?;
    let secrets = arrival.client.secrets(arrival.transport);
    let secret_index = match (packet.code(), arrival.service) {
        (code::ACCOUNTING_REQUEST, Service::Accounting | Service::Both) => (secrets.iter())
            .position(|secret| packet.is_authentic_accounting(secret))
            .ok_or(Reason::SignatureWrong)?,
        (code::ACCESS_REQUEST, Service::Authentication | Service::Both)
        | (code::STATUS_SERVER, _) => signing_secret(&packet, secrets, &arrival.client)?,
        (code, _) => {
            return Err(Reason::UnexpectedCode
                .because(format!("packet code {code} is not served on this port")));
        }
    };
    Ok(Request {
        arrival,
        packet,
        secret_index,
    })
}

fn signing_secret(packet: &Packet, secrets: &[Secret], client: &Client) -> Result<usize, Reason> {
    for (index, secret) in secrets.iter().enumerate() {
        match packet.signature(secret) {
            Signature::Valid => return Ok(index),
            Signature::Missing => return unsigned_secret(packet, secrets, client),
            Signature::Wrong => {}
        }
    }
    Err(Reason::SignatureWrong)
}

/// Nothing proves which secret an unsigned request used, but only the right one turns its password into text.
fn unsigned_secret(packet: &Packet, secrets: &[Secret], client: &Client) -> Result<usize, Reason> {
    if client.require_message_authenticator {
        return Err(Reason::SignatureMissing);
    }
    // Proxy-State is how CVE-2024-3596 plants its collision; the others are RFC 3579, 3.2 and RFC 5997, 3.
    let carries = |kind| packet.first(kind).is_some();
    if carries(attr::PROXY_STATE)
        || carries(attr::EAP_MESSAGE)
        || packet.code() == code::STATUS_SERVER
    {
        return Err(Reason::SignatureRequired);
    }
    let Some(hidden) = packet.first(attr::USER_PASSWORD) else {
        return Ok(0);
    };
    let readable = secrets.iter().enumerate().filter_map(|(index, secret)| {
        let plain = secret.reveal(hidden, packet.authenticator())?;
        let is_text = is_sshd_filler(&plain) || !has_controls(&plain);
        is_text.then(|| (str::from_utf8(&plain).is_err(), plain.len(), index))
    });
    let (.., index) = readable.min().ok_or(Reason::SecretMismatch)?;
    Ok(index)
}
