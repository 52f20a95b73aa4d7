//! `eapol_test`, which plays both the supplicant and the access point.

use std::path::Path;
use std::process::Command;

use super::SECRET;
use super::process::{Finished, command};

pub const SERVER_NAME: &str = "radius.corp.example";
pub const EAP_SECTION: &str = "eap = { certificate = 'radius.pem', key = 'radius.key' }\n";

pub const TTLS_PAP: &str = "eap=TTLS\nphase2=\"auth=PAP\"";
pub const TTLS_GTC: &str = "eap=TTLS\nphase2=\"autheap=GTC\"";
pub const PEAP_GTC: &str = "eap=PEAP\nphase2=\"auth=GTC\"";
pub const PEAP_MSCHAPV2: &str = "eap=PEAP\nphase2=\"auth=MSCHAPV2\"";

/// A network block that insists on the server's name, on crypto-binding and on one TLS version.
pub fn network(folder: &Path, method: &str, tls: &str, name: &str, password: &str) -> String {
    let (old, new) = (u8::from(tls == "1.3"), u8::from(tls == "1.2"));
    // Without a tunnel there is no outer identity.
    let outer = if method.contains("phase2") {
        "anonymous"
    } else {
        name
    };
    format!(
        "network={{\nkey_mgmt=IEEE8021X\neapol_flags=0\n{method}\n\
         anonymous_identity=\"{outer}\"\nidentity=\"{name}\"\npassword=\"{password}\"\n\
         ca_cert={:?}\ndomain_match=\"{SERVER_NAME}\"\n\
         phase1=\"crypto_binding=2 tls_disable_tlsv1_0=1 tls_disable_tlsv1_1=1 \
         tls_disable_tlsv1_2={old} tls_disable_tlsv1_3={new}\"\n}}\n",
        folder.join("ca.pem")
    )
}

pub fn eapol_test(folder: &Path, network: &str, port: u16, flags: &str) -> Command {
    let file = folder.join(format!("eapol-{}.conf", rand::random::<u32>()));
    std::fs::write(&file, network).unwrap();
    command(&format!(
        "eapol_test -c {} -a 127.0.0.1 -p {port} -s {SECRET} -t 50 {flags}",
        file.display()
    ))
}

impl Finished {
    #[track_caller]
    pub fn has_matching_keys(self, logins: usize) -> Self {
        self.exits(0)
            .says(&format!("MPPE keys OK: {logins}  mismatch: 0"))
    }

    #[track_caller]
    pub fn was_refused(self) -> Self {
        assert!(
            self.code != Some(0) && !self.text.contains("MS-MPPE-Recv-Key"),
            "{}",
            self.text
        );
        self.says("CTRL-EVENT-EAP-FAILURE")
    }
}
