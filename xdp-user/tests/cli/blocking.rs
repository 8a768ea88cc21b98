//! Calls on which the controller blocks.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;

use crate::host::{Host, wait_until};

/// Makes a call that blocks, and shuts the sending side as `socat` does.
fn begin(host: &Host) -> UnixStream {
    let mut client = UnixStream::connect(host.socket()).unwrap();
    client.write_all(b"POST /v1/ues/ue1/end HTTP/1.1\r\n\r\n").unwrap();
    client.shutdown(Shutdown::Write).unwrap();
    client
}

fn finish(mut client: UnixStream) {
    let mut answer = String::new();
    client.read_to_string(&mut answer).unwrap();
    assert!(answer.starts_with("HTTP/1.1 200"), "{answer:?}");
}

#[test]
fn a_blocked_call_stalls_no_other_connection() {
    let host = Host::start();
    let wire = host.control.wire.write().unwrap();
    let blocked = begin(&host);
    wait_until(|| host.calls() == ["end ue1"]);
    host.baton("handover freeze ue2").ok();
    drop(wire);
    finish(blocked);
}

#[test]
fn calls_beyond_the_threads_and_the_connections_wait_and_are_all_answered() {
    let host = Host::start();
    let wire = host.control.wire.write().unwrap();
    let clients = Vec::from_iter((0..300).map(|_| begin(&host)));
    wait_until(|| host.control.calls.lock().unwrap().len() >= 32);
    host.baton("status --timeout-ms 600").fails(1, "has not answered in 600ms");
    assert_eq!(host.calls().len(), 32);
    drop(wire);
    clients.into_iter().for_each(finish);
}
