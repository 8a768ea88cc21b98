//! A frame in the controller's own memory, on which the packet path can run.

use baton_ebpf::checksum::Sum;
use baton_ebpf::frame::{Frame, FrameMut, Scratch, Writable};
use baton_ebpf::maps::Maps;
use baton_ebpf::pipeline::cpu_state::CpuState;
use baton_ebpf::pipeline::dispatch;
use baton_ebpf::pipeline::subprogram::{Callable, Subprogram};

/// A frame that came in on no interface.
pub(crate) struct Loose(pub(crate) Vec<u8>);

impl Frame for Loose {
    fn view<const N: usize>(&self, at: usize) -> Option<&[u8; N]> {
        self.0.view(at)
    }

    fn reaches(&self, end: usize) -> bool {
        self.0.reaches(end)
    }

    fn copy(&self, at: usize, into: &mut [u8]) -> Option<()> {
        self.0.copy(at, into)
    }

    fn sum(&self, at: usize, length: usize, scratch: &mut Scratch) -> Option<Sum> {
        self.0.sum(at, length, scratch)
    }
}

impl Writable for Loose {
    fn view_mut<const N: usize>(&mut self, at: usize) -> Option<&mut [u8; N]> {
        self.0.view_mut(at)
    }
}

impl FrameMut for Loose {
    fn ifindex(&self) -> u32 {
        baton_ebpf::maps::path::Route::LOCAL
    }

    fn first_length(&self) -> usize {
        self.0.len()
    }

    fn truncate(&mut self, end: usize) -> Option<()> {
        self.0.truncate(end);
        Some(())
    }

    fn move_start(&mut self, start: usize, headroom: usize) -> Option<()> {
        let grown = vec![0; headroom.saturating_sub(start)];
        self.0 = [&grown, self.0.get(start.saturating_sub(headroom)..)?].concat();
        Some(())
    }
}

impl Callable for Loose {
    fn call(&mut self, subprogram: Subprogram, maps: &impl Maps, state: &mut CpuState) -> bool {
        dispatch::run(subprogram, maps, self, state)
    }
}
