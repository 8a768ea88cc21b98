//! Runs the checks in order: the system, then the interfaces, then the peers.

use std::io;
use std::net::IpAddr;
use std::path::Path;

use super::finding::{Finding, Findings, Verdict};
use super::interfaces::InterfaceChecker;
use super::{peers, system};
use crate::host::attach;

/// Examines the host, the named interfaces (if none, those in the pin folder) and the peers.
///
/// `load` tries the program on this kernel. Takes up to three seconds if a next hop does not answer.
pub(crate) fn examine(
    pin_dir: &Path,
    interfaces: &[String],
    peers: &[IpAddr],
    load: impl FnOnce() -> anyhow::Result<()>,
) -> io::Result<Vec<Finding>> {
    let mut findings = Findings::default();
    system::check(&mut findings, pin_dir, load)?;
    let attached = attach::attached(pin_dir).unwrap_or_else(|error| {
        let cure = "run `sudo baton doctor`, with the --pin-dir that the controller has";
        findings.report("pins", "host", Verdict::failure(error.to_string(), cure));
        Vec::new()
    });
    let names = match interfaces {
        [] => attached.iter().map(|own| own.name.clone()).collect(),
        named => named.to_vec(),
    };
    if names.is_empty() {
        let message = "none is named or attached, so none was checked";
        let cure = "run `baton doctor --iface IF`";
        findings.report("interface", "host", Verdict::warning(message, cure));
    }
    let mut checker = InterfaceChecker::open(attached)?;
    names.iter().try_for_each(|name| checker.check(&mut findings, name))?;
    peers::check(&mut findings, &mut checker, peers, &names)?;
    Ok(findings.into_vec())
}
