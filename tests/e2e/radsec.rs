use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::support::device::Device;
use crate::support::lab::Lab;
use crate::support::pki::Authority;
use crate::support::process::{Process, command, free_port};
use crate::support::publisher::Publisher;
use crate::support::server::Server;
use crate::support::tiers::{Draft, HOUR, joined};
use crate::support::wire::*;
use crate::support::{PASSWORD, PATIENCE, SECRET, until};

fn settings(more: &str) -> String {
    format!(
        "[radsec]\nlisten = ['127.0.0.1:0']\ncertificate = 'server.pem'\nkey = 'server.key'\nca_file = 'ca.pem'\n{more}\n\
         [[client]]\ncertificate_name = 'branch.example'\nsecret = 'unset'\naddresses = 'unset'\nreply.Class = 'branch'"
    )
}

fn radsec_lab() -> Lab {
    let lab = Lab::v1();
    let authority = Authority::new(lab.folder.path(), "ca");
    authority.issue("server", &["127.0.0.1"]);
    authority.issue("branch", &["branch.example"]);
    authority.issue("stranger", &["stranger.example"]);
    Authority::new(lab.folder.path(), "other-ca").issue("forger", &["branch.example"]);
    lab
}

struct Peer(StreamOwned<ClientConnection, TcpStream>);

impl Peer {
    fn connect(lab: &Lab, server: &Server, identity: Option<&str>) -> Self {
        let certificate =
            |name: &str| CertificateDer::from_pem_file(lab.path(&format!("{name}.pem"))).unwrap();
        let mut roots = RootCertStore::empty();
        roots.add(certificate("ca")).unwrap();
        let config = ClientConfig::builder_with_provider(Arc::new(
            rustls::crypto::aws_lc_rs::default_provider(),
        ))
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots);
        let config = match identity {
            Some(name) => {
                let key = PrivateKeyDer::from_pem_file(lab.path(&format!("{name}.key"))).unwrap();
                config
                    .with_client_auth_cert(vec![certificate(name)], key)
                    .unwrap()
            }
            None => config.with_no_client_auth(),
        };
        let stream = TcpStream::connect(server.addresses("radsec")[0]).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let tls = ClientConnection::new(Arc::new(config), "127.0.0.1".try_into().unwrap()).unwrap();
        Self(StreamOwned::new(tls, stream))
    }

    /// Sends a byte at a time. `None` if the server closes the connection.
    fn ask_with(&mut self, secret: &str) -> Option<u8> {
        let request = Request::new("app", PASSWORD).encode(1, secret);
        request
            .iter()
            .try_for_each(|byte| self.0.write_all(&[*byte]))
            .ok()?;
        let mut reply = [0; 4096];
        let length = self.0.read(&mut reply).ok().filter(|length| *length > 0)?;
        Some(
            Reply::verify(&reply[..length], &request, secret)
                .unwrap()
                .code,
        )
    }

    fn ask(&mut self) -> Option<u8> {
        self.ask_with("radsec")
    }
}

#[test]
#[ignore = "needs radsecproxy"]
fn radsecproxy_carries_a_login_and_accounting() {
    let lab = radsec_lab();
    let server = lab.serve(&settings(""));
    let (at, port) = (lab.folder.path().display(), free_port());
    let config = lab.write("radsecproxy.conf", format!(
        "ListenUDP 127.0.0.1:{port}\nLogLevel 3\n\
         tls default {{\nCACertificateFile {at}/ca.pem\nCertificateFile {at}/branch.pem\nCertificateKeyFile {at}/branch.key\n}}\n\
         client 127.0.0.1 {{\ntype udp\nsecret {SECRET}\n}}\n\
         server home {{\nhost 127.0.0.1\nport {}\ntype tls\nsecret radsec\n}}\n\
         realm * {{\nserver home\naccountingServer home\n}}\n",
        server.addresses("radsec")[0].port()
    ));
    let mut proxy = Process::start(command("radsecproxy -f -c").arg(config));
    proxy.wait_for(" up");
    proxy.wait_for("listening for udp");
    let mut device = Device::new([127, 0, 0, 1], ([127, 0, 0, 1], port).into());
    assert_eq!(
        device.two_steps("token", &lab.code("token")).texts(CLASS),
        ["branch"]
    );
    device.log_in("token", "wrong").is(REJECT);
    device.expects_signature = false;
    device
        .ask(
            &Request::bare(4)
                .with(USER_NAME, "token")
                .with(40, [0, 0, 0, 1]),
        )
        .is(5);
}

