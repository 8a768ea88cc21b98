//! Properties over damaged PDUs, from a fixed seed. The fuzz target `e1ap` checks the same.

use baton_signalling::e1ap::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use super::samples::VECTORS;
use crate::properties::config;

proptest! {
    #![proptest_config(config(6000))]

    #[test]
    fn a_damaged_pdu_gives_a_message_or_a_fault_that_can_be_answered(
        which: Index,
        damage in vec((any::<Index>(), 1..=255u8), 1..4),
    ) {
        let mut pdu = which.get(&VECTORS).pdu.clone();
        for (at, flip) in damage {
            *at.get_mut(&mut pdu) ^= flip;
        }
        let fault = match decode(&pdu) {
            Ok(Decoded { message, notify, .. }) => {
                if let Ok(again) = encode(&message) {
                    prop_assert_eq!(decode(&again)?.message, message);
                }
                notify
            }
            Err(fault) => {
                prop_assert!(fault.error.offset().is_some_and(|at| at <= pdu.len()));
                Some(fault)
            }
        };
        if let Some(answer) = fault.and_then(|fault| fault.answer()) {
            prop_assert_eq!(decode(&encode(&answer)?)?.message, answer);
        }
    }
}
