//! `esa-radius demo`: the real server and the simulator, in a folder that is removed at the end.

mod company;
mod past;
mod traffic;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::UdpSocket;

use self::company::{OPERATOR as USER, PASSWORD};
use self::traffic::REPLY_DEADLINE;
use super::exit::Result;
use super::test_device::Device;
use super::{simulator, terminal, wiring};
use crate::helpdesk::Helpdesk;
use crate::helpdesk::control::Socket;
use crate::net::listen::bind_tcp;
use crate::observe::Logs;
use crate::radius::dictionary::Dictionary;
use crate::radius::{MAX_PACKET_LEN, Secret, code};
use crate::server::{Listeners, bind_udp};
use crate::simulator::{Edition, Simulator};
use crate::support::random_token;
use crate::{config, console};

const BANNER: &str =
    "This is the demo. Its people, and all of its history from before it started, are made up.";
const USUAL_PORT: u16 = 11812;
const USUAL_CONSOLE_PORT: u16 = 18443;

/// Whether the demo stays up for the user to try.
#[derive(clap::Args)]
pub struct Args {
    /// Exit after the login that is shown
    #[arg(long)]
    once: bool,
}

pub async fn run(args: Args) -> Result {
    let stop = terminal::stop_signal()?;
    let logs = Logs::install()?;
    let folder = tempfile::Builder::new()
        .prefix("esa-radius-demo-")
        .tempdir()?;
    let esa = simulator::start(([127, 0, 0, 1], 0).into()).await?;
    company::add_everyone(folder.path(), &esa)?;
    let secret = random_token();
    let path = write_files(folder.path(), &esa, &secret)?;
    let config = config::load(&path)?;
    let listeners = Listeners::open(&config.server)?;
    let (_, address) = *listeners
        .addresses()
        .first()
        .ok_or("nothing is listening")?;
    let history = config.history.clone();
    if let Some(history) = history.as_ref().filter(|_| !args.once) {
        past::write(history)?;
    }
    let server = wiring::start(config, logs.clone()).await?;
    server.serve(listeners);
    let mut helpdesk = Helpdesk::new(&server, &path, history, None);
    helpdesk.banner = Some(BANNER);
    let helpdesk = Arc::new(helpdesk);
    let _control = Socket::open(&path, helpdesk.clone());

    say!(
        "esa-radius is listening on {address}. ESA is simulated, at {}.\n",
        esa.url()
    );
    let secret = Secret::new(secret.as_bytes());
    show_login(address, &secret, &esa, &logs).await?;
    if !args.once {
        say!(
            "\nNow some colleagues log in, one forgets his password, a stranger guesses, and a thief has a password.\n"
        );
        traffic::make(address, &secret, &esa).await?;
        helpdesk.look_at_notable_logins().await;
        tokio::spawn(helpdesk.clone().watch_for_ever(Vec::new()));
        logs.flush();
        let console = console::start(&helpdesk)?.ok_or("the demo has no console")?;
        say!(
            "\nThe history before that, since the start of last month, is made up.\n\
             Your turn; Ctrl-C ends the demo. {USER}'s password is {PASSWORD}. To be prompted step by step:\n\n  \
             {} test --config {} {USER}\n\n\
             With the same --config, also try `status`, `why bob`, `people`, `report --month last`\n\
             and `sessions --address 10.8.0.7 --since 30d`.",
            std::env::current_exe()?.display(),
            path.display()
        );
        tokio::select! {
            () = stop => {}
            () = show_codes(&esa, [address, console], folder.path()) => {}
        }
    }
    logs.flush();
    Ok(ExitCode::SUCCESS)
}

