//! Tiers of authorities and their revocation lists, with any extension and any flaw.

use openssl::asn1::{Asn1Object, Asn1Time};
use openssl::bn::BigNum;
use openssl::conf::{Conf, ConfMethod};
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{Id, PKey, Private};
use openssl::rsa::Padding;
use openssl::sign::{RsaPssSaltlen, Signer};
use openssl::x509::{X509, X509Extension, X509Name};

pub const HOUR: i64 = 60 * 60;
pub const DAY: i64 = 24 * HOUR;
pub const ON_HOLD: u8 = 6;
pub const REMOVED: u8 = 8;

fn now() -> i64 {
    jiff::Timestamp::now().as_second()
}

pub fn der(tag: u8, content: &[u8]) -> Vec<u8> {
    let digits = content.len().to_be_bytes();
    let digits = &digits[content.len().leading_zeros() as usize / 8..];
    match content.len() {
        short @ ..0x80 => [&[tag, short as u8], content].concat(),
        _ => [&[tag, 0x80 + digits.len() as u8], digits, content].concat(),
    }
}

fn sequence(parts: &[&[u8]]) -> Vec<u8> {
    der(0x30, &parts.concat())
}

fn oid(dotted: &str) -> Vec<u8> {
    der(6, Asn1Object::from_str(dotted).unwrap().as_slice())
}

/// A certificate with its key.
#[derive(Clone)]
pub struct Issued {
    pub certificate: X509,
    pub key: PKey<Private>,
    pub serial: Vec<u8>,
}

impl Issued {
    pub fn pem(&self) -> Vec<u8> {
        self.certificate.to_pem().unwrap()
    }

    /// A week's list, from an hour ago, with nothing on it.
    pub fn list(&self) -> List {
        List {
            signer: self.clone(),
            issued: -HOUR,
            ends: 7 * DAY,
            number: 10,
            entries: Vec::new(),
            extensions: Vec::new(),
            is_pss: false,
        }
    }
}

pub fn joined(all: &[&Issued]) -> Vec<u8> {
    all.iter().flat_map(|each| each.pem()).collect()
}

/// A certificate that has not been signed yet.
#[derive(Clone)]
pub struct Draft {
    pub name: String,
    pub key: PKey<Private>,
    pub serial: Vec<u8>,
    /// In seconds from now.
    pub life: (i64, i64),
    pub digest: MessageDigest,
    /// As OpenSSL's configuration writes them.
    extensions: Vec<(String, String)>,
}

impl Draft {
    pub fn new(name: &str) -> Self {
        let curve = EcGroup::from_curve_name(Nid::X9_62_PRIME256V1).unwrap();
        Self {
            name: name.into(),
            key: EcKey::generate(&curve).unwrap().try_into().unwrap(),
            serial: [&[0x2b], &rand::random::<[u8; 11]>()[..]].concat(),
            life: (-30 * DAY, 300 * DAY),
            digest: MessageDigest::sha256(),
            extensions: Vec::new(),
        }
        .with("subjectKeyIdentifier", "hash")
    }

    pub fn authority(name: &str) -> Self {
        Self::new(name)
            .with("basicConstraints", "critical,CA:true")
            .with("keyUsage", "critical,keyCertSign,cRLSign")
    }

    /// For the local user `push`.
    pub fn user() -> Self {
        Self::new("push")
            .with("subjectAltName", "email:push@local.example")
            .with("extendedKeyUsage", "clientAuth")
    }

    pub fn with(mut self, extension: &str, value: &str) -> Self {
        self.extensions.retain(|(name, _)| name != extension);
        self.extensions.push((extension.into(), value.into()));
        self
    }

    pub fn self_signed(self) -> Issued {
        self.signed(None)
    }

    pub fn by(self, issuer: &Issued) -> Issued {
        self.with("authorityKeyIdentifier", "keyid:always")
            .signed(Some(issuer))
    }

    #[allow(deprecated, reason = "its successors know few extensions")]
    fn signed(self, issuer: Option<&Issued>) -> Issued {
        let mut name = X509Name::builder().unwrap();
        name.append_entry_by_text("DC", "example").unwrap();
        name.append_entry_by_text("CN", &self.name).unwrap();
        let name = name.build();
        let above = issuer.map(|issuer| &*issuer.certificate);
        let mut new = X509::builder().unwrap();
        new.set_version(2).unwrap();
        new.set_subject_name(&name).unwrap();
        new.set_issuer_name(above.map_or(&name, |above| above.subject_name()))
            .unwrap();
        new.set_pubkey(&self.key).unwrap();
        let serial = BigNum::from_slice(&self.serial).unwrap();
        new.set_serial_number(&serial.to_asn1_integer().unwrap())
            .unwrap();
        new.set_not_before(&Asn1Time::from_unix(now() + self.life.0).unwrap())
            .unwrap();
        new.set_not_after(&Asn1Time::from_unix(now() + self.life.1).unwrap())
            .unwrap();
        let conf = Conf::new(ConfMethod::default()).unwrap();
        for (kind, value) in &self.extensions {
            let context = new.x509v3_context(above, Some(&conf));
            let extension = X509Extension::new(Some(&conf), Some(&context), kind, value);
            new.append_extension(extension.expect(kind)).unwrap();
        }
        let signer = issuer.map_or(&self.key, |issuer| &issuer.key);
        let digest = if signer.id() == Id::ED25519 {
            MessageDigest::null()
        } else {
            self.digest
        };
        new.sign(signer, digest).unwrap();
        Issued {
            certificate: new.build(),
            key: self.key,
            serial: self.serial,
        }
    }
}

