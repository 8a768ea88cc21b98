//! Loading the program onto pinned maps, and opening those maps without it.

use std::fmt::Display;
use std::os::fd::{AsFd, AsRawFd};
use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context, Result, anyhow, bail};
use aya::maps::{Map, MapData, MapError, PerCpuArray, PerCpuValues};
use aya::programs::{ProgramError, Xdp};
use aya::{Ebpf, EbpfError, EbpfLoader};
use baton_ebpf::maps::FORMAT;
use baton_ebpf::maps::bearer::ReceivedKey;
use baton_ebpf::maps::counters::Counters;
use baton_ebpf::maps::notice::Notice;
use baton_ebpf::maps::pool::{CELLS, FragmentKey, FragmentOwner};
use baton_ebpf::maps::settings::Ports;
use baton_ebpf::pipeline::cpu_state::CpuState;
use memmap2::{MmapMut, MmapOptions, MmapRaw};

use super::arrays::Arrays;
use super::sizes::Sizes;

/// The compiled XDP program.
pub(crate) static OBJECT: &[u8] =
    aya::include_bytes_aligned!(concat!(env!("OUT_DIR"), "/baton-xdp"));
/// The name of the program in it.
pub(crate) const PROGRAM: &str = "baton";
/// A ring is whole pages, and this is the largest size of a page.
const LEAST_DOORBELL: u32 = 1 << 16;

/// The maps that are pinned, each with what it holds.
pub(crate) const MAPS: [(&str, &str); 14] = [
    ("lanes", "Each tunnel and QoS flow, with its gate and its rule"),
    ("bearers", "Each bearer's COUNTs, and its retained SDUs"),
    ("windows", "How much each bearer's DU asks for, and has"),
    ("paths", "The outer headers toward each peer"),
    ("pool", "The packets that wait, and retained copies"),
    ("cells", "Which cells of the pool are taken"),
    ("received", "SDUs that a UE's status report confirms"),
    ("addresses", "This host's addresses"),
    ("peers", "The prefixes that may send into tunnels"),
    ("fragments", "Whose recent fragmented datagrams are"),
    ("work", "Each CPU's counters"),
    ("ledger", "The controller's counters and journal"),
    ("doorbell", "The ring that tells the controller of held packets"),
    ("settings", "The format version, sizes and switches"),
];

/// A map's key or value, for aya.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Plain<T>(pub(crate) T);

macro_rules! plain {
    ($($layout:ty),*) => {$(
        // SAFETY: this is a `repr(C)` layout of a map that nothing but Baton writes.
        unsafe impl aya::Pod for Plain<$layout> {}
    )*};
}

plain!(CpuState, FragmentKey, FragmentOwner, ReceivedKey);

/// The folder of the pinned maps.
pub(crate) struct Pins(PathBuf);

impl Pins {
    pub(crate) fn new(folder: &Path) -> Self {
        Self(folder.to_owned())
    }

    /// Opens one map as the type that aya has for its kind.
    pub(crate) fn open<T: TryFrom<Map, Error = MapError>>(&self, name: &str) -> Result<T> {
        let open =
            || T::try_from(Map::from_map_data(self.data(name)?)?).map_err(anyhow::Error::from);
        open().with_context(|| format!("cannot open the map {name}"))
    }

    pub(crate) fn data(&self, name: &str) -> io::Result<MapData> {
        let path = self.0.join(name);
        MapData::from_pin(&path).map_err(|error| {
            let error = anyhow::Error::from(error);
            let kind =
                error.root_cause().downcast_ref().map_or(io::ErrorKind::Other, io::Error::kind);
            io::Error::new(kind, format!("{}: {error:#}", path.display()))
        })
    }

    /// Whether a map is pinned. An earlier release has none for `windows`.
    pub(crate) fn has(&self, name: &str) -> bool {
        self.0.join(name).exists()
    }

    /// The maps that are there, if a controller has finished making them. Maps of another format
    /// are refused. Those that are not `wanted` appear empty, and take no memory.
    pub(crate) fn existing(&self, wanted: impl Fn(&str) -> bool) -> Result<Option<Arrays>> {
        let path = self.0.join("settings");
        let hidden = |error| unopened(self.0.display(), error, "check --pin-dir");
        if !path.try_exists().map_err(hidden)? {
            return Ok(None);
        }
        let cure = "run the release that made them, or start afresh with `baton detach`";
        let closed = |error| unopened("the pinned maps", error, cure);
        let settings = self.data("settings").and_then(|map| memory(&map, None)).map_err(closed)?;
        // SAFETY: the mapping is at least a word long, and starts with the format in every version.
        match unsafe { settings.as_ptr().cast::<u32>().read_volatile() } {
            0 => Ok(None),
            FORMAT => self.arrays(None, wanted).map(Some).map_err(closed),
            other => bail!(
                "the maps in {} have format {other}, and this release reads format {FORMAT}; {cure}",
                self.0.display()
            ),
        }
    }

    /// The array maps. Without a loaded object, those that come only with one are empty.
    pub(crate) fn arrays(
        &self,
        object: Option<&Ebpf>,
        wanted: impl Fn(&str) -> bool,
    ) -> io::Result<Arrays> {
        Arrays::new(|name, entry| match object.and_then(|object| object.map(name)) {
            Some(Map::Array(map)) => memory(map, Some(entry)),
            _ if !wanted(name)
                || ["windows", "rings", "keystream"].contains(&name) && !self.has(name) =>
            {
                MmapMut::map_anon(0).map(MmapRaw::from)
            }
            _ => memory(&self.data(name)?, Some(entry)),
        })
    }

