//! One request to a web listener, with no socket.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::helpdesk::WebSettings;
use crate::web::connection::Connection;
use crate::web::listener::speak_http;

const MARKUP: &str = "<marquee";

pub fn has_markup(reply: &str) -> bool {
    reply
        .split_once("\r\n\r\n")
        .is_some_and(|(_, page)| page.contains(MARKUP))
}

pub fn between<'a>(text: &'a str, start: &str, end: char) -> Option<&'a str> {
    Some(text.split_once(start)?.1.split_once(end)?.0)
}

pub async fn exchange(router: &Router, settings: &Arc<WebSettings>, request: &[u8]) -> String {
    // A body that is shorter than its headers say would be waited for.
    const PATIENCE: Duration = Duration::from_secs(2);
    let (mut ours, theirs) = tokio::io::duplex(1 << 22);
    ours.write_all(request).await.expect("room in the buffer");
    let connection = Connection {
        peer: ([127, 0, 0, 1], 1).into(),
        local: [127, 0, 0, 1].into(),
        settings: settings.clone(),
    };
    let _ = tokio::time::timeout(PATIENCE, speak_http(theirs, connection, router.clone())).await;
    let mut reply = Vec::new();
    ours.read_to_end(&mut reply)
        .await
        .expect("a stream in memory");
    String::from_utf8_lossy(&reply).into_owned()
}
