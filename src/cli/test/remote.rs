//! `esa-radius test --server`: a login over the network, as a device on this host would make it.

use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use tokio::net::{UdpSocket, lookup_host};
use tokio::time::{Instant, timeout, timeout_at};
use zeroize::Zeroizing;

use super::Args;
use crate::cli::exit::{Result, exit_code};
use crate::cli::test_device::{Device, Request, prompt_in};
use crate::net::connect;
use crate::radius::dictionary::Dictionary;
use crate::radius::{MAX_PACKET_LEN, Secret, code};
use crate::support::text;

const USUAL_PORT: u16 = 1812;
const LOOK_UP_DEADLINE: Duration = Duration::from_secs(10);
const RETRANSMIT_AFTER: Duration = Duration::from_secs(3);

pub async fn run(args: &Args, server: &str, secret_file: &Path) -> Result {
    let secret = read_secret(secret_file)?;
    let address = resolve(server).await?;
    let socket = connect::udp(address).await;
    let socket = socket.map_err(|error| format!("cannot reach {address}: {error}"))?;
    let dictionary = Dictionary::built_in();
    let mut device = Device {
        secret: &secret,
        user: &args.user,
        attributes: args.attributes(dictionary)?,
    };
    // RFC 2865, 4.1 asks every request to name its sender.
    let names_it = |written: &String| written.trim().to_lowercase().starts_with("nas-identifier");
    if !args.request.iter().any(names_it) {
        device.add("NAS-Identifier", "esa-radius-test")?;
    }
    if let Some(from) = args.from {
        device.add("Calling-Station-Id", &from.to_string())?;
    }
    let mut prompt = "Password, with the code if this client appends it: ".to_owned();
    let mut challenge = None;
    let patience = Duration::from_secs(args.timeout.into());
    loop {
        let request = device.request(Some(&args.read(&prompt).await?), challenge.as_ref())?;
        say!("-> Access-Request for {:?} to {address}", args.user);
        let reply = exchange(&socket, &device, &request, patience).await?;
        let reply = device.show(&request, &reply, dictionary)?;
        if reply.code() != code::ACCESS_CHALLENGE {
            return Ok(exit_code(reply.code() == code::ACCESS_ACCEPT));
        }
        prompt = prompt_in(&reply);
        challenge = Some(reply);
    }
}

fn read_secret(path: &Path) -> Result<Secret> {
    let stored =
        text::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    let stored = Zeroizing::new(stored);
    let secret = stored.trim_matches('\n');
    if secret.is_empty() || secret.contains('\n') {
        return Err(format!(
            "{} must hold the shared secret, on one line",
            path.display()
        )
        .into());
    }
    Ok(Secret::new(secret.as_bytes()))
}

async fn resolve(server: &str) -> Result<SocketAddr> {
    if let Ok(address) = server.trim_matches(['[', ']']).parse::<IpAddr>() {
        return Ok((address, USUAL_PORT).into());
    }
    let with_port = if server.contains(':') {
        server.to_owned()
    } else {
        format!("{server}:{USUAL_PORT}")
    };
    let found = timeout(LOOK_UP_DEADLINE, lookup_host(with_port)).await;
    let found = found.map_err(|_| format!("looking up {server} took too long"))?;
    let addresses = found.map_err(|error| format!("cannot find {server}: {error}"))?;
    // A server listens on IPv4 alone unless it is told otherwise.
    let best = addresses.min_by_key(SocketAddr::is_ipv6);
    Ok(best.ok_or_else(|| format!("{server} has no address"))?)
}

async fn exchange(
    socket: &UdpSocket,
    device: &Device<'_>,
    request: &Request,
    patience: Duration,
) -> Result<Vec<u8>> {
    let deadline = Instant::now() + patience;
    let mut buffer = vec![0; MAX_PACKET_LEN];
    let mut has_had_bad_reply = false;
    while Instant::now() < deadline {
        socket.send(&request.bytes).await?;
        let retransmit_at = deadline.min(Instant::now() + RETRANSMIT_AFTER);
        while let Ok(received) = timeout_at(retransmit_at, socket.recv(&mut buffer)).await {
            match received {
                Ok(length) if device.is_reply_to(request, &buffer[..length]) => {
                    return Ok(buffer[..length].to_vec());
                }
                Ok(_) => has_had_bad_reply = true,
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                    return Err(format!(
                        "nothing listens on {}; check the port, and that the server runs",
                        socket.peer_addr()?
                    )
                    .into());
                }
                Err(error) => return Err(error.into()),
            }
        }
    }
    if has_had_bad_reply {
        return Err(
            "a reply came, but its signature is wrong; the shared secret probably differs".into(),
        );
    }
    Err(format!(
        "no reply in {} s. A server is silent if the shared secret differs, or if no client has this host's address, {}; \
         `esa-radius status` on the server says which. A firewall, or a push that is not answered, looks the same",
        patience.as_secs(),
        socket.local_addr()?.ip()
    )
    .into())
}
