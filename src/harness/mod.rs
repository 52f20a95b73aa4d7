//! The whole server with no sockets and with back ends in memory, for the model test and the fuzzers.

pub mod fuzz;
#[cfg(test)]
mod limits;
#[cfg(test)]
mod model;
#[cfg_attr(fuzzing, allow(dead_code, reason = "the model test uses the rest"))]
mod world;

use std::sync::{Arc, LazyLock};

use tokio::sync::oneshot;

use self::world::World;
use crate::config::{self, Config};
use crate::directory::upstream;
use crate::guard::Records;
use crate::history::History;
use crate::login::Login;
use crate::observe::{AccountingLog, LineFile};
use crate::server::{
    Arrival, EapSettings, Generation, Observer, Recorder, Server, Service, Transport,
};
use crate::state::State;

const SECRET: &str = "a-shared-secret-for-the-harness";
/// Nothing connects to what this names: a [`World`] takes the place of both back ends.
const BACK_ENDS: &str = r#"
    [[ldap]]
    name = "corp"
    kind = "openldap"
    urls = ["ldaps://ldap.invalid"]
    base_dn = "o=corp"
    [esa]
    api = "v2"
    urls = ["https://esa.invalid"]
    username = "api"
    password = "api"
"#;

pub static UPSTREAM: LazyLock<upstream::Settings> = LazyLock::new(|| {
    let section = "[[upstream]]\nname = 'nps'\nservers = ['nps.invalid']\nsecret = 'x'\n\
        pass_attributes = ['Class', 'Tunnel-Password', 'Cisco-AVPair']\n";
    let mut config = load(&(section.to_owned() + &client_section(1, "")));
    config.stores.upstreams.remove(0)
});

fn load(settings: &str) -> Config {
    let folder = tempfile::tempdir().expect("a scratch folder");
    let path = folder.path().join("config.toml");
    std::fs::write(&path, [BACK_ENDS, settings].concat()).expect("a scratch file");
    config::load(&path).expect("the harness's own settings")
}

fn client_section(number: u8, settings: &str) -> String {
    format!(
        "[[client]]\nname = \"{number}\"\naddresses = [\"127.0.0.{number}\"]\n\
         secret = \"{SECRET}\"\n{settings}\n"
    )
}

struct Harness {
    server: Arc<Server>,
    world: Arc<World>,
}

fn generation(config: Config, world: &Arc<World>, records: Arc<Records>) -> Generation {
    let login = Login {
        directory: world.clone(),
        esa: world.clone(),
        records,
        limits: config.limits,
        certificates: config
            .server
            .eap
            .as_ref()
            .and_then(EapSettings::certificate_policy),
        digest_key: config.esa.auth.password,
    };
    Generation {
        management: None,
        links: Default::default(),
        settings: config.server,
        login,
    }
}

impl Harness {
    async fn start(settings: &str, observer: Option<Observer>) -> Self {
        let config = load(settings);
        let world = Arc::default();
        let records = Records::new(State::open(&config.state).await);
        let nowhere = LineFile::open("/dev/null".as_ref()).expect("/dev/null");
        let history = config
            .history
            .clone()
            .map(|settings| History::start(settings, None).expect("a thread"));
        let generation = generation(config, &world, records);
        let recorder = Recorder::new(None, AccountingLog::start(nowhere), history, observer);
        let server = Server::start(generation, recorder);
        Self { server, world }
    }

    /// The receiver fails if there is no reply.
    fn send(&self, client: u8, packet: &[u8]) -> oneshot::Receiver<Vec<u8>> {
        let generation = self.server.current.load_full();
        let address = [127, 0, 0, client].into();
        let client = generation.settings.clients.by_address(address);
        let arrival = Arrival {
            client: client.expect("a client of the harness").clone(),
            generation,
            source: (address, 1).into(),
            transport: Transport::Udp,
            service: Service::Both,
            channel: 0,
        };
        let (sender, reply) = oneshot::channel();
        self.server
            .intake
            .receive(packet, arrival, |bytes| drop(sender.send(bytes.to_vec())));
        reply
    }
}
