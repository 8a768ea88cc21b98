//! The service's life, from the package's installation to its removal.

use std::path::Path;

use anyhow::Result;

use super::service::{Package, Service};
use super::sh;

const PIN_DIR: &str = "/sys/fs/bpf/baton";

fn is_attached() -> Result<bool> {
    Ok(sh("ip link show eth0")?.contains("prog/xdp"))
}

#[test]
#[ignore = "installs the package; `cargo xtask test-vm` runs it"]
fn the_unit_starts_once_configured_and_only_removal_detaches() -> Result<()> {
    let service = Service::install(Package::New)?;
    assert_eq!(sh("systemd-analyze verify --man=no baton.service 2>&1")?, "");
    assert_eq!(service.property("ActiveState")?, "inactive");

    // Without an interface it fails, and is not started again.
    assert!(service.systemctl("start").is_err());
    assert_eq!(service.property("ExecMainStatus")?, "2");
    assert_eq!(service.property("ActiveState")?, "failed");

    service.configure("")?;
    service.systemctl("enable --now")?;
    sh("baton status")?;
    service.systemctl("stop")?;
    assert!(is_attached()?);

    // A detach takes the pin folder away, which the sandbox needs.
    sh("baton detach")?;
    assert!(!is_attached()? && !Path::new(PIN_DIR).exists());
    service.systemctl("start")?;
    assert!(is_attached()?);

    sh("dpkg --remove baton")?;
    assert!(!is_attached()? && !Path::new(PIN_DIR).exists());
    Ok(())
}