    /// Loads the program onto the pinned maps, and makes those that are missing.
    pub(crate) fn load(&self, sizes: Sizes, ports: Ports) -> Result<Ebpf> {
        // A notice and its header, for every cell.
        let doorbell = (sizes.blocks as usize * CELLS * (size_of::<Notice>() + 8))
            .next_power_of_two()
            .max(LEAST_DOORBELL as usize);
        let mut loader = loader(doorbell as u32);
        loader.override_global("PORTS", &ports.0, true);
        for name in Sizes::MAPS {
            loader.map_max_entries(name, sizes.entries(name));
        }
        for (name, _) in MAPS {
            loader.map_pin_path(name, self.0.join(name));
        }
        load_with(&mut loader).context("cannot load Baton; `baton doctor` looks for the cause")
    }

    /// Gives maps that [`Pins::load`] has just made their first content.
    pub(crate) fn initialise(&self, arrays: &Arrays) -> Result<()> {
        let cpus = aya::util::nr_cpus().map_err(|(_, error)| error)?;
        let values =
            PerCpuValues::try_from(Vec::from_iter((0..cpus).map(|cpu| Plain(CpuState::new(cpu)))))?;
        self.open::<PerCpuArray<MapData, Plain<CpuState>>>("work")?.set(0, values, 0)?;
        arrays.publish_sizes();
        arrays
            .ledger()
            .instance
            .store(std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0));
        arrays.settings().format.set(FORMAT);
        Ok(())
    }

    /// Unpins every map. The settings go first, which marks the rest as unfinished.
    pub(crate) fn remove(&self) -> Result<()> {
        for path in MAPS.iter().rev().map(|(name, _)| self.0.join(name)) {
            match fs::remove_file(&path) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => {
                    bail!("cannot remove {}: {error}", path.display())
                }
                _ => {}
            }
        }
        Ok(())
    }
}

/// Maps an array into this process. Its entries must have a size, if one is given.
fn memory(map: &MapData, entry: Option<usize>) -> io::Result<MmapRaw> {
    let info = map.info().map_err(io::Error::other)?;
    let (name, size) = (info.name_as_str().unwrap_or_default(), info.value_size() as usize);
    if entry.is_some_and(|entry| entry != size) {
        return Err(io::Error::other(format!("the pinned map {name} has entries of another size")));
    }
    MmapOptions::new()
        .len(size.next_multiple_of(8) * info.max_entries() as usize)
        .map_raw(map.fd().as_fd().as_raw_fd())
}

/// Loads the program onto the smallest maps, pins and attaches nothing, and unloads it again.
pub(crate) fn try_loading() -> Result<()> {
    load_with(&mut loader(LEAST_DOORBELL)).map(drop)
}

fn loader<'a>(doorbell_bytes: u32) -> EbpfLoader<'a> {
    let mut loader = EbpfLoader::new();
    // The program has no relocations against the kernel's types, and they are slow to read.
    loader.btf(None).map_max_entries("doorbell", doorbell_bytes);
    loader
}

fn load_with(loader: &mut EbpfLoader<'_>) -> Result<Ebpf> {
    let mut object = loader.load(OBJECT).map_err(|error| {
        let key = match &error {
            EbpfError::MapError(MapError::CreateError { name, io_error })
                if io_error.kind() != io::ErrorKind::PermissionDenied =>
            {
                Sizes::key(name)
            }
            _ => None,
        };
        let cure = key.map(|key| format!(" (is {key} too large?)")).unwrap_or_default();
        anyhow::Error::from(error).context(format!("cannot make the BPF maps{cure}"))
    })?;
    program(&mut object)?
        .load()
        .map_err(shortened)
        .context("the kernel refuses the XDP program")?;
    Ok(object)
}

/// The error for pinned or stored state that cannot be opened. If only privilege is lacking the
/// state is sound, and a `cure` that throws it away would be bad advice.
pub(crate) fn unopened(
    what: impl Display,
    error: impl Into<anyhow::Error>,
    cure: &str,
) -> anyhow::Error {
    let error = error.into();
    let kind = error.root_cause().downcast_ref().map(io::Error::kind);
    let denied = kind == Some(io::ErrorKind::PermissionDenied);
    anyhow!("cannot open {what}: {error:#}; {}", if denied { "use sudo" } else { cure })
}

/// A verifier's log can have megabytes, and only its end says what is wrong.
fn shortened(error: ProgramError) -> anyhow::Error {
    const LINES: usize = 8;
    let ProgramError::LoadError { io_error, verifier_log } = error else { return error.into() };
    let log = verifier_log.to_string();
    let lines = Vec::from_iter(log.lines());
    anyhow!("{io_error}\n{}", lines[lines.len().saturating_sub(LINES)..].join("\n").trim_end())
}

/// The XDP program of a loaded object.
pub(crate) fn program(object: &mut Ebpf) -> Result<&mut Xdp> {
    Ok(object.program_mut(PROGRAM).context("the embedded object has no XDP program")?.try_into()?)
}

/// The `work` map.
pub(crate) type Cpus = PerCpuArray<MapData, Plain<CpuState>>;

/// Each CPU's counters.
pub(crate) fn cpu_counters(cpus: &Cpus) -> Vec<Counters> {
    cpus.get(&0, 0)
        .map(|all| all.iter().map(|state| state.0.counters).collect())
        .unwrap_or_default()
}
