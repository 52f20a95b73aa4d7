//! Real logins by made-up people, so that the console has something to show and to mend.

use std::net::SocketAddr;
use std::time::Duration;

use futures_util::future::try_join_all;
use tokio::net::UdpSocket;

use super::company::PASSWORD;
use crate::cli::exit::Result;
use crate::cli::test_device::Device;
use crate::radius::{MAX_PACKET_LEN, Packet, Secret};
use crate::simulator::Simulator;

const SPRAYING_ADDRESS: &str = "203.0.113.66";
/// Two more than are needed to have the address blocked.
const SPRAYED_NAMES: usize = 22;
/// Each with their address, and the wrong passwords that they type first.
const COLLEAGUES: [(&str, &str, usize); 5] = [
    ("bob", "198.51.100.11", 4),
    ("carol", "198.51.100.12", 1),
    ("dave", "198.51.100.13", 0),
    ("erin", "2001:db8:4::17", 0),
    ("frank", "198.51.100.20", 0),
];
const ROBBED: &str = "heidi";
const THIEFS_ADDRESS: &str = "203.0.113.90";
const GUESSED_CODES: [&str; 3] = ["111111", "123456", "654321"];

pub const REPLY_DEADLINE: Duration = Duration::from_secs(10);

/// The demo's VPN concentrator.
struct Concentrator<'a> {
    server: SocketAddr,
    secret: &'a Secret,
}

pub async fn make(server: SocketAddr, secret: &Secret, esa: &Simulator) -> Result<()> {
    let vpn = Concentrator { server, secret };
    let names: Vec<_> = (1..=SPRAYED_NAMES)
        .map(|number| format!("admin{number}"))
        .collect();
    try_join_all(
        names
            .iter()
            .map(|name| vpn.ask(name, SPRAYING_ADDRESS, "Winter2026!", None)),
    )
    .await?;
    try_join_all(COLLEAGUES.map(|(name, address, typos)| vpn.log_in(name, address, typos, esa)))
        .await?;
    for code in GUESSED_CODES {
        let prompt = vpn.ask(ROBBED, THIEFS_ADDRESS, PASSWORD, None).await?;
        vpn.ask(ROBBED, THIEFS_ADDRESS, code, Some(&prompt)).await?;
    }
    Ok(())
}

impl Concentrator<'_> {
    async fn log_in(&self, name: &str, address: &str, typos: usize, esa: &Simulator) -> Result<()> {
        for typo in 0..typos {
            self.ask(name, address, &format!("{PASSWORD}{typo}"), None)
                .await?;
        }
        let reply = self.ask(name, address, PASSWORD, None).await?;
        if reply.code() == crate::radius::code::ACCESS_CHALLENGE
            && let Some(code) = esa.token_code(name)
        {
            self.ask(name, address, &code, Some(&reply)).await?;
        }
        Ok(())
    }

    async fn ask(
        &self,
        user: &str,
        address: &str,
        typed: &str,
        challenge: Option<&Packet>,
    ) -> Result<Packet> {
        let mut device = Device {
            secret: self.secret,
            user,
            attributes: Vec::new(),
        };
        device.add("Calling-Station-Id", address)?;
        let socket = UdpSocket::bind("127.0.0.2:0").await?;
        socket.connect(self.server).await?;
        socket
            .send(&device.request(Some(typed), challenge)?.bytes)
            .await?;
        let mut reply = vec![0; MAX_PACKET_LEN];
        let length = tokio::time::timeout(REPLY_DEADLINE, socket.recv(&mut reply)).await??;
        Ok(Packet::parse(&reply[..length])?)
    }
}
