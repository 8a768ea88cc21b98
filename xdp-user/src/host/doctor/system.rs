//! The kernel, the process's privileges and the BPF file system.

use std::path::Path;
use std::{fs, io};

use nix::sys::utsname::uname;

use super::finding::{Findings, Verdict};
use crate::host::attach::{MOUNT_POINT, is_on_bpffs};
use crate::host::preemption;

const OLDEST_KERNEL: (u32, u32) = (6, 1);
const KERNEL_BTF: &str = "/sys/kernel/btf/vmlinux";
const CAP_SYS_ADMIN: u64 = 1 << 21;
/// Each capability that Baton needs, with the bits of which any one grants it.
const CAPABILITIES: [(&str, u64); 4] = [
    ("CAP_NET_ADMIN", 1 << 12),
    ("CAP_NET_RAW", 1 << 13),
    ("CAP_PERFMON", 1 << 38 | CAP_SYS_ADMIN),
    ("CAP_BPF", 1 << 39 | CAP_SYS_ADMIN),
];

pub(super) fn check(
    findings: &mut Findings,
    pin_dir: &Path,
    load: impl FnOnce() -> anyhow::Result<()>,
) -> io::Result<()> {
    findings.report("kernel", "host", kernel(&uname()?.release().to_string_lossy()));
    if let Some(refusal) = preemption::refusal() {
        findings.report("preemption", "host", Verdict::failure(refusal, preemption::CURE));
    }
    let has_btf = Path::new(KERNEL_BTF).exists();
    findings.report("btf", "host", btf(has_btf));
    // The setting shows only in the first network namespace.
    if let Ok(setting) = fs::read_to_string("/proc/sys/net/core/bpf_jit_enable") {
        findings.report("jit", "host", jit(&setting));
    }
    let status = fs::read_to_string("/proc/thread-self/status")?;
    let uid_map = fs::read_to_string("/proc/self/uid_map").ok();
    let privileges = privileges(&status, uid_map.as_deref());
    let may_load = matches!(privileges, Verdict::Ok(_));
    findings.report("privileges", "host", privileges);
    if has_btf && may_load {
        findings.report("load", "host", loading(load()));
    }
    findings.report("bpffs", "host", bpffs(pin_dir));
    Ok(())
}

pub(super) fn kernel(release: &str) -> Verdict {
    let mut numbers = release.split(|c: char| !c.is_ascii_digit()).map_while(|n| n.parse().ok());
    if numbers.next().zip(numbers.next()) >= Some(OLDEST_KERNEL) {
        return Verdict::Ok(format!("Linux {release}"));
    }
    let (major, minor) = OLDEST_KERNEL;
    Verdict::failure(
        format!("Linux {release} is older than {major}.{minor}"),
        "boot a newer kernel, such as Debian 12's: `apt install linux-image-generic`",
    )
}

/// The verifier needs the kernel's types to know the context among a global function's arguments.
fn btf(is_there: bool) -> Verdict {
    if is_there {
        return Verdict::Ok("the kernel describes its types".into());
    }
    Verdict::failure(
        format!("there is no {KERNEL_BTF}, and a kernel without BTF refuses the program"),
        "boot a kernel built with CONFIG_DEBUG_INFO_BTF=y, as Debian's are; in a container, mount /sys",
    )
}

fn loading(outcome: anyhow::Result<()>) -> Verdict {
    match outcome {
        Ok(()) => Verdict::Ok("the kernel takes the program".into()),
        Err(error) => Verdict::failure(
            format!("{error:#}"),
            "lift any seccomp or LSM rule against bpf(), or boot a kernel such as Debian 12's",
        ),
    }
}

pub(super) fn jit(setting: &str) -> Verdict {
    if setting.trim() == "0" {
        Verdict::warning(
            "BPF is interpreted, which is slow",
            "run `sysctl net.core.bpf_jit_enable=1`",
        )
    } else {
        Verdict::Ok("BPF is compiled".into())
    }
}

pub(super) fn privileges(status: &str, uid_map: Option<&str>) -> Verdict {
    let effective = status.lines().find_map(|line| line.strip_prefix("CapEff:"));
    let held = effective.and_then(|hex| u64::from_str_radix(hex.trim(), 16).ok()).unwrap_or(0);
    let missing: Vec<_> =
        CAPABILITIES.iter().filter(|(_, bits)| held & bits == 0).map(|(name, _)| *name).collect();
    if !missing.is_empty() {
        let message = format!("this process lacks {}", missing.join(", "));
        return Verdict::failure(message, "run as root: `sudo baton doctor`, `sudo baton run`");
    }
    if uid_map.is_some_and(|map| !map.split_whitespace().eq(["0", "0", "4294967295"])) {
        return Verdict::failure(
            "capabilities held in a user namespace do not count for BPF",
            "run as the host's root; in a container, `--privileged --userns=host`",
        );
    }
    Verdict::Ok("may load BPF programs, attach them and send raw frames".into())
}

fn bpffs(pin_dir: &Path) -> Verdict {
    let folder = pin_dir.display();
    if is_on_bpffs(pin_dir) {
        Verdict::Ok(format!("{folder} is on a BPF file system"))
    } else if pin_dir.starts_with(MOUNT_POINT) {
        Verdict::warning(
            format!(
                "nothing is mounted on {MOUNT_POINT}; `baton run` mounts it, but under \
                 `ip netns exec` that mount and its pins end with the controller"
            ),
            format!(
                "run `mount -t bpf bpf {MOUNT_POINT}`, and enter namespaces with `nsenter --net`"
            ),
        )
    } else {
        Verdict::failure(
            format!("{folder} is not on a BPF file system"),
            format!("run `mkdir -p {folder} && mount -t bpf bpf {folder}`"),
        )
    }
}
