//! Who may vouch for a client's certificate: a file of authorities, and `crl_files`.

use std::sync::Arc;

use super::reader::{Node, Result, Section};
use super::values;
use crate::support::tls::{Authorities, Certificate, RevocationList, files};

/// `key` names the file of authorities.
pub fn read(section: &Section<'_>, key: &str) -> Result<Arc<Authorities>> {
    let file = section.require(key, "\"clients-ca.pem\"")?;
    let certificates = values::certificates(file)?;
    let lists = section.list("crl_files", |node| revocation_lists(node, &certificates))?;
    let authorities = Authorities::new(certificates, lists.into_iter().flatten().collect());
    let authorities = authorities.map_err(|error| file.error(error))?;
    // No error, since the server must start for those who use no certificate.
    for list in authorities.lists.iter().filter(|list| list.has_expired()) {
        section.location_of("crl_files").warn(format!(
            "{} has expired, so its authority's certificates are refused; put the current list there",
            list.file
        ));
    }
    Ok(Arc::new(authorities))
}

pub fn for_supplicants(section: &Section<'_>, has_tls: bool) -> Result<Option<Arc<Authorities>>> {
    if !has_tls {
        if let Some(node) = section.get("client_ca_file") {
            node.warn("EAP-TLS is off until `methods` names \"tls\"");
        }
        return Ok(None);
    }
    let authorities = read(section, "client_ca_file")?;
    if authorities.lists.is_empty() {
        section
            .location_of("client_ca_file")
            .warn("with no `crl_files`, a revoked certificate still passes");
    }
    Ok(Some(authorities))
}

fn revocation_lists(node: Node<'_>, authorities: &[Certificate]) -> Result<Vec<RevocationList>> {
    let (path, bytes) = node.file_bytes()?;
    let unusable = |cause: String| node.error(format!("cannot use {}: {cause}", path.display()));
    let mut lists = Vec::new();
    for block in files::blocks(&bytes).map_err(|cause| unusable(cause.to_string()))? {
        let list =
            RevocationList::parse(&block.der, node.text()?, authorities).map_err(unusable)?;
        lists.push(list);
    }
    Ok(lists)
}
