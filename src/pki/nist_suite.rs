//! NIST's Public Key Interoperability Test Suite, of which Debian has a copy.

use std::time::Duration;

use openssl::x509::X509;

use super::names::is_same;
use super::revocation::{Revocation, Source};
use super::{Authorities, CommonName};
use crate::tls::Certificate;

const SUITE: &str = "/usr/lib/python3/dist-packages/cryptography_vectors/x509/PKITS_data";

fn files(folder: &str) -> Vec<(String, Vec<u8>)> {
    let mut files = Vec::new();
    for entry in std::fs::read_dir(format!("{SUITE}/{folder}")).unwrap() {
        let entry = entry.unwrap();
        let name = entry.file_name().into_string().unwrap();
        files.push((name, std::fs::read(entry.path()).unwrap()));
    }
    files.sort();
    files
}

fn trusting(file: &[Certificate]) -> Authorities {
    let lists = files("crls");
    // One that cannot be read would make the server more wary than the others alone do.
    let sources = lists
        .iter()
        .map(|(name, der)| Source::of_file(name, Ok(der)));
    let sources = sources.filter(|source| source.held().trouble.is_none());
    Authorities::new(
        file,
        Revocation::new("eap", sources.collect(), Duration::ZERO),
        CommonName::NamesNobody,
    )
    .unwrap()
}

/// The certificate, and each of `authorities` that its issuer's name leads to.
fn chain_of(leaf: &[u8], authorities: &[X509]) -> Vec<Certificate> {
    let mut chain = vec![X509::from_der(leaf).unwrap()];
    while let Some(next) = authorities.iter().find(|above| {
        !chain.contains(above)
            && chain
                .iter()
                .any(|below| is_same(above.subject_name(), below.issuer_name()))
    }) {
        chain.push(next.clone());
    }
    chain
        .iter()
        .map(|each| each.to_der().unwrap().into())
        .collect()
}

#[test]
#[ignore = "needs python3-cryptography-vectors"]
fn no_invalid_path_passes_wherever_its_authorities_are() {
    let (leaves, authorities): (Vec<_>, Vec<_>) = files("certs")
        .into_iter()
        .partition(|(name, _)| name.ends_with("EE.crt"));
    let (root, below): (Vec<_>, Vec<_>) = authorities
        .into_iter()
        .partition(|(name, _)| name.starts_with("TrustAnchorRoot"));
    let root = Certificate::from(root[0].1.clone());
    let below: Vec<_> = below
        .iter()
        .map(|(_, der)| X509::from_der(der).unwrap())
        .collect();
    let root_alone = trusting(std::slice::from_ref(&root));
    let mut whole_file = vec![root.clone()];
    whole_file.extend(
        below
            .iter()
            .map(|each| Certificate::from(each.to_der().unwrap())),
    );
    let whole_file = trusting(&whole_file);
    let layouts: [&dyn Fn(Vec<Certificate>) -> _; 3] = [
        &|chain| root_alone.verify(&chain),
        &|chain| trusting(&[&chain[1..], std::slice::from_ref(&root)].concat()).verify(&chain[..1]),
        &|chain| whole_file.verify(&chain[..1]),
    ];
    for verify in layouts {
        let passes = |leaf: &[u8]| verify(chain_of(leaf, &below)).map(drop);
        let counts = ["Invalid", "Valid"].map(|kind| {
            let cases = leaves.iter().filter(|(name, _)| name.starts_with(kind));
            let passed = cases.clone().filter(|(name, der)| {
                let verdict = passes(der);
                println!("{name}: {verdict:?}");
                verdict.is_ok()
            });
            (passed.count(), cases.count())
        });
        assert_eq!(counts, [(0, 115), (76, 88)]);
    }
}