/// A revocation list, written out here so that it owes nothing to the code that reads it.
#[derive(Clone)]
pub struct List {
    pub signer: Issued,
    /// In seconds from now.
    pub issued: i64,
    pub ends: i64,
    pub number: u8,
    pub is_pss: bool,
    entries: Vec<u8>,
    extensions: Vec<u8>,
}

fn time(seconds_from_now: i64) -> Vec<u8> {
    let time = jiff::Timestamp::from_second(now() + seconds_from_now).unwrap();
    der(0x17, time.strftime("%y%m%d%H%M%SZ").to_string().as_bytes())
}

fn extension(id: &str, is_critical: bool, value: &[u8]) -> Vec<u8> {
    let mark: &[u8] = if is_critical { &[1, 1, 0xff] } else { &[] };
    sequence(&[&oid(id), mark, &der(4, value)])
}

fn point_name(url: &str) -> Vec<u8> {
    der(0xa0, &der(0xa0, &der(0x86, url.as_bytes())))
}

impl List {
    pub fn dated(self, issued: i64, ends: i64) -> Self {
        Self {
            issued,
            ends,
            ..self
        }
    }

    pub fn revoking(self, certificate: &Issued) -> Self {
        self.listing(certificate, 1)
    }

    pub fn listing(mut self, certificate: &Issued, reason: u8) -> Self {
        let reason = sequence(&[&extension("2.5.29.21", false, &[10, 1, reason])]);
        self.entries.extend(sequence(&[
            &der(2, &certificate.serial),
            &time(-DAY),
            &reason,
        ]));
        self
    }

    /// With serial numbers as long as Microsoft's, in no order.
    pub fn padded_with(mut self, count: usize) -> Self {
        let rest = [
            time(-DAY),
            sequence(&[&extension("2.5.29.21", false, &[10, 1, 4])]),
        ]
        .concat();
        for _ in 0..count {
            let serial = [&[0x2c], &rand::random::<[u8; 18]>()[..]].concat();
            self.entries.extend(sequence(&[&der(2, &serial), &rest]));
        }
        self
    }

    pub fn with(mut self, id: &str, is_critical: bool, value: &[u8]) -> Self {
        self.extensions.extend(extension(id, is_critical, value));
        self
    }

    pub fn announcing_deltas(self, url: &str) -> Self {
        self.with(
            "2.5.29.46",
            false,
            &sequence(&[&sequence(&[&point_name(url)])]),
        )
    }

    /// Of the list that [`Issued::list`] gives.
    pub fn delta(self) -> Self {
        Self { number: 11, ..self }.with("2.5.29.27", true, &[2, 1, 10])
    }

    pub fn for_point(self, url: &str) -> Self {
        self.with("2.5.29.28", true, &sequence(&[&point_name(url)]))
    }

    pub fn only_for_users(self) -> Self {
        self.with("2.5.29.28", true, &sequence(&[&[0x81, 1, 0xff]]))
    }

    pub fn only_for_authorities(self) -> Self {
        self.with("2.5.29.28", true, &sequence(&[&[0x82, 1, 0xff]]))
    }

    pub fn only_for_key_compromise(self) -> Self {
        self.with("2.5.29.28", true, &sequence(&[&[0x83, 2, 6, 0x40]]))
    }

    fn algorithm(&self) -> Vec<u8> {
        let sha256 = sequence(&[&oid("2.16.840.1.101.3.4.2.1"), &[5, 0]]);
        match self.signer.key.id() {
            Id::RSA if self.is_pss => {
                let mask = sequence(&[&oid("1.2.840.113549.1.1.8"), &sha256]);
                let parameters = [der(0xa0, &sha256), der(0xa1, &mask), der(0xa2, &[2, 1, 32])];
                sequence(&[
                    &oid("1.2.840.113549.1.1.10"),
                    &sequence(&[&parameters.concat()]),
                ])
            }
            Id::RSA => sequence(&[&oid("1.2.840.113549.1.1.11"), &[5, 0]]),
            Id::ED25519 => sequence(&[&oid("1.3.101.112")]),
            _ => sequence(&[&oid("1.2.840.10045.4.3.2")]),
        }
    }

    pub fn der(&self) -> Vec<u8> {
        let Issued {
            certificate, key, ..
        } = &self.signer;
        let key_id = der(0x80, certificate.subject_key_id().unwrap().as_slice());
        let extensions = sequence(&[
            &extension("2.5.29.35", false, &sequence(&[&key_id])),
            &extension("2.5.29.20", false, &[2, 1, self.number]),
            &self.extensions,
        ]);
        let entries = if self.entries.is_empty() {
            Vec::new()
        } else {
            sequence(&[&self.entries])
        };
        let signed = sequence(&[
            &[2, 1, 1],
            &self.algorithm(),
            &certificate.subject_name().to_der().unwrap(),
            &time(self.issued),
            &time(self.ends),
            &entries,
            &der(0xa0, &extensions),
        ]);
        let mut signer = match key.id() {
            Id::ED25519 => Signer::new_without_digest(key).unwrap(),
            _ => Signer::new(MessageDigest::sha256(), key).unwrap(),
        };
        if self.is_pss {
            signer.set_rsa_padding(Padding::PKCS1_PSS).unwrap();
            signer
                .set_rsa_pss_saltlen(RsaPssSaltlen::DIGEST_LENGTH)
                .unwrap();
        }
        let signature = [vec![0], signer.sign_oneshot_to_vec(&signed).unwrap()].concat();
        sequence(&[&signed, &self.algorithm(), &der(3, &signature)])
    }

    /// It still parses, and its signature is wrong.
    pub fn damaged(&self) -> Vec<u8> {
        let mut der = self.der();
        *der.last_mut().unwrap() ^= 1;
        der
    }
}
