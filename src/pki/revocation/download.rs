//! Fetching a list by HTTP. Its own signature protects it, so TLS is not needed.

use std::time::Duration;

use openssl::x509::X509;
use reqwest::header::CACHE_CONTROL;
use reqwest::redirect::Policy;
use reqwest::{Certificate, Client, StatusCode};
use url::Url;

use crate::support::error::root_cause;
use crate::support::text::printable;

const MAX_BYTES: usize = 64 << 20;
const SILENCE_DEADLINE: Duration = Duration::from_secs(10);
const DEADLINE: Duration = Duration::from_secs(60);
const MAX_REDIRECTS: usize = 3;

/// An HTTPS server may be certified by the system's authorities, or by `authorities`.
pub fn client(authorities: &[X509]) -> Result<Client, String> {
    let own = authorities
        .iter()
        .filter_map(|authority| authority.to_der().ok());
    let own = own.filter_map(|der| Certificate::from_der(&der).ok());
    let within_the_host = Policy::custom(|attempt| {
        let first = attempt.previous().first().and_then(Url::host);
        if attempt.previous().len() <= MAX_REDIRECTS && attempt.url().host() == first {
            attempt.follow()
        } else {
            attempt.stop()
        }
    });
    let client = Client::builder()
        .tls_certs_merge(own)
        .no_proxy()
        .redirect(within_the_host)
        .pool_max_idle_per_host(0)
        .connect_timeout(SILENCE_DEADLINE)
        .read_timeout(SILENCE_DEADLINE)
        .timeout(DEADLINE)
        .user_agent("esa-radius");
    client.build().map_err(|error| root_cause(&error))
}

pub async fn get(client: &Client, url: &Url) -> Result<Vec<u8>, String> {
    let request = client.get(url.clone()).header(CACHE_CONTROL, "no-cache");
    let mut response = request.send().await.map_err(explain)?;
    match response.status() {
        StatusCode::OK => {}
        StatusCode::NOT_FOUND if url.path().contains('+') => {
            return Err(
                "the server answered 404; IIS serves a name with + only with allowDoubleEscaping"
                    .into(),
            );
        }
        status if status.is_redirection() => {
            return Err(format!(
                "the server answered {status}, redirecting to another host or too many times; use the final URL"
            ));
        }
        status => return Err(format!("the server answered {status}")),
    }
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(explain)? {
        if body.len() + chunk.len() > MAX_BYTES {
            return Err("it is larger than 64 MiB".into());
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

fn explain(error: reqwest::Error) -> String {
    if error.is_timeout() {
        return "the download timed out, after 10 s of silence or 60 s in all".into();
    }
    printable(&root_cause(&error))
}
