//! One place that messages go to, and one try at sending there.

use std::sync::Arc;
use std::time::Duration;

use reqwest::header::{CONTENT_TYPE, RETRY_AFTER};
use reqwest::redirect::Policy;
use reqwest::{Client, Proxy, StatusCode};
use url::Url;

use super::forms::{Format, for_mail};
use super::message::{Event, Message, Sender};
use crate::mail::{Address, Mailer};
use crate::support::error::root_cause;
use crate::support::text::{json, printable};
use crate::tls::{TlsClient, Trust};

const WEBHOOK_DEADLINE: Duration = Duration::from_secs(15);

/// A `[[notify]]`, or one of its mail addresses.
pub struct Receiver {
    /// It holds nothing of a webhook's URL, which is a secret.
    pub name: String,
    pub events: Vec<Event>,
    pub channel: Channel,
}

/// How it is reached.
pub enum Channel {
    Mail(Arc<Mailer>, Address),
    Webhook(Webhook),
}

/// A URL that takes a POST.
pub struct Webhook {
    url: Url,
    format: Format,
    client: Client,
}

/// Why a message was not taken.
pub struct NotSent {
    pub cause: String,
    /// The receiver objects to this very message.
    pub is_final: bool,
    pub retry_after: Option<Duration>,
}

impl From<String> for NotSent {
    fn from(cause: String) -> Self {
        Self {
            cause,
            is_final: false,
            retry_after: None,
        }
    }
}

impl Receiver {
    pub fn wants(&self, message: &Message) -> bool {
        message
            .event
            .is_none_or(|event| self.events.contains(&event))
    }

    pub async fn send(&self, message: &Message, sender: &Sender) -> Result<(), NotSent> {
        match &self.channel {
            Channel::Webhook(webhook) => webhook.post(message, sender).await,
            Channel::Mail(mailer, address) => {
                let (subject, text) = for_mail(message, sender);
                Ok(mailer.send(address.clone(), &subject, text).await?)
            }
        }
    }
}

impl Webhook {
    pub fn new(
        url: Url,
        format: Format,
        trust: &Trust,
        proxy: Option<Url>,
    ) -> Result<Self, String> {
        let mut client = Client::builder()
            .tls_backend_preconfigured(TlsClient::new(trust, None)?.config())
            .no_proxy()
            .redirect(Policy::none())
            .pool_max_idle_per_host(0)
            .timeout(WEBHOOK_DEADLINE)
            .user_agent("esa-radius");
        if let Some(proxy) = proxy {
            client = client.proxy(Proxy::https(proxy).map_err(|error| root_cause(&error))?);
        }
        let client = client.build().map_err(|error| root_cause(&error))?;
        Ok(Self {
            url,
            format,
            client,
        })
    }

    /// The reply's body is never read, since it may quote the URL.
    async fn post(&self, message: &Message, sender: &Sender) -> Result<(), NotSent> {
        let request = self
            .client
            .post(self.url.clone())
            .header(CONTENT_TYPE, "application/json");
        let sending = request
            .body(json(&self.format.body(message, sender)))
            .send();
        let reply = sending.await.map_err(|error| match error.without_url() {
            error if error.is_timeout() => "no answer in time".to_owned(),
            error => printable(&root_cause(&error)),
        })?;
        let status = reply.status();
        if status.is_success() {
            return Ok(());
        }
        let seconds = reply
            .headers()
            .get(RETRY_AFTER)
            .and_then(|value| value.to_str().ok()?.parse().ok());
        Err(NotSent {
            cause: format!("it answered HTTP {status}"),
            is_final: [StatusCode::BAD_REQUEST, StatusCode::PAYLOAD_TOO_LARGE].contains(&status),
            retry_after: seconds.map(Duration::from_secs),
        })
    }
}
