//! The virtual machine and its kernel.
//!
//! Both are Debian's packages, unpacked into the target folder. Neither is installed, so this
//! machine keeps its own kernel and its own QEMU.

use std::env;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result};

use super::files;
use crate::setup;
use crate::shell::output;

pub(super) const NEEDS_DEBIAN: &str = "test-vm needs the package lists of Debian 12";
/// The names of the images of Linux 6.1, which Debian 12 has.
const KERNELS: &str = r"^linux-image-6\.1\.0-[0-9]+-cloud-amd64$";
/// The kernel has NVMe built in, so it needs no initramfs. A shell lays the payload over the disk,
/// and then becomes systemd.
const COMMAND_LINE: &str = "console=ttyS0 quiet panic=-1 root=/dev/nvme0n1 rw rootwait \
    systemd.unit=checks.service systemd.show_status=no init=/bin/sh -- -ec \
    \"mount -t devtmpfs dev /dev; tar -xf /dev/nvme0n2; exec /lib/systemd/systemd\"";
/// A guest that hangs is ended after this long.
const TIME_LIMIT: &str = "20m";

/// QEMU and the kernel.
pub(super) struct Machine {
    packages: PathBuf,
    /// The kernel's name for itself, such as `6.1.0-40-cloud-amd64`.
    pub(super) kernel: String,
}

impl Machine {
    /// Fetches them, unless an earlier run has.
    pub(super) fn unpack() -> Result<Self> {
        let packages = files::folder().join("packages");
        if !packages.exists() {
            setup::unpack(&debian_packages().context(NEEDS_DEBIAN)?, &packages)?;
        }
        let first = fs::read_dir(packages.join("lib/modules"))?.next();
        let kernel = first.context("the kernel's package has no modules")??.file_name();
        Ok(Self { packages, kernel: kernel.display().to_string() })
    }

    /// The folder that belongs at `/lib/modules`.
    pub(super) fn modules(&self) -> PathBuf {
        self.packages.join("lib/modules")
    }

    /// Runs the guest until it powers off, showing its console. Says whether that had `wanted`.
    pub(super) fn boot(&self, disk: &Path, payload: &Path, wanted: &str) -> Result<bool> {
        let [accelerator, cpu] = if has_kvm() { ["kvm", "host"] } else { ["tcg", "qemu64"] };
        eprintln!("xtask: booting Linux {} with QEMU's {accelerator}", self.kernel);
        let mut qemu = self.qemu()?;
        qemu.args(["-accel", accelerator, "-cpu", cpu, "-smp", "2", "-m", "3G"]);
        qemu.args(["-nodefaults", "-no-reboot", "-display", "none", "-serial", "stdio"]);
        qemu.arg("-kernel").arg(self.packages.join(format!("boot/vmlinuz-{}", self.kernel)));
        qemu.args(["-append", COMMAND_LINE]);

        // What the guest writes is thrown away, so each boot is a first one.
        qemu.args(["-snapshot", "-device", "nvme,serial=baton"]);
        for (id, file) in [("disk", disk), ("payload", payload)] {
            let file = file.display().to_string().replace(',', ",,");
            qemu.args(["-drive", &format!("id={id},file={file},format=raw,if=none")]);
            qemu.args(["-device", &format!("nvme-ns,drive={id}")]);
        }
        // A hub with two ports is a cable from eth0 to eth1. It has no offloads, which would keep
        // virtio-net from native XDP, and one queue: QEMU has more only on the host's devices.
        for id in ["eth0", "eth1"] {
            qemu.args(["-netdev", &format!("hubport,id={id},hubid=0")]);
            qemu.args(["-device", &format!("virtio-net-pci,netdev={id},romfile=")]);
        }

        let mut qemu = qemu.stdin(Stdio::null()).stdout(Stdio::piped()).spawn()?;
        let mut seen = false;
        for line in BufReader::new(qemu.stdout.take().expect("piped above")).split(b'\n') {
            let line = String::from_utf8_lossy(&line?).trim_end().to_owned();
            println!("{line}");
            seen |= line == wanted;
        }
        Ok(qemu.wait()?.success() && seen)
    }

    /// QEMU, told where its unpacked parts are.
    fn qemu(&self) -> Result<Command> {
        let inside = |path| self.packages.join(path);
        let libraries = ["usr/lib/x86_64-linux-gnu", "lib/x86_64-linux-gnu"].map(inside);
        let firmware = ["usr/share/qemu", "usr/share/seabios"].map(inside);
        let mut qemu = Command::new("timeout");
        qemu.args(["--foreground", TIME_LIMIT]).arg(inside("usr/bin/qemu-system-x86_64"));
        qemu.env("LD_LIBRARY_PATH", env::join_paths(&libraries)?);
        qemu.env("QEMU_MODULE_DIR", libraries[0].join("qemu"));
        qemu.args(firmware.iter().flat_map(|folder| [Path::new("-L"), folder]));
        Ok(qemu)
    }
}

/// The newest 6.1 kernel, and QEMU with those of its libraries that this machine lacks.
fn debian_packages() -> Result<Vec<String>> {
    setup::apt_update()?;
    let kernels = output(Command::new("apt-cache").args(["search", "--names-only", KERNELS]));
    let kernels = kernels.unwrap_or_default();
    let kernel = kernels.lines().filter_map(|line| line.split(' ').next());
    let kernel = kernel.max_by_key(|name| (name.len(), *name)).context("apt has no Linux 6.1")?;

    let rehearsal = ["install", "--simulate", "--no-install-recommends", "qemu-system-x86"];
    let rehearsal = output(Command::new("apt-get").args(rehearsal)).context("apt has no QEMU")?;
    let libraries = rehearsal.lines().filter_map(|line| {
        line.strip_prefix("Inst ")?.split(' ').next().filter(|name| name.starts_with("lib"))
    });
    let qemu = ["qemu-system-x86", "qemu-system-common", "qemu-system-data", "seabios"];
    Ok([kernel].into_iter().chain(qemu).chain(libraries).map(Into::into).collect())
}

/// Whether the CPU can run a guest, and this user may have it do so.
fn has_kvm() -> bool {
    let cpu = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    cpu.split_whitespace().any(|flag| ["vmx", "svm"].contains(&flag))
        && File::options().read(true).write(true).open("/dev/kvm").is_ok()
}
