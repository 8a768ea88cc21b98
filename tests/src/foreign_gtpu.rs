//! The GTP-U of other implementations: the loaded program reads each packet as tshark does.

use std::collections::HashMap;
use std::fs::{self, File};
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::Result;
use baton_capture::craft::PcapWriter;
use baton_lab::net::Wiring;
use baton_lab::wire::GTPU_PORT;
use baton_lab::{Bearer, Outcome, Plan, Ue};
use baton_signalling::Protocol;
use serde_json::json;

use crate::support::outer::{Frame, set_offloads};
use crate::support::{Rig, any_ue, corpus, plan};

const LINUX_COOKED: u8 = 113;

/// The Ethernet frames in a file of the corpus.
fn frames_in(rig: &Rig, file: &Path) -> Result<Vec<Frame>> {
    let name = file.file_name().unwrap().to_string_lossy();
    let hex = || anyhow::Ok(hex::decode(fs::read_to_string(file)?.trim())?);
    if name.starts_with("eth-") {
        return Ok(vec![Frame(hex()?)]);
    } else if name.starts_with("gtpu-") && name.ends_with(".hex") {
        return Ok(vec![Frame(rig.core.frame(rig.node(), &[], &hex()?))]);
    } else if !name.contains(".pcap") {
        return Ok(Vec::new());
    }
    let pcap = Command::new("editcap").args(["-F", "pcap"]).arg(file).arg("-").output()?.stdout;
    // A cooked header is two octets longer than Ethernet's, and ends in the same way.
    let surplus = if pcap[20] == LINUX_COOKED { 2 } else { 0 };
    let (mut frames, mut rest) = (Vec::new(), &pcap[24..]);
    while let Some(header) = rest.split_off(..16) {
        let length = u32::from_ne_bytes(header[8..12].try_into()?) as usize;
        frames.push(Frame(rest.split_off(..length).unwrap()[surplus..].to_vec()));
    }
    Ok(frames)
}

/// Makes a frame one to the node, if it is UDP to or from the GTP-U port or a later fragment.
/// Each of `senders` stays a host of its own, which keeps their fragments apart.
fn readdress(rig: &Rig, mut frame: Frame, senders: &mut HashMap<Vec<u8>, u8>) -> Option<Frame> {
    let is_ip = matches!(frame.word(frame.network() - 2), 0x0800 | 0x86dd);
    if !is_ip || frame.0[frame.protocol()] != 17 {
        return None;
    }
    let (network, udp, addresses) = (frame.network(), frame.transport(), frame.addresses());
    if frame.is_ipv6() || frame.word(network + 6) & 0x1fff == 0 {
        [udp, udp + 2].iter().find(|port| frame.word(**port) == GTPU_PORT)?;
        frame.set_word(udp + 2, GTPU_PORT);
        frame = frame.with_udp_checksum(0);
    }
    let next = 100 + senders.len() as u8;
    let sender = *senders.entry(frame.0[addresses.clone()].to_vec()).or_insert(next);
    let prefix = if frame.is_ipv6() { "20010db80000000000000000000000" } else { "c00002" };
    frame.0.splice(addresses, hex::decode(format!("{prefix}{sender:02x}{prefix}0b")).unwrap());
    frame.0.splice(..12, rig.core.frame(rig.node(), &[], &[]).drain(..12));
    Some(frame)
}

/// What tshark makes of a datagram.
#[derive(Debug)]
struct Reading {
    /// The indices of its frames, the one with its headers first.
    frames: Vec<usize>,
    teid: Option<u32>,
    message: Option<u32>,
    sn: Option<u32>,
    qfi: Option<u32>,
    rqi: bool,
    t_pdu: Vec<u8>,
}

