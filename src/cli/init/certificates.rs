//! A private CA and a server certificate for 802.1X, in the form that Windows, Apple and Android
//! supplicants all ask for: RSA 2048 with SHA-256, the name as a DNS name, the serverAuth usage,
//! and a life within Apple's 825 days.

use std::path::Path;

use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa,
    Issuer, KeyPair, KeyUsagePurpose, PKCS_RSA_SHA256,
};
use time::{Duration, OffsetDateTime};

use super::site::{Readers, write};
use crate::cli::exit::Result;
use crate::support::text;
use crate::tls::files::{Contents, Wanted};
use crate::tls::show_fingerprint;

const AUTHORITY_DAYS: i64 = 20 * 365;
const SERVER_DAYS: i64 = 820;

pub const FILES: [&str; 2] = ["radius.pem", "radius.key"];
pub const CONSOLE_FILES: [&str; 2] = ["console.pem", "console.key"];
pub const EAP_SECTION: &str = "[eap]\ncertificate = \"radius.pem\"\nkey = \"radius.key\"\n";

/// A certificate and its private key, as they are written to files.
struct Pem {
    certificate: String,
    key: String,
}

pub fn check_name(name: &str) -> Result<()> {
    if name.len() > 60 || rustls::pki_types::DnsName::try_from(name).is_err() {
        return Err("the name for 802.1X must be a DNS name of at most 60 characters, such as radius.corp.example".into());
    }
    Ok(())
}

pub fn write_all(folder: &Path, name: &str) -> Result<()> {
    let certificate = folder.join("ca.pem");
    let key = folder.join("ca.key");
    let authority = if certificate.exists() || key.exists() {
        existing_authority(&certificate, &key)?
    } else {
        let authority = authority(name)?;
        write(&certificate, &authority.certificate, Readers::Anyone)?;
        write(&key, &authority.key, Readers::Owner)?;
        authority
    };
    let server = server(name, &authority)?;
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

/// A self-signed one. Returns its fingerprint.
pub fn write_for_console(folder: &Path, host: &str) -> Result<String> {
    let mut params = params("esa-radius console", vec![host.to_owned()], SERVER_DAYS)?;
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    let key = KeyPair::generate()?;
    let certificate = params.self_signed(&key)?;
    write(
        &folder.join(CONSOLE_FILES[0]),
        certificate.pem(),
        Readers::Anyone,
    )?;
    write(
        &folder.join(CONSOLE_FILES[1]),
        key.serialize_pem(),
        Readers::Service,
    )?;
    Ok(show_fingerprint(certificate.der()))
}

fn existing_authority(certificate: &Path, key: &Path) -> Result<Pem> {
    let read = |path: &Path| -> Result<Contents> {
        let unusable = |cause: String| format!("cannot use {}: {cause}", path.display());
        let bytes = std::fs::File::open(path).and_then(text::read_bytes);
        let bytes = bytes.map_err(|error| unusable(error.to_string()))?;
        Ok(Contents::read(&bytes, None, Wanted::Everything)
            .map_err(|cause| unusable(cause.to_string()))?)
    };
    let certificates = read(certificate)?.certificates;
    let certificate = certificates.first().ok_or("ca.pem holds no certificate")?;
    let key = read(key)?.key.ok_or("ca.key holds no key")?;
    let config = pem::EncodeConfig::new().set_line_ending(pem::LineEnding::LF);
    Ok(Pem {
        certificate: pem::encode_config(
            &pem::Pem::new("CERTIFICATE", certificate.to_vec()),
            config,
        ),
        key: KeyPair::try_from(&key)?.serialize_pem(),
    })
}

fn params(common_name: &str, dns_names: Vec<String>, days: i64) -> Result<CertificateParams> {
    let mut params = CertificateParams::new(dns_names)?;
    params.distinguished_name = DistinguishedName::new();
    params
        .distinguished_name
        .push(DnType::CommonName, common_name);
    // A day back, for clocks that are behind.
    params.not_before = OffsetDateTime::now_utc() - Duration::days(1);
    params.not_after = params.not_before + Duration::days(days);
    Ok(params)
}

fn authority(server_name: &str) -> Result<Pem> {
    let mut params = params(&format!("{server_name} CA"), Vec::new(), AUTHORITY_DAYS)?;
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    let key = KeyPair::generate_for(&PKCS_RSA_SHA256)?;
    Ok(Pem {
        certificate: params.self_signed(&key)?.pem(),
        key: key.serialize_pem(),
    })
}

fn server(name: &str, authority: &Pem) -> Result<Pem> {
    let mut params = params(name, vec![name.to_owned()], SERVER_DAYS)?;
    params.is_ca = IsCa::ExplicitNoCa;
    params.key_usages = vec![
        KeyUsagePurpose::DigitalSignature,
        KeyUsagePurpose::KeyEncipherment,
    ];
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    params.use_authority_key_identifier_extension = true;
    let issuer =
        Issuer::from_ca_cert_pem(&authority.certificate, KeyPair::from_pem(&authority.key)?)?;
    let key = KeyPair::generate_for(&PKCS_RSA_SHA256)?;
    Ok(Pem {
        certificate: params.signed_by(&key, &issuer)?.pem(),
        key: key.serialize_pem(),
    })
}
