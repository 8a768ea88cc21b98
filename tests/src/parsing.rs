//! The shapes that GTP-U comes in, and the traffic that is not Baton's.

use std::net::UdpSocket;

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, RadioDown, RadioUp};
use baton_lab::wire::{Extension, Gtpu};
use baton_lab::{PATIENCE, Ue};
use baton_signalling::Protocol;

use crate::support::{Rig, any_ue};

/// A type that a receiver may skip if it does not know it (TS 29.281 5.2.1).
const SKIPPABLE: u8 = 0x1e;

#[test]
fn the_header_that_matters_is_found_anywhere_in_a_chain() -> Result<()> {
    let rig = Rig::new()?;
    let flow = rig.serve(&any_ue())?;
    let mut count = 0;
    for lengths in [&[][..], &[2], &[14], &[6, 10], &[2, 14, 6]] {
        for (position, sequence) in
            (0..=lengths.len()).zip([None, Some(0xffff)].into_iter().cycle())
        {
            let bury = |message: Gtpu| {
                let filler =
                    |length: &usize| Extension { kind: SKIPPABLE, content: vec![0x85; *length] };
                let mut extensions: Vec<_> = lengths.iter().map(filler).collect();
                extensions.insert(position, message.extensions[0].clone());
                Gtpu { extensions, sequence, ..message }
            };
            rig.send([bury(flow.plain(CoreDown, count)), bury(flow.numbered(RadioUp, count))])?;
            rig.expect([flow.numbered(RadioDown, count), flow.plain(CoreUp, count)])?;
            count += 1;
        }
    }
    rig.expect_settled(&[])
}

/// TS 29.281 5.1: any of the three flags brings the whole optional block, and only E a chain.
#[test]
fn the_optional_block_is_there_with_any_flag() -> Result<()> {
    let rig = Rig::new()?;
    let flow = rig.serve(&Ue::new(Protocol::X2ap, 12))?;
    for (count, flags) in (0..).zip(0x31..=0x37) {
        let mut bytes = Gtpu { sequence: Some(7), ..flow.plain(CoreDown, count) }.to_bytes();
        bytes[0] = flags;
        bytes[11] = if flags & 0x04 == 0 { Extension::SESSION_CONTAINER } else { 0 };
        rig.core.send_bytes(rig.node().host.address(rig.core.network), &bytes)?;
        rig.expect([flow.numbered(RadioDown, count)])?;
    }
    Ok(())
}

#[test]
fn the_legacy_type_of_the_long_pdcp_number_is_understood() -> Result<()> {
    let rig = Rig::new()?;
    let flow = rig.serve(&any_ue())?;
    let mut sdu = flow.numbered(RadioUp, 0);
    sdu.extensions[0].kind = 0x82;
    rig.send([sdu])?;
    rig.expect([flow.plain(CoreUp, 0)])
}

#[test]
fn a_broken_packet_is_counted_and_uses_no_count() -> Result<()> {
    let rig = Rig::new()?;
    let flow = rig.serve(&any_ue())?;
    let good = flow.plain(CoreDown, 0);
    let changed = |at: usize, value: u8| {
        let mut bytes = good.to_bytes();
        bytes[at] = value;
        bytes
    };
    let endless = (0..100).fold(good.clone(), |long, _| long.with_extension(SKIPPABLE, &[]));
    for bytes in [
        changed(12, 0),
        changed(12, 200),
        changed(2, 1),
        changed(1, 100),
        endless.to_bytes(),
        Gtpu { payload: Vec::new(), ..good.clone() }.to_bytes(),
    ] {
        rig.core.send_bytes(rig.node().host.address(rig.core.network), &bytes)?;
    }
    rig.send([flow.plain(RadioUp, 0), good])?;
    rig.expect([flow.numbered(RadioDown, 0)])?;
    rig.expect_settled(&[
        ("bad_extension", 2),
        ("truncated", 1),
        ("unknown_message", 1),
        ("chain_too_long", 1),
        ("empty", 1),
        ("no_sn", 1),
    ])
}

#[test]
fn other_traffic_reaches_the_stack_as_it_came() -> Result<()> {
    let rig = Rig::new()?;
    let flow = rig.serve(&any_ue())?;
    let host = &rig.node().host;
    let address = host.address(rig.core.network);
    let gtpu = flow.plain(CoreDown, 0).to_bytes();

    // The same bytes, from the GTP-U port but to another one.
    let socket = host.namespace.enter(|| Ok(UdpSocket::bind((address, 2153))?))?;
    socket.set_read_timeout(Some(PATIENCE))?;
    let mut frame = rig.core.frame(rig.node(), &[], &gtpu);
    let (port, checksum) = (36..38, 40..42);
    frame[port].copy_from_slice(&2153u16.to_be_bytes());
    frame[checksum].fill(0);
    let wire = rig.core.host.raw_socket(rig.core.network)?;
    wire.send(&frame)?;
    let mut buffer = [0; 200];
    let length = socket.recv(&mut buffer)?;
    assert_eq!(buffer[..length], gtpu);

    // To the GTP-U port, but of another host.
    let stack = host.raw_socket(rig.core.network)?;
    let packet = baton_lab::wire::udp("192.0.2.1:2152".parse()?, "192.0.2.99:2152".parse()?, &gtpu);
    let frame = [&frame[..14], &packet].concat();
    wire.send(&frame)?;
    while stack.receive(PATIENCE)?.expect("the frame reaches the stack").1 != frame {}

    assert_eq!(rig.node().counter("received")?, 0);
    rig.expect_silence()
}
