//! Downlink numbering, for the socket relay.

use std::collections::HashMap;

use baton_lab::wire::{Extension, sn_of};

use crate::socket_relay::{Received, Work};

struct Bearer {
    teid: u32,
    count: u32,
}

/// Gives each packet an SDAP header and a Long PDCP PDU Number.
pub(crate) struct Numbering(HashMap<u32, Bearer>);

impl Numbering {
    /// For one bearer, which has these TEIDs from the core and to the radio side.
    pub(crate) fn new([from, teid]: [u32; 2]) -> Self {
        Self(HashMap::from([(from, Bearer { teid, count: 0 })]))
    }
}

impl Work for Numbering {
    fn rewrite<'a>(&mut self, batch: Vec<Received<'a>>) -> Option<Vec<&'a [u8]>> {
        let number = |mut packet: Received<'a>| {
            let bearer = self.0.get_mut(&packet.teid)?;
            let [_, high, middle, low] = sn_of(bearer.count, 18).to_be_bytes();
            bearer.count += 1;
            packet.prepend(&[packet.qfi]);
            let extension = [2, high, middle, low, 0, 0, 0, 0];
            Some(packet.into_gpdu(bearer.teid, Extension::LONG_PDCP_NUMBER, &extension))
        };
        batch.into_iter().map(number).collect()
    }
}

#[cfg(test)]
mod tests {
    use baton_lab::wire::Gtpu;

    use super::*;

    #[test]
    fn it_makes_the_packet_that_baton_makes() {
        let mut relay = Numbering(HashMap::from([(1, Bearer { teid: 2, count: 200_000 })]));
        let expected = Gtpu::data(2, [9, 7, 8]).with_sn(200_000, 18).to_bytes();
        assert_eq!(relay.rewrite_one(&Gtpu::data(1, [7, 8]).with_dl_qfi(9)), [expected]);
    }
}