fn write_files(folder: &Path, esa: &Simulator, secret: &str) -> Result<PathBuf> {
    std::fs::write(folder.join("secret"), format!("{secret}\n"))?;
    let port = bind_udp(([127, 0, 0, 1], USUAL_PORT).into()).map_or(0, |_| USUAL_PORT);
    // Another demo that has the first port takes the second only a few seconds later.
    let is_free =
        port == USUAL_PORT && bind_tcp(([127, 0, 0, 1], USUAL_CONSOLE_PORT).into()).is_ok();
    let console_port = if is_free { USUAL_CONSOLE_PORT } else { 0 };
    let client = |name, address, settings| {
        format!(
            "[[client]]\nname = \"{name}\"\naddresses = [\"{address}\"]\nsecret = {{ file = \"secret\" }}\n\
             {settings}\n\n[[client.rule]]\ngroup = \"netadmins\"\n\
             reply = {{ Cisco-AVPair = \"shell:priv-lvl=15\" }}\n\n\
             [[client.rule]]\nname = \"staff\"\ngroup = \"staff\"\nreply = {{ Class = \"staff\" }}\n"
        )
    };
    let sections = [
        format!("[server]\nlisten = [\"127.0.0.1:{port}\"]\n"),
        simulator::esa_section(esa, Edition::default()),
        "[local]\nfile = \"users.toml\"\n".to_owned(),
        "[history]\nfile = \"history.db\"\n".to_owned(),
        format!(
            "[console]\nlisten = \"127.0.0.1:{console_port}\"\noperators = [\"netadmins\"]\nviewers = [\"helpdesk\"]\n"
        ),
        client("vpn", "127.0.0.2", "unenrolled = \"allow\""),
        company::vpn_exemptions(),
        // radclient sends one packet and cannot answer a challenge.
        client("radclient", "127.0.0.1", "mode = \"append\""),
    ];
    let path = folder.join("config.toml");
    std::fs::write(&path, sections.join("\n"))?;
    Ok(path)
}

async fn show_login(
    server: SocketAddr,
    secret: &Secret,
    esa: &Simulator,
    logs: &Logs,
) -> Result<()> {
    let socket = UdpSocket::bind("127.0.0.2:0").await?;
    socket.connect(server).await?;
    let device = Device {
        secret,
        user: USER,
        attributes: Vec::new(),
    };
    let code = esa.app_code(USER).ok_or("the simulator gave no code")?;
    let mut latest = None;
    for (what, typed) in [("her password", PASSWORD), ("the code from her app", &code)] {
        say!("-> Access-Request: {USER} and {what}");
        let request = device.request(Some(typed), latest.as_ref())?;
        socket.send(&request.bytes).await?;
        let mut reply = vec![0; MAX_PACKET_LEN];
        let length = tokio::time::timeout(REPLY_DEADLINE, socket.recv(&mut reply)).await??;
        logs.flush();
        latest = Some(device.show(&request, &reply[..length], Dictionary::built_in())?);
    }
    if latest.is_none_or(|reply| reply.code() != code::ACCESS_ACCEPT) {
        return Err("the demo's login was not accepted".into());
    }
    Ok(())
}

/// Each time, the way into the console is the last thing printed.
async fn show_codes(esa: &Simulator, [server, console]: [SocketAddr; 2], folder: &Path) {
    let mut shown = None;
    loop {
        let current = esa.app_code(USER);
        if current != shown {
            let about_the_code = match &current {
                Some(code) => {
                    say!(
                        "\nWith radclient, the code goes after the password:\n\n  \
                         echo 'User-Name={USER},User-Password={PASSWORD}{code},Message-Authenticator=0x00' \
                         | radclient -x -S {} {server} auth",
                        folder.join("secret").display()
                    );
                    format!("The code is now {code}. It works once.")
                }
                None => "That code is used, and a new one comes within 30 seconds.".into(),
            };
            say!(
                "\nThe console is at http://{console}/\nSign in as {USER}, with the password {PASSWORD}. {about_the_code}"
            );
        }
        shown = current;
        tokio::time::sleep(Duration::from_millis(250)).await;
    }
}
