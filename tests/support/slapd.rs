//! A real OpenLDAP server in a scratch folder.

use std::path::PathBuf;

use tempfile::TempDir;

use super::PASSWORD;
use super::pki::Authority;
use super::process::{Process, command, free_port, succeed};

pub const SUFFIX: &str = "dc=example,dc=test";
pub const ADMIN_PASSWORD: &str = "admin-s3cret";

pub struct Slapd {
    pub process: Process,
    pub port: u16,
    pub tls_port: u16,
    folder: TempDir,
    logs_operations: bool,
}

pub fn person(name: &str, more: &str) -> String {
    format!(
        "dn: uid={name},{SUFFIX}\nobjectClass: inetOrgPerson\nobjectClass: extensibleObject\n\
         uid: {name}\ncn: {name}\nsn: {name}\nuserPassword: {PASSWORD}\n{more}\n\n"
    )
}

pub fn group(name: &str, member: &str) -> String {
    format!(
        "dn: cn={name},{SUFFIX}\nobjectClass: groupOfNames\ncn: {name}\nmember: {member},{SUFFIX}\n\n"
    )
}

fn launch(folder: &TempDir, port: u16, tls_port: u16, logs_operations: bool) -> Process {
    let level = if logs_operations { "stats" } else { "0" };
    let mut slapd = command(&format!(
        "slapd -d {level} -f {}/slapd.conf -h",
        folder.path().display()
    ));
    let mut process = Process::start(slapd.arg(format!(
        "ldap://127.0.0.1:{port} ldaps://127.0.0.1:{tls_port}"
    )));
    process.wait_for_port(tls_port);
    process
}

impl Slapd {
    pub fn start(entries: &str, logs_operations: bool) -> Self {
        let folder = TempDir::new().unwrap();
        Authority::new(folder.path(), "ca").issue("slapd", &["127.0.0.1"]);
        let at = folder.path().display();
        let schemas = ["core", "cosine", "inetorgperson", "nis"]
            .map(|name| format!("include /etc/ldap/schema/{name}.schema\n"));
        // bind_anon_dn takes an empty password as a success, as Active Directory does.
        let config = format!(
            "{}moduleload back_mdb\nallow bind_anon_dn\n\
             TLSCertificateFile {at}/slapd.pem\nTLSCertificateKeyFile {at}/slapd.key\n\
             database mdb\nmaxsize 1073741824\nsuffix {SUFFIX}\ndirectory {at}\n\
             rootdn cn=admin,{SUFFIX}\nrootpw {ADMIN_PASSWORD}\n\
             index objectClass,uid,member,uniqueMember,memberUid,gidNumber eq\n",
            schemas.concat()
        );
        let base = format!("dn: {SUFFIX}\nobjectClass: domain\ndc: example\n\n");
        std::fs::write(folder.path().join("slapd.conf"), config).unwrap();
        std::fs::write(folder.path().join("data.ldif"), base + entries).unwrap();
        succeed(&format!("slapadd -q -f {at}/slapd.conf -l {at}/data.ldif"));
        let (port, tls_port) = (free_port(), free_port());
        let process = launch(&folder, port, tls_port, logs_operations);
        Self {
            process,
            port,
            tls_port,
            folder,
            logs_operations,
        }
    }

    pub fn restart(&mut self) {
        self.process.kill();
        self.process = launch(&self.folder, self.port, self.tls_port, self.logs_operations);
    }

    pub fn ca_file(&self) -> PathBuf {
        self.folder.path().join("ca.pem")
    }

    pub fn ldaps(&self) -> String {
        format!(
            "urls = ['ldaps://127.0.0.1:{}']\nca_file = {:?}",
            self.tls_port,
            self.ca_file()
        )
    }

    /// Binds by anyone but the service account.
    pub fn user_binds(&self) -> usize {
        let log = self.process.stderr();
        log.lines()
            .filter(|line| line.contains("BIND dn=\"uid=") && line.contains("method="))
            .count()
    }
}

/// An `[[ldap]]` section. `reach` has its `urls`, and whatever else differs.
pub fn section(reach: &str) -> String {
    format!(
        "[[ldap]]\nname = 'corp'\nkind = 'openldap'\nbind_dn = 'cn=admin,{SUFFIX}'\n\
         bind_password = '{ADMIN_PASSWORD}'\nbase_dn = '{SUFFIX}'\ndomains = ['CORP', 'corp.example']\n{reach}\n"
    )
}

pub fn plaintext(ports: &[u16]) -> String {
    let urls: Vec<_> = ports
        .iter()
        .map(|port| format!("ldap://127.0.0.1:{port}"))
        .collect();
    format!("urls = {urls:?}\nallow_plaintext = true")
}
