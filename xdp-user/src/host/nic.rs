//! Limits that particular drivers put on native XDP, and that the kernel does not announce.
//!
//! Each rule names the driver's function that it follows, as of Linux 6.1 and 6.12.

use std::io;

use baton_ethtool::{self as ethtool, Channels};
use netlink_packet_route::link::InfoKind;

use super::interface::Interface;
use super::netlink::Netlink;

const MLX5: &str = "mlx5_core";
const I40E: &str = "i40e";
const VIRTIO: &str = "virtio_net";
/// The drivers of NICs that run XDP on frames of several buffers before Linux 6.3.
const EARLY_MULTI_BUFFER: [&str; 4] = [MLX5, "atlantic", "bnxt_en", "mvneta"];
const STRIDING: &str = "rx_striding_rq";

/// Above about this MTU a frame, with XDP's head and tail room, outgrows a 4 KiB page.
pub(super) const SINGLE_BUFFER_MTU: u32 = 3498;

/// What keeps XDP from working on a device.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}; {cure}")]
pub(crate) struct Obstacle {
    /// What is wrong, naming the device.
    pub(crate) cause: String,
    /// What to do about it.
    pub(crate) cure: String,
}

/// A physical or paravirtual device, as its driver describes it.
#[derive(Clone, Debug, Default)]
pub(super) struct Nic {
    pub(super) name: String,
    pub(super) driver: String,
    pub(super) mtu: u32,
    /// Read only for a driver that sends each CPU's redirects on the channel of that number.
    pub(super) channels: Option<Channels>,
    /// Whether mlx5's striding receive queue is on.
    pub(super) striding: bool,
    /// One more than the number of the host's last online CPU. Read along with the channels.
    pub(super) cpus: u32,
}

impl Nic {
    /// The NICs whose drivers run an interface's native XDP: itself, a bond's members, or none.
    pub(super) fn beneath(netlink: &mut Netlink, interface: &Interface) -> io::Result<Vec<Self>> {
        let devices = match interface.kind {
            Some(InfoKind::Bond) => {
                let mut all = Interface::all(netlink)?;
                all.retain(|member| member.controller == Some(interface.index));
                all
            }
            _ => vec![interface.clone()],
        };
        Ok(devices.iter().filter(|device| device.kind.is_none()).filter_map(Self::read).collect())
    }

    /// `None` if the driver does not tell its name, or the device has just gone.
    fn read(Interface { name, mtu, .. }: &Interface) -> Option<Self> {
        let driver = ethtool::driver(name).ok()?;
        let mut nic = Self { name: name.clone(), driver, mtu: *mtu, ..Self::default() };
        if [MLX5, I40E].contains(&nic.driver.as_str()) {
            nic.channels = ethtool::channels(name).ok();
            // If /sys cannot be read, the CPUs that this process may use are the best guess.
            let last = aya::util::online_cpus().ok().and_then(|cpus| cpus.into_iter().max());
            let count = || std::thread::available_parallelism().map_or(1, |n| n.get() as u32);
            nic.cpus = last.map_or_else(count, |last| last + 1);
        }
        // mlx5 has the striding queue on by default, so a flag that cannot be read counts as on.
        nic.striding = nic.driver == MLX5 && ethtool::private_flag(name, STRIDING).unwrap_or(true);
        Some(nic)
    }

    /// Why a native program would not find the headers of what arrives; `None` if it would.
    ///
    /// `mlx5e_skb_from_cqe_mpwrq_nonlinear` gives it an empty first buffer, for small frames too.
    pub(super) fn receive_obstacle(&self) -> Option<Obstacle> {
        let Self { name, mtu, .. } = self;
        (self.striding && *mtu > SINGLE_BUFFER_MTU).then(|| Obstacle {
            cause: format!(
                "at an MTU of {mtu}, the striding receive queue of {name} (mlx5) leaves no headers \
                 in the first buffer, so native XDP cannot serve GTP-U"
            ),
            cure: format!(
                "run `ethtool --set-priv-flags {name} {STRIDING} off`, or \
                 `ip link set dev {name} mtu {SINGLE_BUFFER_MTU}`"
            ),
        })
    }

    /// Why redirects from some CPUs would be lost; `None` if all have a channel.
    ///
    /// See `mlx5e_xdp_xmit` and `i40e_xdp_xmit`. Interrupts move without notice, so every CPU counts.
    pub(super) fn redirect_obstacle(&self) -> Option<Obstacle> {
        let Self { name, driver, cpus, .. } = self;
        let Channels { combined, max_combined } = self.channels?;
        (combined < *cpus).then(|| Obstacle {
            cause: format!(
                "native XDP cannot redirect into {name}: {driver} takes frames only from CPUs \
                 below its {combined} channels, and the host has CPUs up to {}",
                cpus - 1
            ),
            cure: match max_combined >= *cpus {
                true => format!("run `ethtool -L {name} combined {cpus}`"),
                false => format!(
                    "use `baton run --mode generic`, as it has at most {max_combined} channels"
                ),
            },
        })
    }

    /// Whether the driver runs XDP only on frames that fit a page, on a kernel too old to say.
    pub(super) fn is_single_buffer_before_6_3(&self) -> bool {
        !EARLY_MULTI_BUFFER.contains(&self.driver.as_str())
    }

    /// Whether the driver lets the MTU outgrow a running program. It then drops the large frames.
    pub(super) fn takes_any_mtu_under_xdp(&self) -> bool {
        self.driver == VIRTIO
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::host::testing::*;

    fn mlx5() -> Nic {
        Nic { name: "nic".into(), driver: MLX5.into(), mtu: 1500, ..Nic::default() }
    }

    #[test]
    fn only_a_striding_queue_with_frames_beyond_a_page_hides_the_headers() {
        let obstacle = |(striding, mtu)| Nic { striding, mtu, ..mlx5() }.receive_obstacle();
        assert_eq!([(true, 3498), (false, 9000)].map(obstacle), [None, None]);
        let cure = obstacle((true, 3499)).unwrap().cure;
        assert!(
            cure.starts_with("run `ethtool --set-priv-flags nic rx_striding_rq off`"),
            "{cure}"
        );
    }

    #[test]
    fn every_cpu_needs_a_channel_to_redirect_from() {
        let cure = |cpus| {
            let channels = Some(Channels { combined: 8, max_combined: 63 });
            Nic { cpus, channels, ..mlx5() }.redirect_obstacle().map(|obstacle| obstacle.cure)
        };
        assert_eq!(cure(8), None);
        assert_eq!(cure(9).unwrap(), "run `ethtool -L nic combined 9`");
        assert_eq!(cure(63).unwrap(), "run `ethtool -L nic combined 63`");
        assert!(cure(64).unwrap().contains("--mode generic"));
    }

    #[test]
    fn reads_a_drivers_settings() {
        isolated(|| {
            veth("one", "two");
            let nic = Nic::read(&interface("one")).unwrap();
            assert_eq!(nic.driver, "veth");
            assert_eq!([nic.receive_obstacle(), nic.redirect_obstacle()], [None, None]);
            assert!(!ethtool::private_flag("one", STRIDING).unwrap());
            assert!(ethtool::private_flag("nowhere", STRIDING).is_err());
        });
    }
}