#[test]
fn only_a_trusted_certificate_with_a_clients_name_is_served() {
    let lab = radsec_lab();
    let server = lab.serve(&settings(""));
    for identity in [None, Some("forger"), Some("stranger")] {
        assert_eq!(Peer::connect(&lab, &server, identity).ask(), None);
    }
    server.logged_detail("unknown_client", "stranger.example");
    assert_eq!(
        Peer::connect(&lab, &server, Some("branch")).ask_with(SECRET),
        None
    );

    let mut branch = Peer::connect(&lab, &server, Some("branch"));
    assert_eq!(branch.ask(), Some(CHALLENGE));
    lab.configure(&settings("").replace("'ca.pem'", "'other-ca.pem'"));
    server.reload();
    assert_eq!(
        branch.ask(),
        None,
        "a reload takes the old authority's connections away"
    );
    assert_eq!(
        Peer::connect(&lab, &server, Some("forger")).ask(),
        Some(CHALLENGE)
    );
}

#[test]
fn connections_are_capped_in_number_and_idle_time() {
    let lab = radsec_lab();
    let server = lab.serve(&settings("max_connections = 1\nidle_timeout = '4s'"));
    let connect = || Peer::connect(&lab, &server, Some("branch"));
    let mut first = connect();
    assert_eq!((first.ask(), connect().ask()), (Some(CHALLENGE), None));
    server.logged_detail("radsec_refused", "max_connections");
    assert_eq!(first.0.read(&mut [0]).unwrap(), 0);
    until("the place to be free", || {
        connect().ask() == Some(CHALLENGE)
    });
}

#[test]
fn a_certificate_that_is_revoked_at_a_reload_loses_its_connection() {
    let lab = Lab::v1();
    let authority = Authority::new(lab.folder.path(), "ca");
    authority.issue("server", &["127.0.0.1"]);
    authority.issue("branch", &["branch.example"]);
    authority.revoke("ca.crl", &[], 100);
    let server = lab.serve(&settings("crl_files = 'ca.crl'"));
    let mut peer = Peer::connect(&lab, &server, Some("branch"));
    assert!(peer.ask().is_some());
    authority.revoke("ca.crl", &["branch"], 100);
    server.reload();
    assert!(peer.ask().is_none());
    server.logged_detail("radsec_refused", "revoked");
    assert!(Peer::connect(&lab, &server, Some("branch")).ask().is_none());
}

#[test]
fn a_fetched_list_ends_a_revoked_devices_connection_and_each_refusal_names_it() {
    let (lab, publisher) = (radsec_lab(), Publisher::start());
    let root = Draft::authority("root").self_signed();
    let issuing = Draft::authority("issuing").by(&root);
    let web = Draft::authority("web")
        .with("extendedKeyUsage", "serverAuth")
        .by(&root);
    let device = Draft::new("branch.example").by(&issuing);
    for (name, issued) in [
        ("device", &device),
        ("web", &Draft::new("branch.example").by(&web)),
    ] {
        lab.write(&format!("{name}.pem"), issued.pem());
        lab.write(
            &format!("{name}.key"),
            issued.key.private_key_to_pem_pkcs8().unwrap(),
        );
    }
    lab.write("devices.pem", joined(&[&root, &issuing, &web]));
    publisher.publish("root.crl", root.list().der());
    publisher.publish("issuing.crl", issuing.list().dated(-HOUR, 40).der());
    let urls = ["root.crl", "issuing.crl"].map(|name| publisher.url(name));
    let server =
        lab.serve(&settings(&format!("crl_urls = {urls:?}")).replace("ca.pem", "devices.pem"));
    server.await_lines("fetched a revocation list", 2);
    let mut peer = Peer::connect(&lab, &server, Some("device"));
    assert_eq!(peer.ask(), Some(CHALLENGE));
    lab.run("test --certificate device.pem", "")
        .exits(0)
        .says("belongs to the client c1");

    assert_eq!(Peer::connect(&lab, &server, Some("web")).ask(), None);
    let cause = "is not meant for client authentication; subject [DC=example, CN=branch.example], issuer [DC=example, CN=web], serial 2B";
    server.logged_detail("radsec_refused", cause);

    publisher.publish(
        "issuing.crl",
        issuing.list().dated(-60, HOUR).revoking(&device).der(),
    );
    server.await_lines("fetched a revocation list", 3);
    assert_eq!(peer.ask(), None);
    lab.run("test --certificate device.pem", "")
        .exits(1)
        .says("has been revoked");
}
