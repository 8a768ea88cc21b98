//! Tries Baton on the oldest kernel that it supports, in a virtual machine with no network device.
//!
//! QEMU, the kernel and BusyBox are Debian's packages, unpacked into the target folder. None is
//! installed, so the machine keeps its own kernel and its own QEMU.

use std::env;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use crate::bpf::which;
use crate::shell::{cargo, output, run, target_dir};
use crate::{chores, setup};

/// The names of the images of Linux 6.1, which Debian 12 has.
const KERNELS: &str = r"^linux-image-6\.1\.0-[0-9]+-cloud-amd64$";
/// The kernel's modules that the lab needs, as files and folders under `kernel/`.
const MODULES: &str = "drivers/net/veth.ko lib/libcrc32c.ko crypto/crc32c_generic.ko \
    net/802 net/8021q net/bridge/bridge.ko net/llc net/sctp \
    net/ipv4/udp_tunnel.ko net/ipv6/ip6_udp_tunnel.ko";
/// This machine's programs that the guest runs.
const TOOLS: [setup::Tool; 2] = [("ip", "iproute2"), ("ethtool", "ethtool")];
/// The guest's first process. It runs `/checks`, and prints [`PASSED`] if they all pass.
const INIT: &str = include_str!("init.sh");
const CHECKS: &str = include_str!("checks.txt");
const PASSED: &str = "vm: all checks passed";
/// A guest that hangs is ended after this long.
const TIME_LIMIT: &str = "30m";

/// Boots the guest and runs the checks in it. The arguments, if any, are the one command to run.
pub(crate) fn test_vm(args: &[String]) -> Result<()> {
    ensure!(env::consts::ARCH == "x86_64", "the guest runs this machine's binaries, on x86-64");
    setup::tools(&TOOLS)?;
    let folder = target_dir().join("vm");
    let packages = folder.join("packages");
    if !packages.exists() {
        setup::unpack(&debian_packages()?, &packages)?;
    }
    let baton = env::var_os("BATON_BIN").map(PathBuf::from);
    let baton = baton.map_or_else(|| chores::release_binary(&[]), Ok)?;
    let checks = if args.is_empty() { CHECKS.into() } else { args.join(" ") + "\n" };

    let image = folder.join("initramfs");
    let mut programs = vec![("baton", baton), ("black_box", black_box_tests()?)];
    programs.extend(TOOLS.into_iter().filter_map(|(name, _)| Some((name, which(name)?))));
    make_image(&packages, &programs, &checks, &image)?;
    ensure!(boot(&packages, &image)?, "the checks did not pass on Linux 6.1");
    Ok(())
}

/// The newest 6.1 kernel, BusyBox, and QEMU with those of its libraries that this machine lacks.
fn debian_packages() -> Result<Vec<String>> {
    let needs_debian = "test-vm needs the package lists of Debian 12, which has Linux 6.1";
    setup::apt_update().context(needs_debian)?;
    let kernels = output(Command::new("apt-cache").args(["search", "--names-only", KERNELS]));
    let kernels = kernels.context(needs_debian)?;
    let kernel = kernels.lines().filter_map(|line| line.split(' ').next());
    let kernel = kernel.max_by_key(|name| (name.len(), *name)).context(needs_debian)?;

    let rehearsal = ["install", "--simulate", "--no-install-recommends", "qemu-system-x86"];
    let rehearsal = output(Command::new("apt-get").args(rehearsal)).context(needs_debian)?;
    let libraries = rehearsal.lines().filter_map(|line| {
        line.strip_prefix("Inst ")?.split(' ').next().filter(|name| name.starts_with("lib"))
    });
    let qemu = ["qemu-system-x86", "qemu-system-common", "qemu-system-data", "seabios"];
    Ok([kernel, "busybox-static"]
        .into_iter()
        .chain(qemu)
        .chain(libraries)
        .map(Into::into)
        .collect())
}

