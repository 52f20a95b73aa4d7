use crate::support::lab::Lab;
use crate::support::namespace::isolated;
use crate::support::pki::Authority;
use crate::support::process::{Process, command, run};
use crate::support::{PASSWORD, SECRET, assert_has};

#[test]
#[ignore = "needs ocserv, openconnect and root"]
fn ocserv_logs_a_user_in_and_takes_the_group_from_class() {
    isolated(|| {
        let lab = Lab::v1();
        let server = lab.serve("client = [{ profile = 'ocserv', group_filter = 'netadmins' }]");
        Authority::new(lab.folder.path(), "ca").issue("vpn", &["127.0.0.1"]);
        let at = lab.folder.path().display();
        lab.write("servers", format!("127.0.0.1 {SECRET}\n"));
        lab.write(
            "radcli.conf",
            format!(
                "authserver 127.0.0.1:{}\nservers {at}/servers\ndictionary /etc/radcli/dictionary\n\
             default_realm\nradius_timeout 30\nradius_retries 1\nbindaddr *\n",
                server.port()
            ),
        );
        lab.write("ocserv.conf", format!(
            "auth = \"radius[config={at}/radcli.conf,groupconfig=true]\"\ntcp-port = 4443\nlisten-host = 127.0.0.1\n\
             server-cert = {at}/vpn.pem\nserver-key = {at}/vpn.key\nsocket-file = /run/ocserv.socket\n\
             run-as-user = nobody\nrun-as-group = nogroup\nisolate-workers = false\nmax-ban-score = 0\n\
             device = vpns\nipv4-network = 192.0.2.0/24\n"
        ));
        let mut ocserv = Process::start(&mut command(&format!(
            "ocserv --foreground --debug 4 --config {at}/ocserv.conf"
        )));
        ocserv.wait_for_port(4443);
        ocserv.wait_for("sec-mod initialized");
        let connect = |answers: String| {
            let line = format!(
                "openconnect --authenticate --no-proxy --cafile {at}/ca.pem --user token --passwd-on-stdin 127.0.0.1:4443"
            );
            run(&mut command(&line), &answers)
        };
        connect(format!("{PASSWORD}\n{}\n", lab.code("token")))
            .exits(0)
            .says("Enter the code from your token")
            .says("COOKIE=");
        assert_has(&ocserv.text(), "of group: 'netadmins'");
        connect(format!("{PASSWORD}\n000000\n000000\n000000\n")).exits(1);
        server.logged("wrong_code");
    });
}

#[test]
#[ignore = "needs pam_radius, pamtester and root"]
fn pam_radius_logs_an_administrator_in() {
    isolated(|| {
        let lab = Lab::v1();
        let server = lab.serve("client = [{ profile = 'pam-radius' }]");
        let servers = lab.write(
            "pam.conf",
            format!("127.0.0.1:{} {SECRET} 30\n", server.port()),
        );
        let service = format!(
            "auth required pam_radius_auth.so conf={}\n",
            servers.display()
        );
        std::fs::write("/etc/pam.d/esa-radius-test", service).unwrap();
        let log_in = |answers: String| {
            run(
                &mut command("pamtester esa-radius-test token authenticate"),
                &answers,
            )
        };
        log_in(format!("{PASSWORD}\n{}\n", lab.code("token")))
            .exits(0)
            .says("Enter the code from your token: ");
        log_in(format!("{PASSWORD}\n000000\n{}\n", lab.code("token")))
            .exits(0)
            .says("Wrong code.");
        log_in(format!("{PASSWORD}\n000000\n000000\n000000\n")).exits(1);
        log_in("wrong\n".into()).exits(1);
        server.logged("wrong_password");
    });
}
