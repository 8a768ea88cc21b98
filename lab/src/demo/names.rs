//! Names by which a user reaches the hosts of a lab.
//!
//! Each is a link to a descriptor of this process, and so keeps no namespace alive. A shell that
//! outlives the process removes the links, even after `kill -9`.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::symlink;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result};

use crate::Node;
use crate::net::Namespace;

/// Where `ip netns` looks for names.
const NETNS: &str = "/run/netns";
/// Waits for the end of its input, and removes its arguments.
const CLEAN_UP: &str = r#"trap '' HUP INT QUIT TERM; read -r _; rm -rf -- "$@""#;

/// The names of one lab.
pub(super) struct Names {
    /// What they start with: `baton`, or `baton2` beside another lab, and so on.
    prefix: String,
    cleaner: Child,
}

impl Names {
    /// Gives each host a name that ends with its own.
    pub(super) fn give(hosts: &[(&str, &Namespace)]) -> Result<Self> {
        fs::create_dir_all(NETNS).with_context(|| format!("cannot make {NETNS}"))?;
        let prefix = claim(hosts)?;
        let links = Vec::from_iter(hosts.iter().map(|(name, _)| link(&prefix, name)));
        let mut shell = Command::new("sh");
        shell.args(["-c", CLEAN_UP, "sh"]).args(&links).arg(folder(&prefix));
        shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).process_group(0);
        let cleaner = shell.spawn().inspect_err(|_| drop(fs::remove_dir(folder(&prefix))));
        let names = Self { cleaner: cleaner.context("cannot run `sh`")?, prefix };
        for ((_, host), link) in hosts.iter().zip(links) {
            symlink(host.handle(), &link)
                .with_context(|| format!("cannot make {}", link.display()))?;
        }
        Ok(names)
    }

    /// What runs a command on a host.
    pub(super) fn on(&self, host: &str) -> String {
        format!("ip netns exec {}-{host}", self.prefix)
    }

    /// Links a node's state folder and its pins, and gives the two paths.
    pub(super) fn folders(&self, name: &str, node: &Node) -> Result<[PathBuf; 2]> {
        let links = [name, &format!("{name}-pins")].map(|own| folder(&self.prefix).join(own));
        for (inside, link) in ["/run/baton", "/sys/fs/bpf/baton"].into_iter().zip(&links) {
            symlink(node.host.namespace.path(inside), link)?;
        }
        Ok(links)
    }
}

impl Drop for Names {
    fn drop(&mut self) {
        // This ends its input first.
        let _ = self.cleaner.wait();
    }
}

fn folder(prefix: &str) -> PathBuf {
    format!("/run/{prefix}-demo").into()
}

fn link(prefix: &str, name: &str) -> PathBuf {
    Path::new(NETNS).join(format!("{prefix}-{name}"))
}

/// Takes the first prefix under which no name is in use, by making its folder.
fn claim(hosts: &[(&str, &Namespace)]) -> Result<String> {
    let mut number = 0;
    loop {
        number += 1;
        let prefix = if number == 1 { "baton".into() } else { format!("baton{number}") };
        if hosts.iter().any(|(name, _)| link(&prefix, name).symlink_metadata().is_ok()) {
            continue;
        }
        match fs::create_dir(folder(&prefix)) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            made => return made.map(|()| prefix).context("cannot make a folder in /run"),
        }
    }
}
