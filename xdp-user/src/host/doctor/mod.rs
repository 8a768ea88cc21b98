//! Checking that a host is fit to run Baton, and saying what cures each fault.
//!
//! No setting is changed and nothing is attached. The only traffic is the ARP or ND that finds the peers' next hops.

mod far_end;
mod interfaces;
mod peers;
mod system;
#[cfg(test)]
mod tests;

use std::io;
use std::net::IpAddr;
use std::path::Path;

use serde::Serialize;

use super::attach::{self, Attachment, Mode};
use super::netdev::Netdev;
use super::netlink::Netlink;
use super::network::Network;

/// How much a finding matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Level {
    /// Nothing to do.
    Ok,
    /// Baton works, but more slowly or not for all traffic.
    Warning,
    /// Baton will not start, or will not reach a peer.
    Failure,
}

/// The outcome of one check.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Finding {
    /// How much it matters.
    pub(crate) level: Level,
    /// What was checked, such as `kernel` or `mtu`.
    pub(crate) check: &'static str,
    /// `host`, an interface's name or a peer's address.
    pub(crate) subject: String,
    /// What was found.
    pub(crate) message: String,
    /// What to do, with commands in backquotes; absent if the level is ok.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) cure: Option<String>,
}

/// What a check concludes.
enum Verdict {
    Ok(String),
    Warning { message: String, cure: String },
    Failure { message: String, cure: String },
}

impl Verdict {
    fn warning(message: impl Into<String>, cure: impl Into<String>) -> Self {
        Self::Warning { message: message.into(), cure: cure.into() }
    }

    fn failure(message: impl Into<String>, cure: impl Into<String>) -> Self {
        Self::Failure { message: message.into(), cure: cure.into() }
    }
}

/// One examination in progress.
struct Doctor {
    netlink: Netlink,
    netdev: Option<Netdev>,
    network: Network,
    attached: Vec<Attachment>,
    findings: Vec<Finding>,
}

impl Doctor {
    fn report(&mut self, check: &'static str, subject: impl ToString, verdict: Verdict) {
        let (level, message, cure) = match verdict {
            Verdict::Ok(message) => (Level::Ok, message, None),
            Verdict::Warning { message, cure } => (Level::Warning, message, Some(cure)),
            Verdict::Failure { message, cure } => (Level::Failure, message, Some(cure)),
        };
        self.findings.push(Finding { level, check, subject: subject.to_string(), message, cure });
    }

    /// Generic XDP can redirect into any device.
    fn all_generic(&self) -> bool {
        !self.attached.is_empty() && self.attached.iter().all(|own| own.mode == Mode::Generic)
    }
}

/// Examines the host, the named interfaces (if none, those in the pin folder) and the peers.
///
/// `load` tries the program on this kernel. Takes up to three seconds if a next hop does not answer.
pub(crate) fn examine(
    pin_dir: &Path,
    interfaces: &[String],
    peers: &[IpAddr],
    load: impl FnOnce() -> anyhow::Result<()>,
) -> io::Result<Vec<Finding>> {
    let mut doctor = Doctor {
        netlink: Netlink::route()?,
        netdev: Netdev::open()?,
        network: Network::open()?,
        attached: Vec::new(),
        findings: Vec::new(),
    };
    doctor.check_system(pin_dir, load)?;
    match attach::attached(pin_dir) {
        Ok(attached) => doctor.attached = attached,
        Err(error) => {
            let cure = "run `sudo baton doctor`, with the --pin-dir that the controller has";
            doctor.report("pins", "host", Verdict::failure(error.to_string(), cure));
        }
    }
    let names = match interfaces {
        [] => doctor.attached.iter().map(|own| own.name.clone()).collect(),
        named => named.to_vec(),
    };
    if names.is_empty() {
        let message = "none is named or attached, so none was checked";
        doctor.report(
            "interface",
            "host",
            Verdict::warning(message, "run `baton doctor --iface IF`"),
        );
    }
    names.iter().try_for_each(|name| doctor.check_interface(name))?;
    doctor.check_peers(peers, &names)?;
    Ok(doctor.findings)
}
