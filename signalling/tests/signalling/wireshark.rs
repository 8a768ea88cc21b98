//! What we encode, as Wireshark's dissectors read it.

use std::io::Write;
use std::process::{Command, Stdio};

use baton_signalling::{Kind, Protocol, encode};

use crate::samples::messages;

/// A capture of bare PDUs, each tagged with the name of its dissector.
pub(crate) fn capture(dissector: &str, pdus: impl Iterator<Item = Vec<u8>>) -> Vec<u8> {
    const UPPER_PDU: u32 = 252;
    let mut file =
        [0xa1b2_c3d4, 0x0002_0004, 0, 0, 0xffff, UPPER_PDU].map(u32::to_be_bytes).concat();
    for pdu in pdus {
        let frame = [&[0, 12, 0, 4], dissector.as_bytes(), &[0; 4], &pdu].concat();
        file.extend([0, 0, frame.len() as u32, frame.len() as u32].map(u32::to_be_bytes).concat());
        file.extend(frame);
    }
    file
}

/// The full dissection of each frame.
pub(crate) fn dissect(capture: &[u8]) -> Vec<String> {
    let mut tshark = Command::new("tshark")
        .args(["-V", "-r", "-"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .expect("tshark must be installed");
    // tshark stops reading while its output is not taken.
    let output = std::thread::scope(|scope| {
        let mut input = tshark.stdin.take().unwrap();
        scope.spawn(move || input.write_all(capture).unwrap());
        tshark.wait_with_output().unwrap()
    });
    let text = String::from_utf8(output.stdout).unwrap();
    text.split("\nFrame ").map(str::to_owned).collect()
}

#[test]
fn tshark_finds_every_message_well_formed_and_reads_our_values() {
    for protocol in Protocol::ALL {
        let messages = messages(protocol);
        let frames =
            dissect(&capture(protocol.name(), messages.iter().map(|m| encode(m).unwrap())));
        assert_eq!(frames.len(), messages.len());
        for (message, frame) in messages.iter().zip(&frames) {
            for complaint in ["Malformed", "Expert Info", "something unknown"] {
                assert!(!frame.contains(complaint), "{protocol} {}:\n{frame}", message.name);
            }
            let mut expected = vec![format!(" {}\n", message.name)];
            expected.extend(message.ue_ids.iter().map(|(_, id)| format!("ID: {id}\n")));
            for session in message.body.resources().iter().flat_map(|r| &r.sessions) {
                let of_bearers =
                    session.bearers.iter().flat_map(|b| [b.dl_forwarding, b.ul_forwarding]);
                let own = [
                    session.uplink,
                    session.downlink,
                    session.dl_forwarding,
                    session.ul_forwarding,
                ];
                for endpoint in own.into_iter().chain(of_bearers).flatten() {
                    expected.push(format!(": {:08x}\n", endpoint.teid));
                    expected.extend(endpoint.addresses().map(|address| address.to_string()));
                }
            }
            match message.body.kind() {
                Kind::StatusTransfer => expected.extend([": 100\n", ": 4000\n"].map(String::from)),
                Kind::Required | Kind::Request if !protocol.is_lte() => {
                    let lines: Vec<_> = frame.lines().map(str::trim).collect();
                    for (qfi, direction) in [(": 9", "dl (1)"), (": 63", "ul (0)")] {
                        let indication = format!("qosFlowMappingIndication: {direction}");
                        let is_it = |pair: &[&str]| pair[0].ends_with(qfi) && pair[1] == indication;
                        assert!(lines.windows(2).any(is_it), "no {indication:?} in:\n{frame}");
                    }
                }
                Kind::Cancel => expected.push("radioNetwork: unspecified".into()),
                Kind::UeContextRelease if protocol.via_core() => {
                    expected.push("successful-handover".into());
                }
                _ => {}
            }
            for text in expected {
                assert!(frame.contains(&text), "no {text:?} in {}:\n{frame}", message.name);
            }
        }
    }
}
