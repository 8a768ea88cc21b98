//! The link types for private use, in which srsRAN and OCUDU save PDUs without any header.
//!
//! Anyone may use these numbers for anything, so the content has the last word.

use baton_signalling::{GuessError, Protocol, UeIds, decode, e1ap, guess};

use super::guess::{is_gtpu, is_ip};
use super::header::{Label, Layer, Next, Payload};
use super::udp;
use crate::contents::Obstacle;

pub(super) const FIRST: i32 = 147;
pub(super) const LAST: i32 = 162;
const GTPU: Layer = Layer::End(Payload::Gtpu);

/// For each link type, the protocol of the last PDU whose content proved it.
#[derive(Default)]
pub(super) struct UserLinks([Option<Protocol>; (LAST - FIRST + 1) as usize]);

impl UserLinks {
    pub(super) fn identify<'a>(&mut self, number: i32, pdu: &'a [u8]) -> Next<'a> {
        let proven = &mut self.0[(number - FIRST) as usize];
        let usual = usual(number, pdu);
        let expected = proven.map(|protocol| Layer::message(protocol.ppid())).or(usual);
        if let Some(layer) = expected.filter(|&layer| decodes_as(layer, pdu)) {
            return Ok((layer, pdu));
        }
        let layer = match guess(pdu) {
            _ if is_gtpu(pdu) => GTPU,
            _ if is_ip(pdu) => Layer::Ip,
            // A message whose IEs are all optional is no proof, unless it names a UE.
            Ok(Some(message)) if message.ue_ids != UeIds::default() => {
                Layer::message(proven.insert(message.protocol).ppid())
            }
            Err(GuessError::Malformed(_)) => usual.ok_or(Obstacle::LinkType(number))?,
            _ if let Some(layer) = expected => layer,
            _ if e1ap::decode(pdu).is_ok() => Layer::message(e1ap::PPID),
            Ok(None) => Layer::message(0),
            _ => Layer::End(Payload::Message(Label::Doubtful)),
        };
        Ok((layer, pdu))
    }
}

/// What srsRAN 4G (up to 152) and srsRAN Project (from 152) save under a link type.
fn usual(number: i32, pdu: &[u8]) -> Option<Layer> {
    Some(match (number, pdu) {
        // The radio type and the direction come first.
        (147 | 157, [1 | 2, 0 | 1, ..]) => Layer::other("MAC"),
        // By the protocol discriminators of TS 24.007 11.2.3.1.1.
        (148, [first, ..]) if matches!(first & 0xf, 2 | 7) => Layer::other("NAS"),
        (151, [0x2e | 0x7e, ..]) => Layer::other("NAS"),
        // After a made-up UDP header, or without one.
        (149 | 157, _) => udp::radio_log(pdu.get(8..)?).or(udp::radio_log(pdu))?,
        (150, _) => Layer::message(Protocol::S1ap.ppid()),
        (152, _) => Layer::message(Protocol::Ngap.ppid()),
        (153, _) => Layer::message(e1ap::PPID),
        (154, [0 | 0x20 | 0x40, ..]) => Layer::other("F1AP"),
        (155, [0 | 0x20 | 0x40, ..]) => Layer::other("E2AP"),
        (156, [0x30..0x38, ..]) => GTPU,
        _ => return None,
    })
}

fn decodes_as(layer: Layer, pdu: &[u8]) -> bool {
    match layer {
        GTPU => true,
        Layer::End(Payload::Message(Label::Ppid(ppid))) => match Protocol::from_ppid(ppid) {
            Some(protocol) => matches!(decode(protocol, pdu), Ok(Some(_))),
            None => e1ap::decode(pdu).is_ok(),
        },
        _ => false,
    }
}
