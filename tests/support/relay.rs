//! A TCP relay that can spoil what a real server sends back.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;

use super::lab::RUNTIME;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Trouble {
    None,
    Slow(Duration),
    Hang,
    /// Only connections up to this count hang, as when a firewall has forgotten them.
    Forget(usize),
    /// Only a refused bind hangs, as when a domain controller has to ask another.
    HangOnRefusal,
    Close,
    CutMidReply,
    Garbage,
    /// Well-formed LDAP search references, for ever.
    Endless,
}

pub struct Relay {
    pub port: u16,
    trouble: Arc<Mutex<Trouble>>,
    connections: Arc<AtomicUsize>,
    task: JoinHandle<()>,
}

impl Relay {
    pub fn to(target: u16) -> Self {
        let listener = RUNTIME.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let (trouble, connections) = (
            Arc::new(Mutex::new(Trouble::None)),
            Arc::<AtomicUsize>::default(),
        );
        let (port, shared, count) = (
            listener.local_addr().unwrap().port(),
            trouble.clone(),
            connections.clone(),
        );
        let task = RUNTIME.spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(relay(
                    client,
                    target,
                    count.fetch_add(1, Relaxed) + 1,
                    shared.clone(),
                ));
            }
        });
        Self {
            port,
            trouble,
            connections,
            task,
        }
    }

    pub fn set(&self, trouble: Trouble) {
        *self.trouble.lock().unwrap() = trouble;
    }

    pub fn connections(&self) -> usize {
        self.connections.load(Relaxed)
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn relay(
    mut client: TcpStream,
    target: u16,
    number: usize,
    trouble: Arc<Mutex<Trouble>>,
) -> std::io::Result<()> {
    let mut server = TcpStream::connect(("127.0.0.1", target)).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let ((mut from_client, mut to_client), (mut from_server, mut to_server)) =
        (client.split(), server.split());
    let replies = async {
        let mut buffer = vec![0; 1 << 16];
        loop {
            let length = from_server.read(&mut buffer).await?;
            let (reply, trouble) = (&buffer[..length], *trouble.lock().unwrap());
            match trouble {
                _ if length == 0 => return Ok(()),
                Trouble::Close => return Ok(()),
                Trouble::Hang => continue,
                Trouble::HangOnRefusal if reply.ends_with(&[0x0a, 1, 49, 4, 0, 4, 0]) => continue,
                Trouble::Forget(last) if number <= last => continue,
                Trouble::CutMidReply => return to_client.write_all(&reply[..length / 2]).await,
                Trouble::Garbage => {
                    to_client
                        .write_all(b"\x30\x06\x02\x01\x01\x61\x80\xff")
                        .await?
                }
                Trouble::Endless => loop {
                    let reference = [0x30, 7, 2, 1, reply[4], 0x73, 2, 4, 0];
                    to_client.write_all(&reference.repeat(1000)).await?;
                },
                Trouble::Slow(delay) => {
                    tokio::time::sleep(delay).await;
                    to_client.write_all(reply).await?;
                }
                Trouble::None | Trouble::Forget(_) | Trouble::HangOnRefusal => {
                    to_client.write_all(reply).await?
                }
            }
        }
    };
    tokio::select! {
        result = replies => result,
        result = tokio::io::copy(&mut from_client, &mut to_server) => result.map(drop),
    }
}
