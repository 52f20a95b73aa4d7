//! A folder with a configuration and users, and a simulated ESA that knows the same users.

use std::path::PathBuf;
use std::process::Command;
use std::sync::{Arc, LazyLock, Mutex};

use argon2::{Algorithm, Argon2, Params, PasswordHasher, Version};
use esa_radius::simulator::{
    Credential, Dialect, Edition, Enrolment, Generations, Options, REALM, Simulator,
};
use tempfile::TempDir;
use tokio::runtime::Runtime;
use toml::{Table, Value};

use super::process::{Finished, run};
use super::server::Server;
use super::{PASSWORD, SECRET};

pub const BINARY: &str = env!("CARGO_BIN_EXE_esa-radius");
pub static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());

pub const MANAGEMENT: &str =
    "esa.management_username = 'manage'\nesa.management_password = 'manage-s3cret'\n";

/// Named for their second factors. A token gives any number of codes, and an app two at a time.
const USERS: [(&str, Enrolment, &[&str]); 5] = [
    ("app", Enrolment::APP, &["staff"]),
    ("sms", Enrolment::SMS, &["guests"]),
    ("token", Enrolment::HARD_TOKEN, &["netadmins", "staff"]),
    (
        "push",
        Enrolment {
            sms: true,
            ..Enrolment::PUSH
        },
        &["staff"],
    ),
    ("none", Enrolment::NONE, &[]),
];

pub struct Lab {
    pub folder: TempDir,
    pub esa: Simulator,
    pub binary: PathBuf,
    api: String,
    pub(super) codes: Arc<Mutex<Vec<String>>>,
}

/// A user's entry, with a hash that costs nothing to check.
pub fn user_entry(name: &str, password: &str, groups: &[&str]) -> String {
    let cheap = Argon2::new(
        Algorithm::Argon2id,
        Version::V0x13,
        Params::new(8, 1, 1, None).unwrap(),
    );
    let hash = cheap.hash_password(password.as_bytes()).unwrap();
    format!(
        "[users.{}]\npassword = \"{hash}\"\ngroups = {groups:?}\n",
        Value::from(name)
    )
}

fn merge(base: &mut Table, changes: Table) {
    for (key, change) in changes {
        match (base.get_mut(&key), change) {
            (Some(Value::Table(inner)), Value::Table(change)) => merge(inner, change),
            (_, Value::String(word)) if word == "unset" => drop(base.remove(&key)),
            (_, change) => drop(base.insert(key, change)),
        }
    }
}

impl Lab {
    pub fn v1() -> Self {
        Self::new("api = 'v1'".into(), Dialect::default())
    }

    pub fn v2() -> Self {
        Self::v2_with(Dialect::default())
    }

    pub fn v2_with(dialect: Dialect) -> Self {
        Self::new(format!("api = 'v2'\nrealm = '{REALM}'"), dialect)
    }

    /// A server of this kind, and the settings that `doctor` would give for it.
    pub fn playing(edition: Edition) -> Self {
        let mut lab = match edition.generations {
            Generations::V1 => Self::v1(),
            _ => Self::v2(),
        };
        if edition.generations != Generations::V1 {
            lab.api += &format!("\nunknown_user_status = {}", edition.unknown_user_status);
        }
        lab.esa.play(edition);
        lab
    }

    fn new(api: String, dialect: Dialect) -> Self {
        let account = |name: &str| Credential {
            username: name.into(),
            password: format!("{name}-s3cret"),
            auth: name != "manage",
            management: name != "auth",
        };
        let credentials = vec![account("auth"), account("manage"), account("both")];
        let options = Options {
            credentials,
            dialect,
            ..Options::default()
        };
        let lab = Self {
            folder: TempDir::new().unwrap(),
            esa: RUNTIME.block_on(Simulator::start(options)).unwrap(),
            binary: BINARY.into(),
            api,
            codes: Arc::default(),
        };
        lab.write("esa.pem", lab.esa.certificate_pem());
        lab.write("users.toml", "version = 1\n");
        for (name, enrolment, groups) in USERS {
            lab.add_user(name, PASSWORD, enrolment, groups);
        }
        lab
    }

    pub fn add_user(&self, name: &str, password: &str, enrolment: Enrolment, groups: &[&str]) {
        self.esa.add_user(name, enrolment);
        self.write(
            "users.toml",
            self.read("users.toml") + &user_entry(name, password, groups),
        );
    }

    /// Users with tokens, named `user0` and so on.
    pub fn add_crowd(&self, count: usize) -> Vec<String> {
        let names: Vec<_> = (0..count).map(|number| format!("user{number}")).collect();
        for name in &names {
            self.esa.add_user(name, Enrolment::HARD_TOKEN);
        }
        let entries: String = names
            .iter()
            .map(|name| user_entry(name, PASSWORD, &[]))
            .collect();
        self.write("users.toml", self.read("users.toml") + &entries);
        names
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), contents).unwrap();
        self.path(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// The next code of the user's token or app, or else their latest text.
    pub fn code(&self, name: &str) -> String {
        let texted = || {
            self.esa
                .outbox()
                .into_iter()
                .rfind(|text| text.user == name)?
                .code
        };
        let code = (self
            .esa
            .token_code(name)
            .or_else(|| self.esa.app_code(name)))
        .or_else(texted);
        self.codes.lock().unwrap().extend(code.clone());
        code.expect("a code")
    }

    /// Lays `changes` over a working configuration; the value "unset" removes a key.
    /// The nth client is `cn`, at 127.0.0.n.
    pub fn configure(&self, changes: &str) {
        let base = format!(
            "[server]\nlisten = ['127.0.0.1:0']\naccounting_listen = ['127.0.0.1:0']\n\
             metrics_listen = '127.0.0.1:0'\nreject_delay = '0ms'\n\
             [log]\nformat = 'json'\n[local]\nfile = 'users.toml'\n\
             [esa]\n{}\nurls = ['{}']\nusername = 'auth'\npassword = 'auth-s3cret'\n\
             ca_file = 'esa.pem'\ntimeout = '30s'\n[[client]]",
            self.api,
            self.esa.url()
        );
        let mut config: Table = base.parse().unwrap();
        merge(&mut config, changes.parse().unwrap());
        for (client, number) in config["client"].as_array_mut().unwrap().iter_mut().zip(1..) {
            let usual = format!(
                "name = 'c{number}'\naddresses = ['127.0.0.{number}']\nsecret = '{SECRET}'"
            );
            let mut table: Table = usual.parse().unwrap();
            merge(&mut table, client.as_table().unwrap().clone());
            *client = table.into();
        }
        self.write("config.toml", config.to_string());
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(&self.binary);
        command
            .args(arguments.split_whitespace())
            .arg("--config")
            .arg(self.path("config.toml"));
        command.current_dir(self.folder.path());
        command
    }

    #[track_caller]
    pub fn run(&self, arguments: &str, input: &str) -> Finished {
        run(&mut self.command(arguments), input)
    }

    #[track_caller]
    pub fn serve(&self, changes: &str) -> Server {
        self.configure(changes);
        Server::start(self, &mut self.command("serve"))
    }
}