/// Builds the black-box tests, and returns their binary.
fn black_box_tests() -> Result<PathBuf> {
    setup::toolchain()?;
    let mut build = cargo(&["test", "--locked", "--workspace", "--test", "black_box", "--no-run"]);
    run(&mut build)?;
    let messages = output(build.arg("--message-format=json")).unwrap_or_default();
    let executables = messages.split(r#""executable":""#).skip(1);
    let mut paths = executables.filter_map(|rest| rest.split('"').next());
    Ok(paths.find(|path| path.contains("/black_box-")).context("cargo built no tests")?.into())
}

/// Packs the guest's whole file system.
fn make_image(
    packages: &Path,
    programs: &[(&str, PathBuf)],
    checks: &str,
    image: &Path,
) -> Result<()> {
    let root = image.with_file_name("root");
    if root.exists() {
        fs::remove_dir_all(&root)?;
    }
    let copy = |from: &Path, to: &Path| {
        let to = root.join(to.strip_prefix("/").unwrap_or(to));
        fs::create_dir_all(to.parent().expect("it is inside the root"))?;
        run(Command::new("cp").args(["--recursive", "--dereference"]).args([from, &to]))
    };
    let busybox = packages.join("bin/busybox");
    copy(&busybox, Path::new("bin/busybox"))?;
    for (name, program) in programs {
        copy(program, &Path::new("opt").join(name))?;
        let libraries = output(Command::new("ldd").arg(program)).unwrap_or_default();
        for library in libraries.split_whitespace().filter(|word| word.starts_with('/')) {
            copy(Path::new(library), Path::new(library))?;
        }
    }
    let modules = Path::new("lib/modules").join(release(packages)?).join("kernel");
    for module in MODULES.split_whitespace().map(|module| modules.join(module)) {
        // What is missing here is built into the kernel.
        if packages.join(&module).exists() {
            copy(&packages.join(&module), &module)?;
        }
    }
    fs::write(root.join("init"), INIT)?;
    fs::write(root.join("checks"), checks)?;
    let pack = r#"chmod +x init; find . | "$0" cpio -o -H newc"#;
    run(Command::new("sh")
        .args(["-ec", pack])
        .arg(busybox)
        .current_dir(&root)
        .stdout(File::create(image)?))
}

/// The kernel's name for itself, such as `6.1.0-40-cloud-amd64`.
fn release(packages: &Path) -> Result<String> {
    let first = fs::read_dir(packages.join("lib/modules"))?.next();
    Ok(first.context("the kernel's package has no modules")??.file_name().display().to_string())
}

/// Runs the guest until it powers off, showing its console. Says whether the checks passed.
fn boot(packages: &Path, image: &Path) -> Result<bool> {
    let libraries =
        ["usr/lib/x86_64-linux-gnu", "lib/x86_64-linux-gnu"].map(|at| packages.join(at));
    let firmware = ["usr/share/qemu", "usr/share/seabios"].map(|at| packages.join(at));
    let machine = if has_kvm() { ["kvm", "host"] } else { ["tcg", "qemu64"] };
    eprintln!("xtask: booting Linux {} with QEMU's {}", release(packages)?, machine[0]);

    let mut qemu = Command::new("timeout");
    qemu.args(["--foreground", TIME_LIMIT]).arg(packages.join("usr/bin/qemu-system-x86_64"));
    qemu.env("LD_LIBRARY_PATH", env::join_paths(&libraries)?);
    qemu.env("QEMU_MODULE_DIR", libraries[0].join("qemu"));
    qemu.args(firmware.iter().flat_map(|folder| [Path::new("-L"), folder]));
    qemu.args(["-accel", machine[0], "-cpu", machine[1], "-smp", "2", "-m", "3G"]);
    qemu.args(["-nodefaults", "-nic", "none", "-display", "none", "-serial", "stdio"]);
    qemu.arg("-kernel").arg(packages.join(format!("boot/vmlinuz-{}", release(packages)?)));
    qemu.arg("-initrd").arg(image);
    qemu.args(["-no-reboot", "-append", "console=ttyS0 quiet panic=-1"]);

    let mut qemu = qemu.stdin(Stdio::null()).stdout(Stdio::piped()).spawn()?;
    let mut passed = false;
    for line in BufReader::new(qemu.stdout.take().expect("piped above")).split(b'\n') {
        let line = String::from_utf8_lossy(&line?).trim_end().to_owned();
        println!("{line}");
        passed |= line == PASSED;
    }
    Ok(qemu.wait()?.success() && passed)
}

/// Whether the CPU can run a guest, and this user may have it do so.
fn has_kvm() -> bool {
    let cpu = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    cpu.split_whitespace().any(|flag| ["vmx", "svm"].contains(&flag))
        && File::options().read(true).write(true).open("/dev/kvm").is_ok()
}
