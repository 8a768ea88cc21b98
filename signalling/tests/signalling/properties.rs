//! Properties over generated input, from a fixed seed.

use std::sync::LazyLock;

use baton_signalling::*;
use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::samples::{handover_vectors, messages, status_vectors};

pub(crate) fn config(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(36_423);
    ProptestConfig { cases, rng_seed, failure_persistence: None, ..ProptestConfig::default() }
}

fn bitmap(sn_bits: u8) -> impl Strategy<Value = Bitmap> {
    let window = 1u32 << (sn_bits - 1);
    vec(prop_oneof![8 => 1..200u32, 1 => 1..=window], 0..4).prop_map(Bitmap::from_positions)
}

fn status(protocol: Protocol) -> impl Strategy<Value = Message> {
    let lengths = select(if protocol.is_lte() { vec![12, 15, 18] } else { vec![12, 18] });
    let bearer = (lengths.clone(), lengths).prop_flat_map(move |(ul_bits, dl_bits)| {
        let flows = vec(0..64u8, 0..if protocol.is_lte() { 1 } else { 4 });
        (any::<[u32; 2]>(), bitmap(ul_bits), bitmap(ul_bits), flows).prop_map(
            move |([ul, dl], received, discarded, old_qos_flows)| BearerStatus {
                old_qos_flows,
                ul_discarded: if protocol == Protocol::Xnap {
                    discarded
                } else {
                    Bitmap::default()
                },
                ..BearerStatus::new(0, Count::new(ul_bits, ul), received, Count::new(dl_bits, dl))
            },
        )
    });
    let ids: Vec<_> = UeIds::keys(protocol).take(2).map(|(_, max)| 0..=max).collect();
    (ids, btree_map(any::<u8>(), bearer, 1..5)).prop_map(move |(ids, bearers)| {
        let bearers = bearers.into_iter().map(|(id, bearer)| BearerStatus { id, ..bearer });
        Message::status(protocol, UeIds::pair(protocol, ids[0], ids[1]), bearers.collect())
    })
}

/// What a target takes from each bearer of a status.
fn meaning(message: &Message) -> Vec<impl PartialEq + std::fmt::Debug + use<>> {
    let Body::StatusTransfer(bearers) = &message.body else { panic!("not a status") };
    let meaning = |bearer: &BearerStatus| {
        let ul = bearer.longest_uplink().unwrap();
        let received: Vec<_> = ul.received.positions().collect();
        let nr = (bearer.old_qos_flows.clone(), bearer.ul_discarded.clone());
        (bearer.id, ul.count, received, bearer.longest_downlink(), nr)
    };
    bearers.iter().map(meaning).collect()
}

static PDUS: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let theirs = status_vectors().into_iter().chain(handover_vectors()).map(|vector| vector.pdu);
    let ours = Protocol::ALL.into_iter().flat_map(messages).map(|m| encode(&m).unwrap());
    theirs.chain(ours).collect()
});

proptest! {
    #![proptest_config(config(500))]

    #[test]
    fn a_status_keeps_its_meaning(message in select(&Protocol::ALL[..]).prop_flat_map(status)) {
        let decoded = decode(message.protocol, &encode(&message)?)?.unwrap();
        prop_assert_eq!(decoded.ue_ids, message.ue_ids);
        prop_assert_eq!(meaning(&decoded), meaning(&message));
    }
}

proptest! {
    #![proptest_config(config(4000))]

    #[test]
    fn a_damaged_pdu_gives_a_message_or_an_error_within_it(
        which: Index,
        damage in vec((any::<Index>(), 1..=255u8), 1..4),
    ) {
        let mut pdu = which.get(&PDUS).clone();
        for (at, flip) in damage {
            *at.get_mut(&mut pdu) ^= flip;
        }
        for protocol in Protocol::ALL {
            match decode(protocol, &pdu) {
                Err(error) => prop_assert!(error.offset().is_some_and(|at| at <= pdu.len())),
                Ok(Some(message)) => {
                    if let Ok(again) = encode(&message) {
                        prop_assert_eq!(decode(protocol, &again)?.unwrap().ue_ids, message.ue_ids);
                    }
                }
                Ok(None) => {}
            }
        }
    }

    #[test]
    fn a_fault_in_any_text_lies_within_it(text in "(0000|0x|[0-9a-f]{2}|  |[ :#/\\\\\né😀g]){0,30}") {
        if let Err(error) = text::hex_pdus(&text) {
            let line = text.lines().nth(error.line - 1).unwrap();
            prop_assert!(error.column <= line.chars().count() + 1);
        }
    }
}