fn tshark(frames: &[Frame]) -> Result<Vec<Reading>> {
    let file = tempfile::NamedTempFile::new()?;
    let mut pcap = PcapWriter::new(File::create(&file)?)?;
    frames.iter().try_for_each(|frame| pcap.write(Duration::ZERO, &frame.0))?;
    let mut tshark = Command::new("tshark");
    tshark.arg("-r").arg(file.path()).args([
        "-o",
        "gtp.dissect_tpdu_as:None",
        "-Y",
        "udp",
        "-Tfields",
    ]);
    let fields = "frame.number ip.fragment gtp.teid gtp.message gtp.ext_hdr.pdcp_sn \
                  gtp.ext_hdr.pdu_ses_con.qos_flow_id gtp.ext_hdr.pdu_ses_cont.rqi gtp.tpdu_data";
    tshark.args(fields.split(' ').flat_map(|field| ["-e", field]));
    let number = |text: &str| match text.strip_prefix("0x") {
        Some(digits) => u32::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    };
    let reading = |line: &str| {
        let fields: Vec<_> = line.split('\t').collect();
        let frames = fields[usize::from(!fields[1].is_empty())].split(',');
        let frames = frames.map(|frame| number(frame).unwrap() as usize - 1).collect();
        let [teid, message, sn, qfi] = [2, 3, 4, 5].map(|index| number(fields[index]));
        let rqi = matches!(fields[6], "1" | "True");
        Ok(Reading { frames, teid, message, sn, qfi, rqi, t_pdu: hex::decode(fields[7])? })
    };
    Outcome::of(&mut tshark, &[])?.success()?.lines().map(reading).collect()
}

#[test]
fn every_packet_of_the_corpus_is_read_as_tshark_reads_it() -> Result<()> {
    let Some(folder) = corpus("") else { return Ok(()) };
    let wiring = Wiring { ipv6: true, mtu: 9200, ..Wiring::default() };
    let rig = Rig::warm(&Plan { wiring, ..plan() })?;
    let (node, port) = (rig.node(), rig.node().host.switch_port(rig.core.network));
    set_offloads(&rig.switch, &port, "txvlan off")?;
    node.host.namespace.ip("address add 192.0.2.11/24 dev eth0")?;
    let (mut frames, mut senders) = (Vec::new(), HashMap::new());
    for file in fs::read_dir(folder)? {
        let found = frames_in(&rig, &file?.path())?.into_iter();
        frames.extend(found.filter_map(|frame| readdress(&rig, frame, &mut senders)));
    }
    let readings = tshark(&frames)?;
    assert!(readings.len() > 200, "only {} packets", readings.len());

    // With no tunnel, the trace shows the TEID, the SN and the kind of message.
    let (wire, mut trace) = (rig.core.host.raw_socket(rig.core.network)?, node.trace()?);
    for reading in &readings {
        wire.send(&frames[reading.frames[0]].0)?;
        let record = trace.find(|_| true)?;
        let reason = match reading.message {
            Some(254 | 255) => "unknown_teid",
            Some(1) => "echo_request",
            Some(2 | 31) => "path_message",
            Some(26) => "error_indication",
            _ => "not_gtpu",
        };
        assert_eq!(record["reason"], reason, "{reading:?} {record}");
        if let Some(teid) = reading.teid {
            assert_eq!([&record["teid"], &record["sn"]], [&json!(teid), &json!(reading.sn)]);
        }
    }
    drop(trace);

    // With one, what reaches the radio side shows the QFI, the RQI and the T-PDU.
    for reading in readings.iter().filter(|reading| !reading.t_pdu.is_empty()) {
        let Some(teid @ 1..) = reading.teid else { continue };
        let qfi = reading.qfi.map(|qfi| qfi as u8);
        let nr = |qfi| Ue { bearers: vec![Bearer::drb(1, &[qfi], 18)], ..any_ue() };
        let ue = qfi.map_or(Ue::new(Protocol::X2ap, 12), nr);
        let mut document = ue.document(&rig);
        document["sessions"][0]["core"]["local_teid"] = json!(teid);
        node.apply(&document)?;
        reading.frames.iter().try_for_each(|frame| wire.send(&frames[*frame].0))?;
        let sdap = qfi.map(|qfi| (u8::from(reading.rqi) << 6) | qfi);
        let sdu = ue.bearers[0].downlink_sdu(sdap, &reading.t_pdu[..]);
        assert_eq!(rig.radio.receive()?.payload, sdu, "{reading:?}");
        node.release(&ue)?;
    }
    Ok(())
}
