//! Whether each listen address is free, or is held by esa-radius itself.

use std::fs;
use std::io::ErrorKind;
use std::net::SocketAddr;

use super::Checklist;
use crate::server::{Settings, bind_tcp, bind_udp};

pub fn check(settings: &Settings, list: &mut Checklist) {
    for address in settings.listen.iter().chain(&settings.accounting_listen) {
        judge("udp", *address, bind_udp(*address).map(drop), list);
    }
    let radsec = settings.radsec.iter().flat_map(|radsec| &radsec.listen);
    for address in radsec.chain(&settings.metrics_listen) {
        judge("tcp", *address, bind_tcp(*address).map(drop), list);
    }
}

fn judge(protocol: &str, address: SocketAddr, bound: std::io::Result<()>, list: &mut Checklist) {
    let what = format!("listener {address}/{protocol}");
    let Err(error) = bound else {
        return list.ok(what, "free, so the server can start; it is not running now");
    };
    match (error.kind(), holder(protocol, address.port())) {
        (ErrorKind::AddrInUse, Some(name)) if name == "esa-radius" => {
            list.ok(what, "esa-radius is listening")
        }
        (ErrorKind::AddrInUse, Some(name)) => {
            list.fail(
                what,
                format!("{name:?} holds this port"),
                "stop that program, or choose another port",
            );
        }
        (ErrorKind::AddrInUse, None) => list.warn(
            what,
            "in use; run doctor as root to see whether by esa-radius",
        ),
        (ErrorKind::PermissionDenied, _) => list.fail(what, error, "choose a port from 1024 up"),
        _ => list.fail(
            what,
            error,
            "list only addresses that this host has, or 0.0.0.0",
        ),
    }
}

/// The name of the process that listens on a port, where /proc tells.
fn holder(protocol: &str, port: u16) -> Option<String> {
    let tables =
        ["", "6"].map(|family| fs::read_to_string(format!("/proc/net/{protocol}{family}")));
    let sockets: Vec<_> = (tables.iter().flatten().flat_map(|table| table.lines()))
        .filter_map(
            |line| match line.split_whitespace().collect::<Vec<_>>()[..] {
                [_, local, _, _, _, _, _, _, _, inode, ..]
                    if local.ends_with(&format!(":{port:04X}")) =>
                {
                    Some(format!("socket:[{inode}]"))
                }
                _ => None,
            },
        )
        .collect();
    let process = fs::read_dir("/proc").ok()?.flatten().find(|process| {
        let descriptors = fs::read_dir(process.path().join("fd"))
            .into_iter()
            .flatten()
            .flatten();
        (descriptors.filter_map(|descriptor| fs::read_link(descriptor.path()).ok())).any(|target| {
            sockets
                .iter()
                .any(|socket| target.as_os_str() == socket.as_str())
        })
    })?;
    Some(
        fs::read_to_string(process.path().join("comm"))
            .ok()?
            .trim()
            .to_owned(),
    )
}
