//! The whole server with no sockets and with back ends in memory, for the model test and the fuzzers.

mod fake_backends;
mod fake_management;
pub mod fuzz;
#[cfg(test)]
mod limits;
#[cfg(test)]
mod model;
pub mod settings;
#[cfg(test)]
mod stored;

use std::sync::Arc;

use tokio::sync::oneshot;

use self::fake_backends::World;
use self::settings::load;
use crate::config::Config;
use crate::guard::Records;
use crate::history::History;
use crate::login::Login;
use crate::observe::{AccountingLog, LineFile};
use crate::server::{
    Arrival, EapSettings, Generation, Observer, Recorder, Server, Service, Transport,
};
use crate::state::State;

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
        esa_password: config.esa.auth.password,
    };
    Generation {
        management: Some(world.clone()),
        section_digests: config.section_digests,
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
        let found = generation.settings.clients.by_address(address);
        let arrival = Arrival {
            sender: found.expect("a client of the harness").clone(),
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
