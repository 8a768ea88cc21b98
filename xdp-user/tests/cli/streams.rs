//! `baton events` and `baton trace`.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use baton::model::{Event, EventKind, TraceRecord};
use serde_json::Value;

use crate::host::{Host, run, wait_until};
use crate::scripted::BACKLOG;

/// A G-PDU for TEID 0x101 from 192.0.2.1, cut off after its header.
const FRAME: &str = "0200000000020200000000010800450000880000000040110000c0000201c0000202\
    086808680074000030ff006400000101";

/// Starts a command, and waits for the line by which it says that it has subscribed.
fn follow(host: &Host, line: &str) -> Child {
    let mut command = host.command(line);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    BufReader::new(child.stderr.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    child
}

fn event(bearer: u32) -> Event {
    let kind = EventKind::StatusReport { bearer, hex: "00".into() };
    Event { time_ns: 3_723_000_004_000, ue: Some("a\nb".into()), kind }
}

fn packet(ue: &str) -> TraceRecord {
    TraceRecord {
        time_ns: 1_700_000_000_123_456_789,
        ue: Some(ue.into()),
        teid: 0x101,
        decision: "held".into(),
        reason: "end marker".into(),
        sn: Some(7),
        length: 150,
        frame: hex::decode(FRAME).unwrap(),
    }
}

#[test]
fn events_come_at_once_and_end_with_the_controller() {
    let mut host = Host::start();
    let mut child = follow(&host, "events");
    host.control.events.send(event(1)).unwrap();
    let line = BufReader::new(child.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();
    assert_eq!(line, r"01:02:03.000004 a\nb status_report bearer=1 hex=00");
    host.stop();
    assert_eq!(child.wait().unwrap().code(), Some(1));
}

#[test]
fn a_slow_reader_blocks_nothing_and_is_told_what_it_missed() {
    const SENT: u32 = 1000 * BACKLOG as u32;
    let host = Host::start();
    let mut child = follow(&host, "events --json");
    for bearer in 0..SENT {
        host.control.events.send(event(bearer)).unwrap();
    }
    host.baton("status").ok();

    let (mut next, mut missed) = (0, 0);
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    while next < u64::from(SENT) {
        let line: Value = serde_json::from_str(&lines.next().unwrap().unwrap()).unwrap();
        let gap = line["missed"].as_u64();
        assert!(gap.is_some() || line["bearer"] == next, "{line} where {next} was due");
        next += gap.unwrap_or(1);
        missed += gap.unwrap_or(0);
    }
    assert!(missed > 0);
    child.kill().unwrap();
    child.wait().unwrap();
}

#[test]
fn tshark_reads_one_ues_trace_and_tracing_ends_with_its_reader() {
    let host = Host::start();
    let mut child = follow(&host, "trace --ue a&b -w out.pcapng --count 2");
    for ue in ["a&b", "other", "a&b"] {
        host.control.trace.send(packet(ue)).unwrap();
    }
    assert!(child.wait().unwrap().success());
    wait_until(|| host.control.trace.receiver_count() == 0);

    let mut tshark = Command::new("tshark");
    tshark.current_dir(&host.dir).args(["-r", "out.pcapng", "-T", "fields"]);
    for field in ["frame.time_epoch", "frame.len", "gtp.teid", "frame.comment"] {
        tshark.args(["-e", field]);
    }
    let row =
        "1700000000.123456789\t150\t0x00000101\ta&b teid=0x101 sn=7 length=150 held: end marker\n";
    assert_eq!(run(&mut tshark, "").ok(), row.repeat(2));
}
