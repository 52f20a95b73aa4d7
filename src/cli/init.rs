//! `esa-radius init`. It never overwrites a file.

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;
use std::process::ExitCode;

use rand::distr::{Alphanumeric, SampleString};

use super::certificates::{self, Pem};
use super::{DEFAULT_CONFIG, Result};
use crate::config::PLACEHOLDER_PASSWORD;
use crate::directory::local::Users;
use crate::support::{private_file, text};

/// Where the package lets the service write.
const PACKAGE_STATE: &str = "/var/lib/esa-radius";
const SET_GROUP_ID: u32 = 0o2000;
const EAP_SECTION: &str = "[eap]\ncertificate = \"radius.pem\"\nkey = \"radius.key\"\n";

/// What `init` makes besides a configuration.
#[derive(clap::Args)]
pub struct Args {
    /// Also make a CA and a server certificate for 802.1X, for this DNS name. With a configuration
    /// already there, make only those; an existing CA is used again
    #[arg(long, value_name = "NAME")]
    eap_name: Option<String>,
}

pub fn run(config: &Path, args: &Args) -> Result {
    let folder = config
        .parent()
        .filter(|folder| *folder != Path::new(""))
        .unwrap_or(Path::new("."));
    let is_new = !config.exists();
    let mut planned = Vec::new();
    if is_new || args.eap_name.is_none() {
        planned.extend([
            config.to_owned(),
            folder.join("vpn.secret"),
            folder.join("esa.secret"),
        ]);
    }
    if let Some(name) = &args.eap_name {
        if name.len() > 60 || rustls::pki_types::DnsName::try_from(name.as_str()).is_err() {
            return Err("--eap-name must be a DNS name of at most 60 characters, such as radius.corp.example".into());
        }
        planned.extend([folder.join("radius.pem"), folder.join("radius.key")]);
    }
    if let Some(path) = planned.iter().find(|path| path.exists()) {
        return Err(format!(
            "{} exists, and init overwrites nothing; move it away first",
            path.display()
        )
        .into());
    }
    fs::create_dir_all(folder)
        .map_err(|error| format!("cannot create {}: {error}", folder.display()))?;
    if let Some(name) = &args.eap_name {
        write_certificates(folder, name)?;
    }
    if is_new {
        write_configuration(config, folder, args.eap_name.is_some())?;
    } else {
        say!(
            "\nIf {} does not have this yet, add it:\n\n{EAP_SECTION}",
            config.display()
        );
    }
    Ok(ExitCode::SUCCESS)
}

#[derive(PartialEq)]
enum Readers {
    Owner,
    /// The package marks its folder set-group-ID, with the service's group.
    Service,
    Anyone,
}

fn write(path: &Path, contents: &str, readers: Readers) -> Result<()> {
    let folder = path.parent().and_then(|folder| folder.metadata().ok());
    let in_service_folder = folder.is_some_and(|folder| folder.mode() & SET_GROUP_ID != 0);
    let mode = match readers {
        Readers::Anyone => 0o644,
        Readers::Service if in_service_folder => 0o640,
        _ => 0o600,
    };
    let written = private_file::create(path).and_then(|mut file| {
        file.set_permissions(Permissions::from_mode(mode))?;
        file.write_all(contents.as_bytes())
    });
    written.map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    say!("wrote {}", path.display());
    Ok(())
}

fn write_certificates(folder: &Path, name: &str) -> Result<()> {
    let certificate = folder.join("ca.pem");
    let key = folder.join("ca.key");
    let read = |path: &Path| {
        text::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
    };
    let authority = if certificate.exists() || key.exists() {
        Pem {
            certificate: read(&certificate)?,
            key: read(&key)?,
        }
    } else {
        let authority = certificates::authority(name)?;
        write(&certificate, &authority.certificate, Readers::Anyone)?;
        write(&key, &authority.key, Readers::Owner)?;
        authority
    };
    let server = certificates::server(name, &authority)?;
    // Apple's supplicant wants to see the whole chain.
    write(
        &folder.join("radius.pem"),
        &(server.certificate + &authority.certificate),
        Readers::Anyone,
    )?;
    write(&folder.join("radius.key"), &server.key, Readers::Service)?;
    say!(
        "Give ca.pem to the supplicants, and have them expect the name {name}. Keep ca.key off this server."
    );
    Ok(())
}

fn write_configuration(config: &Path, folder: &Path, with_eap: bool) -> Result<()> {
    let is_packaged = config == Path::new(DEFAULT_CONFIG) && Path::new(PACKAGE_STATE).is_dir();
    let users = if is_packaged {
        format!("{PACKAGE_STATE}/users.toml")
    } else {
        "users.toml".into()
    };
    let mut contents =
        include_str!("../../config/first.toml").replace("\"users.toml\"", &format!("{users:?}"));
    if is_packaged {
        contents = contents.replace("\"history.db\"", &format!("\"{PACKAGE_STATE}/history.db\""));
    }
    if with_eap {
        contents += &format!("\n{EAP_SECTION}");
    }
    // Letters and digits only, and no longer than the 32 that some devices stop at.
    let secret = Alphanumeric.sample_string(&mut rand::rng(), 32);
    write(
        &folder.join("vpn.secret"),
        &format!("{secret}\n"),
        Readers::Service,
    )?;
    write(
        &folder.join("esa.secret"),
        &format!("{PLACEHOLDER_PASSWORD}\n"),
        Readers::Service,
    )?;
    let users = folder.join(users);
    Users::edit(&users, |_| Ok(()))?;
    say!("wrote {}", users.display());
    write(config, &contents, Readers::Service)?;
    let flag = if config == Path::new(DEFAULT_CONFIG) {
        String::new()
    } else {
        format!(" --config {}", config.display())
    };
    say!(
        "\nNext:\n  1. Put ESA's address and API account in {}, and its password in esa.secret.\n  \
         2. Fill in [[ldap]], or add a user: esa-radius user add NAME{flag}\n  \
         3. Put the device's address in [[client]], and give the device the secret in vpn.secret.\n  \
         4. Run this, and put the [esa] lines that it prints in the file: esa-radius doctor{flag}",
        config.display()
    );
    Ok(())
}
