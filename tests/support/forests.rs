//! Two Samba forests that trust each other, and their DNS. Only under [`super::namespace::isolated`].
//! Samba cannot make a second domain in one forest.

use std::path::PathBuf;

use tempfile::TempDir;

use super::dns::{self, Dns};
use super::pki::Authority;
use super::process::{Process, command, run, succeed};
use super::{PASSWORD, eventually, until};

/// Samba's first password must be a complex one.
const ADMINISTRATORS_PASSWORD: &str = "Admin-s3cret";
/// The attribute's GUID in the schema.
pub const MEMBER: &str = "bf9679c0-0de6-11d0-a285-00aa003049e2";

pub struct Controller {
    /// `corp` or `dm`.
    pub name: &'static str,
    pub base: String,
    pub process: Process,
    folder: PathBuf,
}

pub struct Forests {
    /// This host's winbind is its.
    pub corp: Controller,
    pub dm: Controller,
    pub dns: Dns,
    folder: TempDir,
}

fn address(name: &str) -> &'static str {
    if name == "corp" {
        "127.0.0.1"
    } else {
        "127.0.0.2"
    }
}

pub fn records_of(name: &str) -> String {
    let (domain, host) = (
        format!("{name}.example"),
        format!("dc-{name}.{name}.example"),
    );
    let ldap = [
        "_ldap._tcp",
        "_ldap._tcp.dc._msdcs",
        "_ldap._tcp.pdc._msdcs",
    ];
    let kerberos = [
        "_kerberos._tcp",
        "_kerberos._udp",
        "_kerberos._tcp.dc._msdcs",
    ];
    dns::services(&ldap, &domain, &host, 389, 5)
        + &dns::services(&kerberos, &domain, &host, 88, 5)
        + &dns::host(&host, address(name))
}

impl Controller {
    fn start(name: &'static str, folder: PathBuf) -> Self {
        let (at, address, short) = (folder.display(), address(name), name.to_uppercase());
        let mut provision = command(&format!(
            "samba-tool domain provision --targetdir={at}/{name} --dns-backend=NONE -s /dev/null \
             --realm={short}.EXAMPLE --domain={short} --host-name=dc-{name} --host-ip={address} \
             --adminpass={ADMINISTRATORS_PASSWORD}"
        ));
        let mut options = vec![
            format!("interfaces={address}"),
            "bind interfaces only=yes".into(),
            "server services=rpc ldap cldap kdc winbindd s3fs".into(),
            "ntlm auth=mschapv2-and-ntlmv2-only".into(),
            format!("tls certfile={at}/{name}.pem"),
            format!("tls keyfile={at}/{name}.key"),
            format!("tls cafile={at}/ca.pem"),
        ];
        if name != "corp" {
            std::fs::create_dir(format!("/run/{name}")).unwrap();
            options.extend([
                format!("pid directory=/run/{name}"),
                format!("ncalrpc dir=/run/{name}/ncalrpc"),
                format!("winbindd socket directory=/run/{name}/winbindd"),
                format!("log file=/run/{name}/log"),
            ]);
        }
        provision.args(options.iter().map(|option| format!("--option={option}")));
        // With no deadline of ours: on a busy machine this outlasts the usual one.
        let provisioned = provision.output().unwrap();
        assert!(
            provisioned.status.success(),
            "{}",
            String::from_utf8_lossy(&provisioned.stderr)
        );
        let controller = Self {
            name,
            base: format!("DC={name},DC=example"),
            process: Process::start(&mut command(&format!(
                "samba --foreground --no-process-group --debug-stdout -M single -s {at}/{name}/etc/smb.conf"
            ))),
            folder,
        };
        controller.tool("domain passwordsettings set --complexity=off");
        controller.add_user("radius");
        until(name, || {
            controller.binds(&format!("radius@{name}.example"), PASSWORD)
        });
        controller
    }

    fn file(&self, path: &str) -> String {
        format!("{}/{}/{path}", self.folder.display(), self.name)
    }

