//! What must hold for any input to the parsers. The targets in `fuzz/` and the seeded property
//! tests run the same checks, each of which panics on a fault and says whether its input was taken.

#[cfg(test)]
mod tests;

use std::fmt::Debug;
use std::net::IpAddr;

use baton_ebpf::count::SnBits;
use baton_ebpf::maps::path::Route;
use baton_ebpf::maps::pool::MAX_LENGTH;
use baton_ebpf::maps::rule::{Form, Options, Rule};
use baton_ebpf::pipeline::sdu::Sdu;
use baton_ebpf::pipeline::{self, emit};
use baton_ebpf::wire::gtpu::{self, Header};
use baton_ebpf::wire::ip::{self, Datagram};
use baton_ebpf::wire::nru;
use baton_handover::ErrorIndicationView;
use baton_handover::report::Report;
use serde::Serialize;

use crate::datapath::{fragments, replies};
use crate::model::{
    Admission, AdmitRequest, Config, Document, Proposal, Rat, RelayDocument, UeDocument,
};

/// What separates the frames in the input of [`fragments()`].
const SEPARATOR: u8 = 0xa5;

/// An Ethernet frame: the program and the controller read it alike, and within its bounds.
pub fn frame(frame: &[u8]) -> bool {
    short_cut_agrees(frame);
    let mut datagram = Datagram::default();
    let skipped = ip::is_plainly_not_to(frame, |port| port == gtpu::PORT);
    if datagram.parse(frame).is_none() {
        return false;
    }
    let is_ours = datagram.fragment_offset() != 0
        || datagram.udp(frame).is_some_and(|udp| udp.destination_port == gtpu::PORT);
    assert!(!(skipped && is_ours), "the quick look passes what may be GTP-U");

    // The pool keeps this much of a frame.
    let Some(kept) = frame.get(..datagram.end as usize) else { return false };
    let mut again = Datagram::default();
    assert_eq!(again.parse(kept).map(|()| again), Some(datagram));
    let (mut header, mut again) = (Header::default(), Header::default());
    if pipeline::parse(frame, &datagram, &mut header).is_err() {
        return false;
    }
    assert_eq!(pipeline::parse(kept, &datagram, &mut again).map(|()| again), Ok(header));
    if !datagram.is_fragment() {
        sdu_lies_within(kept, &datagram, &header);
    }
    true
}

/// What the short cut reads, the full parsers read too.
fn short_cut_agrees(frame: &[u8]) {
    let Some(plain) = [false, true].into_iter().find_map(|ipv6| Datagram::plain(frame, ipv6))
    else {
        return;
    };
    let start = usize::from(plain.transport) + ip::UDP_HEADER;
    let fits = |own: &Header| {
        own.start < own.payload && own.payload <= own.end && u32::from(own.end) <= plain.end
    };
    let Some(common) = Header::mandatory(frame, start).common(frame).filter(fits) else { return };
    let (mut datagram, mut header) = (Datagram::default(), Header::default());
    assert_eq!(datagram.parse(frame).map(|()| datagram), Some(plain));
    header.parse(frame, start, plain.end as usize).expect("the short cut has read it");
    header.sequence = 0;
    assert_eq!(header, common);
}

/// Whatever the rule, an SDU is a part of its message.
fn sdu_lies_within(frame: &[u8], datagram: &Datagram, header: &Header) {
    assert!(header.payload <= header.end && usize::from(header.end) <= frame.len());
    if let Some(status) = nru::DeliveryStatus::read(frame, header.nr_ran.into()) {
        let _ = (status.delivered(frame), status.transmitted(frame));
        assert_eq!(status.losses(frame).count() > 0, status.has_losses());
    }
    for (form, options, bits) in [
        (Form::Verbatim, Options::empty(), 12),
        (Form::Downlink, Options::CHECK_FLOW, 12),
        (Form::Sdu, Options::SDAP_IN, 15),
        (Form::Uplink, Options::F1U_IN, 12),
        (Form::Uplink, Options::F1U_IN | Options::SDAP_IN, 18),
    ] {
        let rule = Rule { form, options, sn_bits: SnBits(bits), flows: !0, ..Rule::default() };
        let mut sdu = Sdu::default();
        if sdu.read(frame, header, &rule).is_ok() {
            assert!(header.start < sdu.start && sdu.start <= sdu.end && sdu.end == header.end);
            emit::derived_sum(frame, datagram, &sdu);
        }
    }
}

/// The frames of fragments: what they join into is sound, and survives being cut again.
pub fn fragments(frames: &[u8]) -> bool {
    let frames: Vec<_> = frames.split(|octet| *octet == SEPARATOR).collect();
    let Some(Ok(joined)) = fragments::join(&frames) else { return false };
    let fragments::Joined { bytes, datagram, header } = joined;
    assert!(bytes.len() <= MAX_LENGTH);
    sdu_lies_within(&bytes, &datagram, &header);

    // Baton cuts only what it has written itself, which has a plain IP header.
    if usize::from(datagram.transport - datagram.network) == ip::header_length(false) {
        let route = Route { link_length: datagram.network as u8, mtu: 148, ..Route::default() };
        let parts = fragments::split(&bytes, &route, 1);
        let again = fragments::join(&Vec::from_iter(parts.iter().map(Vec::as_slice)));
        let content = usize::from(datagram.transport)..;
        assert_eq!(again.unwrap().unwrap().bytes[content.clone()], bytes[content]);
    }
    true
}

/// The information elements of an Error Indication: what is read is in them.
pub fn error_indication(elements: &[u8]) -> bool {
    let Some(ErrorIndicationView { peer, teid }) = replies::parse_error_indication(elements) else {
        return false;
    };
    let contains = |part: &[u8]| elements.windows(part.len()).any(|window| window == part);
    assert!(contains(&teid.to_be_bytes()));
    assert!(match peer {
        IpAddr::V4(peer) => contains(&peer.octets()),
        IpAddr::V6(peer) => contains(&peer.octets()),
    });
    true
}

/// A PDCP status report: it speaks only of its window, and means the same once written again.
pub fn status_report(pdu: &[u8]) -> bool {
    let forms = [(Rat::Lte, 12), (Rat::Lte, 15), (Rat::Lte, 18), (Rat::Nr, 12), (Rat::Nr, 18)];
    let read = forms.map(|(rat, bits)| {
        let bits = SnBits(bits);
        let Ok(report) = Report::decode(pdu, rat, bits) else { return false };
        assert!(report.received.positions().all(|position| position < bits.window()));
        let again = Report::decode(&report.encode(rat, bits), rat, bits).unwrap();
        assert_eq!(again.missing, report.missing);
        // One that is too long for a control PDU is cut.
        assert!(again.received.positions().zip(report.received.positions()).all(|(a, b)| a == b));
        true
    });
    read.contains(&true)
}

/// A file as each kind of document: one that is taken means the same once written as JSON.
pub fn document(file: &[u8]) -> bool {
    fn read<T: Document + Serialize + PartialEq + Debug>(file: &[u8]) -> bool {
        let Ok(document) = T::parse(file) else { return false };
        let json = serde_json::to_string(&document).unwrap();
        // In JSON such a string is a number, even as the name of an interface.
        if !json.to_lowercase().contains("\"0x") {
            assert_eq!(T::parse(json.as_bytes()), Ok(document));
        }
        true
    }
    let kinds = [
        read::<UeDocument>,
        read::<RelayDocument>,
        read::<Config>,
        read::<Proposal>,
        read::<AdmitRequest>,
        read::<Admission>,
    ];
    kinds.map(|read| read(file)).contains(&true)
}
