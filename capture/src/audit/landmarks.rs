//! The few GTP-U packets by which a capture's user plane can be timed against its signalling.

use std::time::Duration;

use baton_ebpf::wire::gtpu::{Header, message};
use rustc_hash::FxHashSet;

use super::calls::View;
use super::traffic::TunnelId;
use crate::events::UserPlane;

/// How many are kept of one file.
const MAX_LANDMARKS: usize = 1 << 15;

/// An End Marker, or the first packet of a tunnel or after its End Marker.
#[derive(Clone, Copy)]
pub(super) struct Landmark {
    pub time: Duration,
    pub view: View,
    pub id: TunnelId,
    pub is_marker: bool,
}

#[derive(Default)]
pub(super) struct Landmarks {
    pub all: Vec<Landmark>,
    /// The tunnels that have begun and not ended.
    open: FxHashSet<TunnelId>,
}

impl Landmarks {
    pub(super) fn add(&mut self, file: usize, datagram: &UserPlane<'_>, header: &Header) {
        let Some(address) = datagram.destination.filter(|_| self.all.len() < MAX_LANDMARKS) else {
            return;
        };
        let (id, is_marker) =
            (TunnelId { address, teid: header.teid }, header.message == message::END_MARKER);
        if is_marker {
            self.open.remove(&id);
        }
        if is_marker || header.message == message::G_PDU && self.open.insert(id) {
            let view = View { file, interface: datagram.interface };
            self.all.push(Landmark { time: datagram.at.time, view, id, is_marker });
        }
    }
}
