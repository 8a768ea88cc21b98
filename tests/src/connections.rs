//! Clients that connect and then stall, or leak their connections.

use std::fs;
use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;

use anyhow::Result;
use baton_lab::{PATIENCE, wait_for};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::support::outer::configured;
use crate::support::{Rig, any_ue};

const METRICS: &str = "127.0.0.1:9152";
const STATUS: &[u8] = b"GET /v1/status HTTP/1.1\r\n\r\n";
/// More than the controller has descriptors.
const CROWD: usize = 1100;

/// A controller with the usual 1,024 descriptors, and a test that has more.
fn rig() -> Result<Rig> {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most, most)?;
    let rig = Rig::with(&configured(&format!("metrics_address = '{METRICS}'")))?;
    rig.shell(&format!("prlimit --nofile=1024 --pid {}", rig.node().pid().unwrap()))?;
    Ok(rig)
}

/// Connects to the control socket, and sends `start`.
fn begin(rig: &Rig, start: &[u8]) -> Result<UnixStream> {
    let mut client = UnixStream::connect(rig.node().host.namespace.path("/run/baton/baton.sock"))?;
    client.set_read_timeout(Some(PATIENCE))?;
    client.write_all(start)?;
    Ok(client)
}

fn post_of(length: usize) -> Vec<u8> {
    format!("POST /v1/ues HTTP/1.1\r\nContent-Length: {length}\r\n\r\n").into()
}

fn peak_memory_mib(rig: &Rig) -> Result<u64> {
    let status = fs::read_to_string(format!("/proc/{}/status", rig.node().pid().unwrap()))?;
    let peak = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap();
    Ok(peak.parse::<u64>()? >> 10)
}

#[test]
fn silent_connections_lock_nobody_out_and_displace_no_stream_and_no_ran_stack() -> Result<()> {
    let rig = rig()?;
    let node = rig.node();
    let (mut events, mut stack) = (node.events()?, node.connect()?);
    stack.request("GET", "/v1/status", &[])?;

    let _local = (0..CROWD).map(|_| begin(&rig, b"")).collect::<Result<Vec<_>>>()?;
    node.cli(&["status"])?.success()?;
    let connect = || (0..CROWD).map(|_| Ok(TcpStream::connect(METRICS)?)).collect();
    let _remote: Vec<_> = node.host.namespace.enter(connect)?;
    assert!(
        rig.shell(&format!("curl -sS --noproxy '*' -m 20 {METRICS}/metrics"))?.contains("baton_")
    );

    let document = rig.source_document(&any_ue()).to_string();
    assert_eq!(stack.request("POST", "/v1/ues", document.as_bytes())?.0, 200);
    node.freeze(&any_ue())?;
    events.find(|event| event["ue"] == any_ue().name()).map(drop)
}

#[test]
fn connections_that_are_leaked_after_a_request_lock_nobody_out() -> Result<()> {
    let rig = rig()?;
    let _leaked = (0..CROWD).map(|_| begin(&rig, STATUS)).collect::<Result<Vec<_>>>()?;
    rig.node().cli(&["status"])?.success().map(drop)
}

#[test]
fn streams_are_limited_and_one_that_ends_makes_room() -> Result<()> {
    let rig = rig()?;
    let node = rig.node();
    let mut streams = (0..64).map(|_| node.events()).collect::<Result<Vec<_>>>()?;
    assert!(node.events().is_err());
    let refused = node.cli(&["trace"])?;
    assert!(refused.code == 1 && refused.stderr.contains("too many streams"), "{refused:?}");
    streams.pop();
    wait_for("room for a stream", || Ok(node.events().is_ok()))
}

#[test]
fn stalled_bodies_take_bounded_memory_and_keep_no_document_out() -> Result<()> {
    const LARGEST: usize = 4 << 20;
    let rig = rig()?;
    let before = peak_memory_mib(&rig)?;
    let all_but_a_byte = [post_of(LARGEST), vec![b' '; LARGEST - 1]].concat();
    let mut stalled = Vec::new();
    for _ in 0..200 {
        let mut client = begin(&rig, b"")?;
        match client.write_all(&all_but_a_byte).map_err(|error| error.kind()) {
            Ok(()) | Err(ErrorKind::BrokenPipe | ErrorKind::ConnectionReset) => {
                stalled.push(client)
            }
            Err(other) => panic!("{other}"),
        }
    }
    let document = rig.source_document(&any_ue()).to_string();
    rig.node().cli_with_input(&["ue", "apply", "-"], &document)?.success()?;
    let (status, _) = rig.node().request("POST", "/v1/ues", &vec![b' '; 100_000_000])?;
    let growth = peak_memory_mib(&rig)? - before;
    assert!(status == 413 && growth < 100, "{status}, and {growth} MiB more");

    drop(stalled);
    let large = document + &" ".repeat(LARGEST / 2);
    wait_for("room for a large body", || {
        Ok(rig.node().request("POST", "/v1/ues", large.as_bytes())?.0 == 200)
    })
}

#[test]
fn a_client_that_stalls_is_cut_off_and_one_between_requests_is_not() -> Result<()> {
    let rig = rig()?;
    let (mut events, mut stack) = (rig.node().events()?, rig.node().connect()?);
    stack.request("GET", "/v1/status", &[])?;
    // These answers are more than a socket holds.
    let mut deaf = begin(&rig, &b"GET /v1/openapi.json HTTP/1.1\r\n\r\n".repeat(100))?;
    let mut second_head = begin(&rig, STATUS)?;
    assert!(second_head.read(&mut [0; 1 << 16])? > 0);
    second_head.write_all(b"GET /v1")?;
    let stalled = [
        (begin(&rig, b"")?, ""),
        (begin(&rig, b"GET /v1")?, ""),
        (second_head, ""),
        (begin(&rig, &post_of(10))?, "did not arrive within 10s"),
    ];
    for (mut client, refusal) in stalled {
        let mut answer = String::new();
        client.read_to_string(&mut answer)?;
        assert!(answer.contains(refusal), "{answer}");
    }
    wait_for("the client that does not read to be cut off", || Ok(deaf.write(b"\n").is_err()))?;

    let document = rig.source_document(&any_ue()).to_string();
    assert_eq!(stack.request("POST", "/v1/ues", document.as_bytes())?.0, 200);
    rig.node().freeze(&any_ue())?;
    events.find(|event| event["ue"] == any_ue().name()).map(drop)
}
