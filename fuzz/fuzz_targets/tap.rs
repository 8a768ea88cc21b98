//! Any packets on an association, and any frames beside it: no panic, and every wait ends.

#![no_main]

use std::time::{Duration, Instant};

use baton_capture::craft::{Association, End, Packet};
use baton_capture::tap::{Origin, Tap};

libfuzzer_sys::fuzz_target!(|input: (bool, Vec<(u8, Vec<u8>)>)| {
    let (connected, steps) = input;
    let [peer, host] = ["192.0.2.2:1", "192.0.2.1:38422"].map(|end| end.parse().unwrap());
    let (xn, mut tap) = (Association::new(peer, host, 61), Tap::new(vec![peer.ip().into()]));
    let on_wire = |packet: &Packet| {
        let origin = if packet.source == host.ip() { Origin::Host } else { Origin::Wire };
        (packet.frame([2; 6], [4; 6]), origin)
    };
    let handshake = xn.handshake().into_iter().filter(|_| connected).map(|packet| on_wire(&packet));
    let steps = steps.into_iter().filter(|(_, bytes)| bytes.len() < 9000).map(|step| match step {
        (0..96, chunks) => on_wire(&xn.packet(End::Client, &[chunks])),
        (96..192, chunks) => on_wire(&xn.packet(End::Server, &[chunks])),
        (_, frame) => (frame, Origin::Offloaded),
    });
    let now = Instant::now();
    for (frame, origin) in handshake.chain(steps) {
        tap.feed(&frame, origin, now);
    }
    tap.poll(now + Duration::from_secs(1));
    assert_eq!(tap.deadline(), None);
});
