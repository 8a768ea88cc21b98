//! The package and its unit, handled as an administrator would.

use std::{env, fs};

use anyhow::{Context, Result};
use baton_lab::wait_for;

use super::sh;

pub(super) const CONFIG: &str = "/etc/baton/baton.toml";
const DROP_INS: &str = "/run/systemd/system/baton.service.d";

/// For [`Service::amend`]: a system call that the sandbox refuses ends the service for good.
/// Otherwise it fails with EPERM, which the controller might pass over in silence.
pub(super) const FATAL_REFUSALS: &str = "SystemCallErrorNumber=\nRestartPreventExitStatus=SIGSYS";

/// The packages that the guest has at hand.
#[derive(Clone, Copy)]
pub(super) enum Package {
    /// The one under test.
    New,
    /// That of the earlier release.
    Released,
}

/// The installed package. Dropping it purges the package.
pub(super) struct Service {
    folder: String,
}

impl Service {
    /// Installs a package, which neither configures nor starts the service.
    pub(super) fn install(package: Package) -> Result<Self> {
        let folder = env::var("BATON_GUEST").context("this test is for `cargo xtask test-vm`")?;
        let service = Self { folder };
        service.upgrade(package)?;
        Ok(service)
    }

    /// Edits the packaged configuration: it gets `eth0`, and these keys.
    pub(super) fn configure(&self, keys: &str) -> Result<()> {
        let packaged = fs::read_to_string(CONFIG)?;
        Ok(fs::write(CONFIG, format!("interfaces = ['eth0']\n{keys}\n{packaged}"))?)
    }

    /// Installs a package over what is there, and keeps the configuration.
    pub(super) fn upgrade(&self, package: Package) -> Result<()> {
        let name = match package {
            Package::New => "new",
            Package::Released => "released",
        };
        sh(&format!("dpkg --force-confold --install {}/{name}.deb", self.folder)).map(drop)
    }

    /// Runs `systemctl VERB baton`, which returns once the controller has started or stopped.
    pub(super) fn systemctl(&self, verb: &str) -> Result<String> {
        sh(&format!("systemctl {verb} baton"))
    }

    /// One of the unit's properties.
    pub(super) fn property(&self, name: &str) -> Result<String> {
        self.systemctl(&format!("show --value --property {name}"))
    }

    /// Adds lines to the unit's `[Service]` section, in place of any that were added before.
    pub(super) fn amend(&self, lines: &str) -> Result<()> {
        fs::create_dir_all(DROP_INS)?;
        fs::write(format!("{DROP_INS}/test.conf"), format!("[Service]\n{lines}\n"))?;
        sh("systemctl daemon-reload").map(drop)
    }

    /// Kills the controller, and returns once the one that systemd starts by itself serves.
    pub(super) fn crash(&self) -> Result<()> {
        let victim = self.property("MainPID")?;
        self.systemctl("kill --signal KILL")?;
        wait_for("systemd to start another controller", || {
            Ok(![&victim, "0"].contains(&self.property("MainPID")?.as_str()))
        })?;
        // This joins the start that is under way.
        self.systemctl("start").map(drop)
    }
}

impl Drop for Service {
    /// The test harness shows the journal only for a test that failed.
    fn drop(&mut self) {
        let purge = format!("rm -rf {DROP_INS}; dpkg --purge baton");
        let journal = "journalctl --unit baton --output cat --cursor-file /run/journal-cursor";
        for line in [&purge, journal] {
            eprintln!("{}", sh(line).unwrap_or_else(|error| format!("{error:#}")));
        }
    }
}
