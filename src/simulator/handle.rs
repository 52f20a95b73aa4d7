//! The controls of a running simulator.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use jiff::Timestamp;
use tokio::net::TcpSocket;
use tokio::sync::Mutex;

use super::certificate::Certificate;
use super::domain::Text;
use super::edition::Edition;
use super::fault::Fault;
use super::listener::{self, Listener};
use super::node::{Call, Node};
use super::options::Options;
use super::user::{Enrolment, PushAnswer, User, user_key};

/// A stand-in ESA server. Dropping it closes the listener and its connections.
pub struct Simulator {
    node: Arc<Node>,
    address: SocketAddr,
    port: Mutex<Port>,
}

struct Port {
    listener: Option<Listener>,
    /// Bound but not listening: clients are refused, and no parallel test is given the port.
    reservation: Option<TcpSocket>,
}

impl Simulator {
    /// Starts a server in a new domain with no users. Fails unless the address is loopback.
    pub async fn start(options: Options) -> io::Result<Simulator> {
        Self::launch(Node::new(options, Certificate::generate()?))
    }

    /// Starts another server of this domain on a new port. It has the same certificate, users,
    /// codes and outbox, but its own pushes, counts, delay and fault.
    pub async fn replica(&self) -> io::Result<Simulator> {
        Self::launch(self.node.replica())
    }

    /// Closes the listener and all connections.
    pub async fn stop(&self) {
        let mut port = self.port.lock().await;
        if let Some(listener) = port.listener.take() {
            listener.close().await;
            port.reservation = listener::bind(self.address).ok();
        }
    }

    /// Listens again on the same port.
    pub async fn resume(&self) -> io::Result<()> {
        let mut port = self.port.lock().await;
        if port.listener.is_none() {
            let socket = match port.reservation.take() {
                Some(socket) => socket,
                None => listener::bind(self.address)?,
            };
            port.listener = Some(Listener::open(&self.node, socket)?);
        }
        Ok(())
    }

    /// The base URL, with no trailing slash.
    pub fn url(&self) -> String {
        format!("https://{}", self.address)
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The certificate, which serves as its own trust anchor.
    pub fn certificate_pem(&self) -> String {
        self.node.certificate.pem.clone()
    }

    /// The certificate's SHA-256 digest, as `AB:CD:..`.
    pub fn fingerprint(&self) -> String {
        self.node.certificate.fingerprint.clone()
    }

    /// Adds a user, or replaces the one of that name. A domain holds a million and ignores more.
    pub fn add_user(&self, name: &str, enrolment: Enrolment) {
        self.node.domain().users.add(name, enrolment);
    }

    /// From now on v2's auth calls register each unknown user, with these second factors.
    pub fn register_unknown_users(&self, enrolment: Enrolment) {
        self.node.domain().default_enrolment = Some(enrolment);
    }

    /// From now on a profile says that the second factor is off until it is first used.
    pub fn enable_at_first_login(&self) {
        self.node.domain().enables_at_first_login = true;
    }

    pub fn user_names(&self) -> Vec<String> {
        let domain = self.node.domain();
        let users = domain.users.sorted();
        users.into_iter().map(|user| user.name.clone()).collect()
    }

    /// A code that works now: the current step's, or the next step's if that was used.
    /// `None` if both are used or the user has no app.
    pub fn app_code(&self, name: &str) -> Option<String> {
        self.with_user(name, |user| user.app_code(Timestamp::now()))?
    }

    /// Presses the button of the user's hard token.
    pub fn token_code(&self, name: &str) -> Option<String> {
        self.with_user(name, User::token_code)?
    }

    /// Issues a key that works once in place of a code.
    pub fn recovery_key(&self, name: &str) -> Option<String> {
        self.with_user(name, User::issue_recovery_key)
    }

    /// The last 10,000 texts, oldest first.
    pub fn outbox(&self) -> Vec<Text> {
        self.node.domain().outbox.texts()
    }

    pub fn lock(&self, name: &str) {
        self.with_user(name, |user| user.locked = true);
    }

    pub fn is_locked(&self, name: &str) -> bool {
        self.with_user(name, |user| user.locked).unwrap_or(false)
    }

    pub fn enrolment(&self, name: &str) -> Option<Enrolment> {
        self.with_user(name, |user| user.enrolment)
    }

    /// To any server of the domain, even if the call was then refused or faulted.
    pub fn codes_sent_for(&self, name: &str) -> usize {
        self.with_user(name, |user| user.codes_sent).unwrap_or(0)
    }

    pub fn pushes_sent(&self, name: &str) -> usize {
        self.node.pushes().sent_to(name)
    }

    pub fn pending_pushes(&self) -> usize {
        self.node.pushes().pending_count()
    }

    /// Answers the user's oldest pending push. False if there is none.
    pub fn answer_push(&self, name: &str, answer: PushAnswer) -> bool {
        self.node.pushes().answer_oldest(name, answer)
    }

    /// Has the user's phone answer each later push at once, whichever replica sends it.
    pub fn auto_answer(&self, name: &str, answer: Option<PushAnswer>) {
        self.with_user(name, |user| user.auto_answer = answer);
    }

    /// Requests that arrived with a good name and password, even if then refused or faulted.
    pub fn calls(&self, call: Call) -> usize {
        self.node.calls().get(&call).copied().unwrap_or(0)
    }

    /// TCP connections accepted so far.
    pub fn connections(&self) -> usize {
        self.node.connections.load(Ordering::Relaxed)
    }

    /// Makes each later call wait this long before it takes effect.
    pub fn set_delay(&self, delay: Duration) {
        self.node.conditions().delay = delay;
    }

    /// Applies to every later call until it is cleared.
    pub fn set_fault(&self, fault: Option<Fault>) {
        let mut conditions = self.node.conditions();
        conditions.fault = fault;
        conditions.victim = None;
    }

    /// Like [`Self::set_fault`], for the calls about one user alone.
    pub fn set_fault_for(&self, name: &str, fault: Fault) {
        let mut conditions = self.node.conditions();
        conditions.fault = Some(fault);
        conditions.victim = Some(user_key(name));
    }

    /// Answers push polls with HTTP 429 and Retry-After for this long.
    pub fn limit_polls(&self, time: Duration) {
        self.node.conditions().polls_limited_until = Some(tokio::time::Instant::now() + time);
    }

    /// Becomes another kind of server. Later replicas are of the same kind.
    pub fn play(&self, edition: Edition) {
        self.node.conditions().edition = edition;
    }

    fn launch(node: Node) -> io::Result<Self> {
        let node = Arc::new(node);
        let socket = listener::bind(node.options.listen)?;
        let address = socket.local_addr()?;
        let listener = Some(Listener::open(&node, socket)?);
        let port = Mutex::new(Port {
            listener,
            reservation: None,
        });
        Ok(Self {
            node,
            address,
            port,
        })
    }

    fn with_user<T>(&self, name: &str, act: impl FnOnce(&mut User) -> T) -> Option<T> {
        self.node.domain().users.find(name).map(act)
    }
}
