//! What the tests share.

pub(crate) mod bpf;
pub(crate) mod du;
mod flow;
pub(crate) mod forwarding;
pub(crate) mod keystream;
pub(crate) mod outer;
mod rig;

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use baton_lab::{Outcome, Plan, Ue};
use baton_signalling::{BearerStatus, Bitmap, Body, Count, Message, Protocol, decode, encode};

pub(crate) use flow::Flow;
pub(crate) use rig::Rig;

/// Every protocol, with every SN length that it has.
pub(crate) const PROFILES: [(Protocol, u8); 10] = [
    (Protocol::X2ap, 12),
    (Protocol::X2ap, 15),
    (Protocol::X2ap, 18),
    (Protocol::S1ap, 12),
    (Protocol::S1ap, 15),
    (Protocol::S1ap, 18),
    (Protocol::Xnap, 12),
    (Protocol::Xnap, 18),
    (Protocol::Ngap, 12),
    (Protocol::Ngap, 18),
];

/// A COUNT at which SNs of every length wrap.
pub(crate) const WRAP: u32 = 3 << 18;

/// The binary under test: `BATON_BIN`, or the one that was built with these tests.
pub(crate) fn baton() -> PathBuf {
    let beside_us = || env::current_exe().unwrap().ancestors().nth(2).unwrap().join("baton");
    let path = env::var_os("BATON_BIN").map_or_else(beside_us, PathBuf::from);
    assert!(path.exists(), "there is no {}: run the tests with `cargo xtask test`", path.display());
    path
}

/// The usual lab, to be varied.
pub(crate) fn plan() -> Plan {
    Plan::new(baton())
}

/// A capture of another implementation, if `BATON_CORPUS` names the folder that has them.
pub(crate) fn corpus(name: &str) -> Option<PathBuf> {
    env::var_os("BATON_CORPUS").map(|folder| PathBuf::from(folder).join("captures").join(name))
}

/// The fields that tshark shows of each frame that passes a filter.
pub(crate) fn tshark(capture: &Path, filter: &str, fields: &[&str]) -> Result<Vec<String>> {
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-o", "sctp.checksum:CRC-32C", "-o", "ip.check_checksum:TRUE"]);
    tshark.args(["-o", "udp.check_checksum:TRUE", "-T", "fields", "-Y", filter, "-r"]).arg(capture);
    tshark.args(fields.iter().flat_map(|field| ["-e", field]));
    Ok(Outcome::of(&mut tshark, &[])?.success()?.lines().map(str::to_owned).collect())
}

/// An XnAP UE with one bearer and 18-bit SNs, for what is the same in all profiles.
pub(crate) fn any_ue() -> Ue {
    Ue::new(Protocol::Xnap, 18)
}

/// A UE of each profile, each with its own number.
pub(crate) fn ue_of_each_profile() -> impl Iterator<Item = Ue> {
    (1..).zip(PROFILES).map(|(number, (protocol, bits))| Ue { number, ..Ue::new(protocol, bits) })
}

/// `ue` with every bearer starting at `count`, both ways.
pub(crate) fn starting_at(count: u32, mut ue: Ue) -> Ue {
    for bearer in &mut ue.bearers {
        (bearer.dl_count, bearer.ul_count) = (count, count);
    }
    ue
}

/// The status transfer that starts the stay `ue`, as its target gets it: the same COUNTs and
/// receive status for each bearer.
pub(crate) fn status_pdu(ue: &Ue, dl: u32, ul: u32, received: &[u32]) -> Result<Vec<u8>> {
    let bearers = ue.bearers.iter().map(|bearer| {
        let [dl, ul] = [dl, ul].map(|count| Count::new(bearer.sn_bits, count));
        BearerStatus::new(bearer.id, ul, Bitmap::from_positions(received.iter().copied()), dl)
    });
    let ids = ue.ids_as_target();
    Ok(encode(&Message::status(ue.protocol, ids, bearers.collect()).relayed(ids))?)
}

/// What a source's status transfer says of the first bearer: DL COUNT, UL COUNT, receive status.
pub(crate) fn counts_in(ue: &Ue, pdu: &[u8]) -> Result<(u32, u32, Vec<u32>)> {
    let message = decode(ue.protocol, pdu)?.expect("a handover message");
    assert_eq!(message.ue_ids, ue.ids_as_source());
    assert!(!message.is_relayed(), "a source sent {}", message.name);
    let Body::StatusTransfer(bearers) = message.body else { panic!("{message:?}") };
    let bits = ue.bearers[0].sn_bits;
    let (down, up) = (bearers[0].downlink(bits)?, bearers[0].uplink(bits)?);
    Ok((down.value, up.count.value, up.received.positions().collect()))
}
