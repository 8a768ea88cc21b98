//! Whether two runs of an XDP program can interleave on one CPU.
//!
//! They would share that CPU's entry of the `work` map. An ordinary kernel never preempts a
//! softirq. PREEMPT_RT does, but up to Linux 6.16 a lock kept a CPU's softirqs apart. Later
//! versions have that lock only with `CONFIG_PREEMPT_RT_NEEDS_BH_LOCK`.

use std::fs;
use std::process::Command;

use nix::sys::utsname::uname;

/// What to do about a [`refusal`].
pub(crate) const CURE: &str = "boot a kernel that has this option";

const LOCK_OPTION: &str = "CONFIG_PREEMPT_RT_NEEDS_BH_LOCK";
const ALWAYS_LOCKED_UP_TO: (u32, u32) = (6, 16);

/// Whether this is a PREEMPT_RT kernel.
pub(super) fn is_real_time() -> bool {
    uname().is_ok_and(|name| name.version().to_string_lossy().contains("PREEMPT_RT"))
}

/// Why the program must not run on this kernel, if it must not.
pub(crate) fn refusal() -> Option<String> {
    let release = uname().ok().filter(|_| is_real_time())?.release().to_string_lossy().into_owned();
    let installed = || fs::read_to_string(format!("/boot/config-{release}")).ok();
    let built_in = || {
        let unpacked = Command::new("gzip").args(["-dc", "/proc/config.gz"]).output().ok()?;
        String::from_utf8(unpacked.stdout).ok().filter(|_| unpacked.status.success())
    };
    refusal_for(&release, installed().or_else(built_in).as_deref())
}

/// The refusal for a PREEMPT_RT kernel of this release. `options` is its build configuration.
fn refusal_for(release: &str, options: Option<&str>) -> Option<String> {
    let mut numbers = release.split(|c: char| !c.is_ascii_digit()).map_while(|n| n.parse().ok());
    let is_old = numbers.next().zip(numbers.next()).is_some_and(|own| own <= ALWAYS_LOCKED_UP_TO);
    let lack = match options {
        _ if is_old => return None,
        Some(options) if options.lines().any(|line| line == format!("{LOCK_OPTION}=y")) => {
            return None;
        }
        Some(_) => "it was built without".to_owned(),
        None => format!("neither /boot/config-{release} nor /proc/config.gz shows that it has"),
    };
    Some(format!(
        "the PREEMPT_RT kernel {release} can interleave two XDP runs on one CPU, which would mix \
         up their packets: {lack} {LOCK_OPTION}"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_recent_real_time_kernel_needs_the_lock() {
        let (with, without) = (format!("{LOCK_OPTION}=y\n"), format!("# {LOCK_OPTION} is not set"));
        assert_eq!(refusal_for("6.1.0-40-rt-amd64", None), None);
        assert_eq!(refusal_for("6.16.12-rt", Some("")), None);
        assert_eq!(refusal_for("6.18.2-rt", Some(&with)), None);
        assert!(refusal_for("6.18.2-rt", Some(&without)).unwrap().contains("built without"));
        assert!(refusal_for("7.0-rt", None).unwrap().contains("/boot/config-7.0-rt"));
    }
}
