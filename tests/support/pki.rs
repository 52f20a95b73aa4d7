//! Certificates for the peers.

use std::path::{Path, PathBuf};

use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CertifiedIssuer,
    CustomExtension, DnType, IsCa, KeyIdMethod, KeyPair, RevokedCertParams, SanType, SerialNumber,
};
use time::{Duration, OffsetDateTime};

use super::tiers::der;

pub struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    folder: PathBuf,
}

fn serial(name: &str) -> SerialNumber {
    name.bytes().take(19).collect::<Vec<_>>().into()
}

fn params(name: &str, alternative_names: &[&str]) -> CertificateParams {
    let names: Vec<_> = alternative_names
        .iter()
        .map(|name| name.to_string())
        .collect();
    let mut params = CertificateParams::new(names).unwrap();
    params.distinguished_name.push(DnType::CommonName, name);
    params.serial_number = Some(serial(name));
    params.use_authority_key_identifier_extension = true;
    params
}

/// A certificate as a Windows authority issues one. The name is only that of its files.
pub struct Enrolled(pub CertificateParams);

/// The value of the extension that holds a SID.
pub fn security_extension(sid: &str) -> Vec<u8> {
    let kind = der(6, &[0x2b, 6, 1, 4, 1, 0x82, 0x37, 25, 2, 1]);
    let other_name = [kind, der(0xa0, &der(4, sid.as_bytes()))].concat();
    der(0x30, &der(0xa0, &other_name))
}

impl Enrolled {
    pub fn new(name: &str) -> Self {
        Self(params(name, &[]))
    }

    fn with(mut self, name: SanType) -> Self {
        self.0.subject_alt_names.push(name);
        self
    }

    pub fn principal(self, name: &str) -> Self {
        self.with(SanType::OtherName((
            vec![1, 3, 6, 1, 4, 1, 311, 20, 2, 3],
            name.into(),
        )))
    }

    pub fn mail(self, address: &str) -> Self {
        self.with(SanType::Rfc822Name(address.try_into().unwrap()))
    }

    pub fn host(self, name: &str) -> Self {
        self.with(SanType::DnsName(name.try_into().unwrap()))
    }

    /// As Intune writes it.
    pub fn sid_uri(self, sid: &str) -> Self {
        let uri = format!("tag:microsoft.com,2022-09-14:sid:{sid}");
        self.with(SanType::URI(uri.try_into().unwrap()))
    }

    pub fn sid(mut self, sid: &str) -> Self {
        let content = security_extension(sid);
        let extension = CustomExtension::from_oid_content(&[1, 3, 6, 1, 4, 1, 311, 25, 2], content);
        self.0.custom_extensions.push(extension);
        self
    }

    pub fn expired(mut self) -> Self {
        self.0.not_after = OffsetDateTime::now_utc() - Duration::days(1);
        self
    }
}

impl Authority {
    /// Writes `<name>.pem`.
    pub fn new(folder: &Path, name: &str) -> Self {
        let mut params = params(name, &[]);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let issuer = CertifiedIssuer::self_signed(
            params,
            KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap(),
        )
        .unwrap();
        std::fs::write(folder.join(format!("{name}.pem")), issuer.pem()).unwrap();
        Self {
            issuer,
            folder: folder.into(),
        }
    }

    /// Writes `<name>.pem` and `<name>.key`.
    pub fn issue(&self, name: &str, alternative_names: &[&str]) {
        self.sign(name, &params(name, alternative_names));
    }

    pub fn enrol(&self, name: &str, fill_in: impl FnOnce(Enrolled) -> Enrolled) {
        self.sign(name, &fill_in(Enrolled::new(name)).0);
    }

    /// Writes a revocation list in DER form, which ends so many hours from now.
    pub fn revoke(&self, file: &str, names: &[&str], hours_left: i64) {
        self.revoke_as_of(7, file, names, hours_left);
    }

    pub fn revoke_as_of(&self, days_ago: i64, file: &str, names: &[&str], hours_left: i64) {
        let now = OffsetDateTime::now_utc();
        let entry = |name: &&str| RevokedCertParams {
            serial_number: serial(name),
            revocation_time: now - Duration::days(1),
            reason_code: None,
            invalidity_date: None,
        };
        let end = now + Duration::hours(hours_left);
        let list = CertificateRevocationListParams {
            this_update: now - Duration::days(days_ago),
            next_update: end,
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs: names.iter().map(entry).collect(),
            key_identifier_method: KeyIdMethod::Sha256,
        };
        std::fs::write(
            self.folder.join(file),
            list.signed_by(&self.issuer).unwrap().der(),
        )
        .unwrap();
    }

    fn sign(&self, name: &str, params: &CertificateParams) {
        let key = KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
        let certificate = params.signed_by(&key, &self.issuer).unwrap();
        std::fs::write(self.folder.join(format!("{name}.pem")), certificate.pem()).unwrap();
        let path = self.folder.join(format!("{name}.key"));
        std::fs::write(&path, key.serialize_pem()).unwrap();
        // Samba refuses a key that others may read.
        std::fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(0o600))
            .unwrap();
    }
}
