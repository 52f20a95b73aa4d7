use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::time::{advance, pause, resume, timeout};

use super::connection_cap::CONNECTING_AT_ONCE;
use super::*;
use crate::simulator::{Options, Simulator};
use crate::tls::{Trust, parse_fingerprint};

const PATIENCE: Duration = Duration::from_secs(60);

fn link(address: SocketAddr, trust: Trust, connect_timeout: Duration) -> Arc<Link> {
    let transport = Arc::new(Transport {
        tls: TlsClient::new(&trust, None).unwrap(),
        proxy: None,
        connect_timeout,
        links: Mutex::default(),
    });
    transport.link("", "127.0.0.1", address)
}

async fn call(link: &Link, deadline: Duration) -> Result<Response> {
    let url = format!("https://{}/", link.address).parse().unwrap();
    let request = Request::new(Method::POST, url);
    link.send(request, "{}".into(), 100, deadline).await
}

async fn simulated() -> (Simulator, Arc<Link>) {
    let esa = Simulator::start(Options::default()).await.unwrap();
    let pin = parse_fingerprint(&esa.fingerprint()).unwrap();
    let link = link(esa.address(), Trust::Pins(vec![pin]), PATIENCE);
    (esa, link)
}

#[tokio::test]
async fn a_connection_is_not_used_after_fifty_idle_seconds_or_after_ten_minutes() {
    let (esa, link) = simulated().await;
    let connections_after = async |idle_seconds: u64| {
        pause();
        advance(Duration::from_secs(idle_seconds)).await;
        resume();
        assert_eq!(call(&link, PATIENCE).await.unwrap().status, 401);
        esa.connections()
    };
    assert_eq!(connections_after(0).await, 1);
    assert_eq!(connections_after(40).await, 1);
    assert_eq!(connections_after(51).await, 2);
    for _ in 0..12 {
        connections_after(40).await;
    }
    assert_eq!(esa.connections(), 3);
}

#[tokio::test]
async fn there_are_never_more_connections_than_calls_at_once() {
    const CALLERS: usize = 12;
    let (esa, link) = simulated().await;
    let caller = async |_| {
        for _ in 0..50 {
            call(&link, PATIENCE).await.unwrap();
        }
    };
    futures_util::future::join_all((0..CALLERS).map(caller)).await;
    assert!(esa.connections() <= CALLERS, "{}", esa.connections());
}

#[tokio::test]
async fn calls_beyond_those_that_may_connect_at_once_wait_and_then_are_busy() {
    const MORE: usize = 36;
    let never_greets = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = never_greets.local_addr().unwrap();
    let link = link(address, Trust::Pins(Vec::new()), 10 * PATIENCE);
    let first = (0..CONNECTING_AT_ONCE).map(|_| call(&link, 100 * PATIENCE));
    let mut calls: FuturesUnordered<_> = first.collect();
    let mut accepted = Vec::new();
    while accepted.len() < CONNECTING_AT_ONCE {
        tokio::select! {
            stream = never_greets.accept() => accepted.push(stream),
            _ = calls.next() => panic!("a call that was connecting has ended"),
        }
    }

    // The first are no longer polled, and so keep their turns.
    pause();
    let more: FuturesUnordered<_> = (0..MORE).map(|_| call(&link, PATIENCE)).collect();
    let errors: Vec<_> = more.map(Result::err).collect().await;
    assert_eq!(errors, vec![Some(Error::Busy); MORE]);
    assert!(timeout(PATIENCE, never_greets.accept()).await.is_err());
}
