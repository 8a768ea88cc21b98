//! Downlink numbering as a RAN stack does it, on a UDP socket.

use std::collections::HashMap;
use std::net::{SocketAddr, UdpSocket};

use anyhow::{Context, Result, bail};
use baton_lab::net::{Host, Network};
use baton_lab::wire::{Extension, GTPU_PORT, Gtpu, sn_of};
use nix::sys::socket::SockaddrIn;

use crate::batch::{self, BATCH};

/// The headers that a packet leaves with: GTP-U with a Long PDCP PDU Number, and SDAP.
const HEADERS: usize = 21;

struct Bearer {
    teid: u32,
    count: u32,
}

/// Takes G-PDUs from the core with `recvmmsg`, numbers them, and sends them on with `sendmmsg`.
pub(crate) struct SocketRelay {
    socket: UdpSocket,
    radio: SockaddrIn,
    bearers: HashMap<u32, Bearer>,
    buffers: Vec<[u8; 2048]>,
}

impl SocketRelay {
    /// A relay on `host` for one bearer, which has these TEIDs from the core and to the radio side.
    pub(crate) fn new(host: &Host, radio: &Host, [from, teid]: [u32; 2]) -> Result<Self> {
        let SocketAddr::V4(radio) = (radio.address(Network::Radio), GTPU_PORT).into() else {
            bail!("the socket relay is for IPv4");
        };
        Ok(Self {
            socket: host.namespace.enter(|| Ok(UdpSocket::bind(("0.0.0.0", GTPU_PORT))?))?,
            radio: radio.into(),
            bearers: HashMap::from([(from, Bearer { teid, count: 0 })]),
            buffers: vec![[0; _]; BATCH],
        })
    }

    /// Relays one batch, which must be waiting.
    pub(crate) fn turn(&mut self) -> Result<()> {
        let spaces = self.buffers.iter_mut().map(|buffer| &mut buffer[HEADERS..]);
        let lengths = batch::receive(&self.socket, spaces)?;
        let filled = self.buffers.iter_mut().zip(lengths);
        let packets = filled
            .map(|(buffer, length)| number(&mut self.bearers, &mut buffer[..HEADERS + length]));
        let packets: Vec<_> =
            packets.collect::<Option<_>>().context("the socket relay got a stray packet")?;
        batch::send(&self.socket, &packets, Some(&self.radio))
    }
}

/// Replaces the headers of the G-PDU that starts at [`HEADERS`], in place.
fn number<'a>(bearers: &mut HashMap<u32, Bearer>, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
    let &[flags, Gtpu::G_PDU, _, _, a, b, c, d] = buffer[HEADERS..].first_chunk()? else {
        return None;
    };
    let bearer = bearers.get_mut(&u32::from_be_bytes([a, b, c, d]))?;
    let (mut payload, mut qfi) = (HEADERS + if flags & 0x07 == 0 { 8 } else { 12 }, 0);
    while flags & 0x04 != 0 && *buffer.get(payload - 1)? != 0 {
        if buffer[payload - 1] == Extension::SESSION_CONTAINER {
            qfi = buffer.get(payload + 2)? & 0x3f;
        }
        payload += 4 * usize::from(*buffer.get(payload).filter(|words| **words > 0)?);
    }

    let packet = &mut buffer[payload - HEADERS..];
    let [high, low] = (packet.len() as u16 - 8).to_be_bytes();
    let header = packet.first_chunk_mut::<HEADERS>()?;
    header[..4].copy_from_slice(&[0x34, Gtpu::G_PDU, high, low]);
    header[4..8].copy_from_slice(&bearer.teid.to_be_bytes());
    header[8..12].copy_from_slice(&[0, 0, 0, Extension::LONG_PDCP_NUMBER]);
    header[12..16].copy_from_slice(&(2 << 24 | sn_of(bearer.count, 18)).to_be_bytes());
    header[16..].copy_from_slice(&[0, 0, 0, 0, qfi]);
    bearer.count += 1;
    Some(packet)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_makes_the_packet_that_baton_makes() {
        let mut bearers = HashMap::from([(1, Bearer { teid: 2, count: 200_000 })]);
        let mut buffer =
            [vec![0; HEADERS], Gtpu::data(1, [7, 8]).with_dl_qfi(9).to_bytes()].concat();
        let expected = Gtpu::data(2, [9, 7, 8]).with_sn(200_000, 18).to_bytes();
        assert_eq!(number(&mut bearers, &mut buffer), Some(&expected[..]));
    }
}
