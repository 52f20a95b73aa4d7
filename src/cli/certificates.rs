//! A private CA and a server certificate for 802.1X, in the form that Windows, Apple and Android
//! supplicants all ask for: RSA 2048 with SHA-256, the name as a DNS name, the serverAuth usage,
//! and a life within Apple's 825 days.

use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa,
    Issuer, KeyPair, KeyUsagePurpose, PKCS_RSA_SHA256,
};
use time::{Duration, OffsetDateTime};

use super::Result;

const AUTHORITY_DAYS: i64 = 20 * 365;
const SERVER_DAYS: i64 = 820;

/// A certificate and its private key, as they are written to files.
pub struct Pem {
    pub certificate: String,
    pub key: String,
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

pub fn authority(server_name: &str) -> Result<Pem> {
    let mut params = params(&format!("{server_name} CA"), Vec::new(), AUTHORITY_DAYS)?;
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    let key = KeyPair::generate_for(&PKCS_RSA_SHA256)?;
    Ok(Pem {
        certificate: params.self_signed(&key)?.pem(),
        key: key.serialize_pem(),
    })
}

pub fn server(name: &str, authority: &Pem) -> Result<Pem> {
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
