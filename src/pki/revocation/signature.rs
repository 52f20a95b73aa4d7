//! A list's signature, which is verified once for each key since that reads the whole list.

use std::sync::{Mutex, OnceLock};

use openssl::asn1::Asn1Object;
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::rsa::Padding;
use openssl::sign::Verifier;
use openssl::x509::{X509, X509Ref};
use x509_parser::asn1_rs::{FromDer, Oid};
use x509_parser::signature_algorithm::SignatureAlgorithm;
use x509_parser::x509::AlgorithmIdentifier;

use super::der::{DAMAGED, take};
use crate::pki::names::has_same_key;
use crate::support::lock;

const LEAST_DIGEST_BYTES: usize = 28;
const MAX_REFUTED_KEYS: usize = 8;
const WEAK: &str =
    "it is signed with SHA-1, MD5 or an unknown algorithm; SHA-256 or better is required";

enum Scheme {
    /// RSA's PKCS #1 v1.5, or ECDSA.
    Plain(MessageDigest),
    Pss(MessageDigest),
    Ed25519,
}

pub struct Signature {
    scheme: Scheme,
    value: Vec<u8>,
    signer: OnceLock<X509>,
    refuted: Mutex<Vec<X509>>,
}

fn nid_of(oid: &Oid<'_>) -> Nid {
    Asn1Object::from_str(&oid.to_id_string()).map_or(Nid::UNDEF, |object| object.nid())
}

fn strong_digest(digest: Nid) -> Result<MessageDigest, &'static str> {
    let digest = MessageDigest::from_nid(digest);
    digest
        .filter(|digest| digest.size() >= LEAST_DIGEST_BYTES)
        .ok_or(WEAK)
}

impl Signature {
    pub fn of(mut list: &[u8]) -> Result<Self, &'static str> {
        let mut content = take(&mut list)?.0.data;
        let _signed = take(&mut content)?;
        let (mut content, algorithm) =
            AlgorithmIdentifier::from_der(content).map_err(|_| DAMAGED)?;
        let [0, value @ ..] = take(&mut content)?.0.data else {
            return Err(DAMAGED);
        };
        let scheme = match SignatureAlgorithm::try_from(&algorithm) {
            Ok(SignatureAlgorithm::ED25519) => Scheme::Ed25519,
            Ok(SignatureAlgorithm::RSASSA_PSS(parameters)) => {
                Scheme::Pss(strong_digest(nid_of(parameters.hash_algorithm_oid()))?)
            }
            _ => {
                let parts = nid_of(&algorithm.algorithm).signature_algorithms();
                Scheme::Plain(strong_digest(parts.ok_or(WEAK)?.digest)?)
            }
        };
        Ok(Self {
            scheme,
            value: value.to_vec(),
            signer: OnceLock::new(),
            refuted: Mutex::default(),
        })
    }

    pub fn signer(&self) -> Option<&X509> {
        self.signer.get()
    }

    /// Whether each key that has been tried has failed, and there was one.
    pub fn is_refuted(&self) -> bool {
        self.signer().is_none() && !lock(&self.refuted).is_empty()
    }

    pub fn is_by(&self, authority: &X509Ref, list: &[u8]) -> bool {
        if let Some(signer) = self.signer() {
            return has_same_key(signer, authority);
        }
        if lock(&self.refuted)
            .iter()
            .any(|tried| has_same_key(tried, authority))
        {
            return false;
        }
        if self.verify(authority, list).unwrap_or(false) {
            self.signer.get_or_init(|| authority.to_owned());
            return true;
        }
        let mut refuted = lock(&self.refuted);
        refuted.truncate(MAX_REFUTED_KEYS - 1);
        refuted.push(authority.to_owned());
        false
    }

    fn verify(&self, authority: &X509Ref, mut list: &[u8]) -> Result<bool, ErrorStack> {
        let Ok((_, signed)) = take(&mut list).and_then(|(whole, _)| take(&mut &*whole.data)) else {
            return Ok(false);
        };
        let key = authority.public_key()?;
        let mut verifier = match self.scheme {
            Scheme::Plain(digest) | Scheme::Pss(digest) => Verifier::new(digest, &key)?,
            Scheme::Ed25519 => Verifier::new_without_digest(&key)?,
        };
        if let Scheme::Pss(_) = self.scheme {
            verifier.set_rsa_padding(Padding::PKCS1_PSS)?;
        }
        verifier.verify_oneshot(&self.value, signed)
    }
}

pub const FORGED: &str =
    "its signature is wrong: it is damaged, or signed by another key than its authority's";