    pub fn tool(&self, arguments: &str) -> String {
        succeed(&self.tool_line(arguments))
    }

    fn tool_line(&self, arguments: &str) -> String {
        format!("samba-tool {arguments} -s {}", self.file("etc/smb.conf"))
    }

    /// A controller may answer LDAP before its LSA pipe. Nothing has been changed by then.
    fn make_trust(&self, arguments: &str) {
        let finished = eventually("the other forest's LSA", || {
            let finished = run(&mut command(&self.tool_line(arguments)), "");
            (!finished.text.contains("failed to connect lsa server")).then_some(finished)
        });
        finished.exits(0);
    }

    pub fn add_user(&self, name: &str) {
        self.tool(&format!("user create {name} {PASSWORD}"));
    }

    /// Each record has a `changetype`.
    pub fn apply(&self, ldif: &str) {
        let line = format!(
            "ldbmodify -H {} --configfile={}",
            self.file("private/sam.ldb"),
            self.file("etc/smb.conf")
        );
        run(&mut command(&line), ldif).exits(0);
    }

    pub fn sid(&self, account: &str) -> String {
        let database = self.file("private/sam.ldb");
        let found = succeed(&format!(
            "ldbsearch -H {database} sAMAccountName={account} objectSid"
        ));
        let sid = found
            .lines()
            .find_map(|line| line.strip_prefix("objectSid: "));
        sid.unwrap().to_owned()
    }

    /// Adds a rule in SDDL to an entry's access list.
    pub fn restrict(&self, dn: &str, rule: &str) {
        self.tool(&format!("dsacl set --objectdn={dn} --sddl={rule}"));
    }

    pub fn binds(&self, dn: &str, password: &str) -> bool {
        let mut search = command(&format!(
            "ldapsearch -x -H ldaps://{} -s base -D {dn} -w {password} 1.1",
            address(self.name)
        ));
        search.args(["-b", ""]).env("LDAPTLS_REQCERT", "never");
        run(&mut search, "").code == Some(0)
    }

    pub fn section(&self, more: &str) -> String {
        let (name, short) = (self.name, self.name.to_uppercase());
        format!(
            "[[ldap]]\nname = '{name}'\nkind = 'active-directory'\ndomain = '{name}.example'\nca_file = {:?}\n\
             bind_dn = 'radius@{name}.example'\nbind_password = '{PASSWORD}'\n\
             domains = ['{short}', '{name}.example', 'mail.example']\ntimeout = '20s'\n{more}\n",
            self.folder.join("ca.pem")
        )
    }
}

impl Forests {
    pub fn start() -> Self {
        let folder = TempDir::new().unwrap();
        succeed("ip address add 127.0.0.2/8 dev lo");
        std::fs::create_dir_all("/run/samba").unwrap();
        let dns = Dns::start(&(records_of("corp") + &records_of("dm")));
        let authority = Authority::new(folder.path(), "ca");
        authority.issue("corp", &["dc-corp.corp.example", "near.corp.example"]);
        authority.issue("dm", &["dc-dm.dm.example"]);
        let (corp, dm) = std::thread::scope(|scope| {
            let dm = scope.spawn(|| Controller::start("dm", folder.path().into()));
            (
                Controller::start("corp", folder.path().into()),
                dm.join().unwrap(),
            )
        });
        std::fs::copy(corp.file("etc/smb.conf"), "/etc/samba/smb.conf").unwrap();
        until("winbind", || {
            run(&mut command("wbinfo --ping-dc"), "").code == Some(0)
        });
        corp.make_trust(&format!(
            "domain trust create dm.example --type=forest --direction=both --create-location=both \
             -U DM\\Administrator%{ADMINISTRATORS_PASSWORD} --use-kerberos=off --skip-validation"
        ));
        Self {
            corp,
            dm,
            dns,
            folder,
        }
    }

    pub fn ca_file(&self) -> PathBuf {
        self.folder.path().join("ca.pem")
    }

    pub fn sections(&self, more: &str) -> String {
        self.corp.section(more) + &self.dm.section(more)
    }
}
