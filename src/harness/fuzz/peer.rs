//! What the stand-in back ends have in common: a port on loopback, and replies from the input.

use std::net::SocketAddr;
use std::sync::{LazyLock, Mutex};

use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};

use crate::support::lock;

const BETWEEN_REPLIES: u8 = 0xff;
/// For one input, since replies that name new groups could keep a walk going for long.
const MAX_REPLIES: usize = 200;

pub static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    Builder::new_current_thread()
        .enable_all()
        .build()
        .expect("a runtime")
});

/// Serves while [`RUNTIME`] runs.
pub fn listen<F>(serve: impl Fn(TcpStream) -> F + Send + 'static) -> SocketAddr
where
    F: Future<Output = Option<()>> + Send + 'static,
{
    let listener = RUNTIME
        .block_on(TcpListener::bind("127.0.0.1:0"))
        .expect("a free port");
    let address = listener.local_addr().expect("a bound socket");
    RUNTIME.spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let _ = stream.set_nodelay(true);
            tokio::spawn(serve(stream));
        }
    });
    address
}

/// One input's replies, and how many have been given. After the last they come round again.
pub struct Script(Mutex<(Vec<Vec<u8>>, usize)>);

impl Script {
    pub const fn new() -> Self {
        Self(Mutex::new((Vec::new(), 0)))
    }

    /// Returns the first reply.
    pub fn begin(&self, input: &[u8]) -> Vec<u8> {
        let replies: Vec<_> = input
            .split(|byte| *byte == BETWEEN_REPLIES)
            .map(Vec::from)
            .collect();
        let first = replies[0].clone();
        *lock(&self.0) = (replies, 0);
        first
    }

    pub fn next(&self) -> Option<Vec<u8>> {
        let (replies, given) = &mut *lock(&self.0);
        let reply = replies.get(given.checked_rem(replies.len())?)?;
        *given += 1;
        (*given <= MAX_REPLIES).then(|| reply.clone())
    }
}
