//! The `windows` map: how much each bearer's DU may be sent. A bearer is named by its index.

use std::sync::Arc;

use baton_ebpf::count::SnBits;
use baton_ebpf::maps::rule::{Options, Rule};
use baton_ebpf::maps::window::Window;
use baton_ebpf::pipeline::flow_control;
use baton_ebpf::wire::nru::DeliveryStatus;

use super::kernel::Kernel;
use super::retention::Retention;

/// The table of windows.
pub(crate) struct Windows {
    kernel: Arc<Kernel>,
}

impl Windows {
    pub(super) fn new(kernel: Arc<Kernel>) -> Self {
        Self { kernel }
    }

    pub(crate) fn of(&self, bearer: u32) -> &Window {
        &self.kernel.arrays().windows[bearer]
    }

    /// Whether a rule may send a PDU behind some that are about to go: so many, of so many octets.
    /// If not, the kernel wakes the controller at the DU's next status.
    pub(crate) fn has_room(&self, rule: &Rule, length: u16, (pdus, octets): (u32, u64)) -> bool {
        let (window, list) =
            (self.of(rule.bearer), &self.kernel.arrays().bearers[rule.bearer].retained);
        let retained = || if rule.has(Options::RETAIN) { list.count() + pdus } else { 0 };
        window.has_room(octets, length, retained()) || {
            window.flags.set(Window::STALLED);
            window.has_room(octets, length, retained())
        }
    }

    /// Acts on a delivery status that the kernel has left to the controller. Any copies that it
    /// reports as lost have been read.
    pub(crate) fn take_status(
        &self,
        bearer: u32,
        frame: &[u8],
        status: DeliveryStatus,
        bits: SnBits,
    ) {
        Retention::new(self.kernel.clone()).changing(bearer, || {
            self.kernel.with_state(|state| {
                flow_control::take_status(&*self.kernel, frame, state, status, (bearer, bits))
            })
        });
    }

    /// Starts on a new DU. Its first status may have come already, so the buffer size stays, unless
    /// it is the old DU's request to stop.
    pub(crate) fn follow_new_du(&self, bearer: u32) {
        self.of(bearer).empty();
        if self.of(bearer).desired() == Some(0) {
            self.of(bearer).set_desired(None);
        }
    }
}
