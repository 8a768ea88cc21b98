//! Loads the XDP programs that Baton's is compared with.

use std::fs;

use anyhow::{Context, Result};
use aya::maps::{HashMap, Map, MapError};
use aya::programs::{Xdp, XdpMode};
use aya::{Ebpf, EbpfLoader};
use baton_baselines::Tunnel;
use baton_lab::Node;
use baton_lab::net::Namespace;

use crate::frames::Hop;
use crate::program::Program;

static OBJECT: &[u8] = aya::include_bytes_aligned!(concat!(env!("OUT_DIR"), "/baselines"));
static BATON: &[u8] = aya::include_bytes_aligned!(concat!(env!("OUT_DIR"), "/baton-xdp"));

/// The bare programs, with maps of their own. Dropping them detaches them.
pub(crate) struct Baselines {
    object: Ebpf,
    /// Has the veths of the programs that are only test run.
    shelf: Namespace,
}

impl Baselines {
    /// Makes the maps, with room for so many tunnels.
    pub(crate) fn new(tunnels: u32) -> Result<Self> {
        let object = EbpfLoader::new().btf(None).map_max_entries("tunnels", tunnels).load(OBJECT);
        Ok(Self { object: object.context("cannot load the baselines")?, shelf: Namespace::new()? })
    }

    /// Baton's own program on a node's pinned maps, but with no code for the trace and the log.
    pub(crate) fn unobservable(node: &Node) -> Result<Self> {
        let pins = fs::read_dir(node.host.namespace.path("/sys/fs/bpf/baton"))?.flatten();
        let pins = Vec::from_iter(
            pins.filter_map(|pin| Some((pin.file_name().into_string().ok()?, pin.path()))),
        );
        let mut loader = EbpfLoader::new();
        loader.btf(None).override_global("OBSERVABLE", &0u8, true);
        for (name, path) in &pins {
            loader.map_pin_path(name, path);
        }
        let object = loader.load(BATON).context("cannot load Baton's program")?;
        Ok(Self { object, shelf: Namespace::new()? })
    }

    /// Attaches a program to an interface, in the driver.
    pub(crate) fn attach(
        &mut self,
        name: &str,
        namespace: &Namespace,
        interface: &str,
    ) -> Result<()> {
        let program: &mut Xdp =
            self.object.program_mut(name).context("no such baseline")?.try_into()?;
        if program.fd().is_err() {
            program.load().with_context(|| format!("the kernel refuses the baseline {name}"))?;
        }
        namespace.enter(|| Ok(program.attach(interface, XdpMode::Driver).map(drop)?))
    }

    /// A program for test runs. It is attached to an idle veth, because the kernel calls attached
    /// programs such as Baton's directly, and others through a slower indirect call.
    pub(crate) fn program(&mut self, name: &str) -> Result<Program> {
        let (shelf, interface) = (self.shelf.clone(), format!("for-{name}"));
        shelf.ip(&format!("link add name {interface} type veth"))?;
        self.attach(name, &shelf, &interface)?;
        Program::on(&shelf, &interface)
    }

    /// Hands over a map, once all programs that use it are loaded.
    pub(crate) fn take_map<T: TryFrom<Map, Error = MapError>>(&mut self, name: &str) -> Result<T> {
        Ok(self.object.take_map(name).context("the baselines have no such map")?.try_into()?)
    }

    /// Has the bare relay send what comes with `teid` over a hop, with `next_teid`.
    pub(crate) fn add_tunnel(&mut self, teid: u32, hop: &Hop, next_teid: u32) -> Result<()> {
        let map = self.object.map_mut("tunnels").context("the baselines have no tunnels")?;
        let tunnel = Tunnel {
            ifindex: 1,
            teid: next_teid.to_be_bytes(),
            macs: hop.macs(),
            addresses: hop.addresses(),
        };
        Ok(HashMap::<_, [u8; 4], _>::try_from(map)?.insert(teid.to_be_bytes(), tunnel, 0)?)
    }
}
