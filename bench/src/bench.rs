//! What the rows of one run share.

use std::cell::{OnceCell, Ref, RefCell, RefMut};
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::cables::Cables;
use crate::crowd::Crowd;
use crate::rig::{Family, Rig};

/// One run of the benchmark. It builds each lab when a row first asks for it.
pub(crate) struct Bench {
    baton: PathBuf,
    against: Option<PathBuf>,
    quick: bool,
    rigs: RefCell<[OnceCell<Rig>; 2]>,
    cables: OnceCell<RefCell<Cables>>,
    crowd: OnceCell<Crowd>,
}

impl Bench {
    pub(crate) fn new(baton: PathBuf, against: Option<PathBuf>, quick: bool) -> Self {
        Self {
            baton,
            against,
            quick,
            rigs: Default::default(),
            cables: OnceCell::new(),
            crowd: OnceCell::new(),
        }
    }

    /// The binary that is measured.
    pub(crate) fn baton(&self) -> &Path {
        &self.baton
    }

    /// The binary of another release, if one was given.
    pub(crate) fn against(&self) -> Option<&Path> {
        self.against.as_deref()
    }

    /// How many samples to take where a full run takes `full`.
    pub(crate) fn rounds(&self, full: usize) -> usize {
        if self.quick { full.div_ceil(5) } else { full }
    }

    /// The lab for test runs in an address family.
    pub(crate) fn rig(&self, family: Family) -> Result<Ref<'_, Rig>> {
        once(&self.rigs.borrow()[family as usize], || Rig::new(&self.baton, family))?;
        Ok(Ref::map(self.rigs.borrow(), |rigs| rigs[family as usize].get().expect("just made")))
    }

    /// The lab for real frames. The rigs go first, since each controller's tracepoints would add to
    /// the time of every poll on the machine.
    pub(crate) fn cables(&self) -> Result<RefMut<'_, Cables>> {
        self.rigs.take();
        once(&self.cables, || Cables::new(&self.baton).map(RefCell::new)).map(RefCell::borrow_mut)
    }

    /// The lab with 100,000 bearers on each node.
    pub(crate) fn crowd(&self) -> Result<&Crowd> {
        once(&self.crowd, || Crowd::new(&self.baton, 100_000))
    }
}

fn once<T>(cell: &OnceCell<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(made) => Ok(made),
        None => make().map(|made| cell.get_or_init(|| made)),
    }
}
