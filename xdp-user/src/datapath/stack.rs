//! Tests how much stack the XDP program takes, as the verifier reckons it.

use std::collections::BTreeSet;

use aya_obj::Object;
use aya_obj::generated::bpf_insn;

use super::pins::{OBJECT, PROGRAM};

/// The kernel's `MAX_BPF_STACK`, which holds for a whole chain of calls.
const LIMIT: u32 = 512;
/// Linux 6.1 rounds each frame up to this, and later ones to less.
const GRAIN: u32 = 32;
const FRAME_POINTER: u8 = 10;

const CALL: u8 = 0x85;
const LOAD_WIDE: u8 = 0x18;
const MOVE: u8 = 0xbf;
const ADD_CONSTANT: u8 = 0x07;
const PSEUDO_CALL: u8 = 1;
const PSEUDO_FUNCTION: u8 = 4;

/// Where the function starts that an instruction calls, or names as a callback.
fn callee(code: &[bpf_insn], at: usize) -> Option<usize> {
    let kind = (code[at].code, code[at].src_reg());
    matches!(kind, (CALL, PSEUDO_CALL) | (LOAD_WIDE, PSEUDO_FUNCTION))
        .then(|| (at + 1).wrapping_add_signed(code[at].imm as isize))
}

/// How far below the frame pointer a function reaches, directly or by a pointer made from it.
fn frame(function: &[bpf_insn]) -> u32 {
    let reach = |(at, one): (usize, &bpf_insn)| match (one.code & 7, one.dst_reg(), one.src_reg()) {
        (1, _, FRAME_POINTER) | (2 | 3, FRAME_POINTER, _) => Some(one.off.into()),
        (_, pointer, FRAME_POINTER) if one.code == MOVE => {
            let next = function[at + 1..].iter().find(|next| next.dst_reg() == pointer)?;
            (next.code == ADD_CONSTANT).then_some(next.imm)
        }
        _ => None,
    };
    function.iter().enumerate().filter_map(reach).min().unwrap_or(0).unsigned_abs()
}

/// The frames of the deepest chain of calls from the function at `start`.
fn deepest(code: &[bpf_insn], starts: &BTreeSet<usize>, start: usize) -> Vec<u32> {
    let end = starts.range(start + 1..).next().copied().unwrap_or(code.len());
    let chains = (start..end).filter_map(|at| Some(deepest(code, starts, callee(code, at)?)));
    let below = chains.max_by_key(|chain| chain.iter().sum::<u32>()).unwrap_or_default();
    [vec![frame(&code[start..end]).max(1).next_multiple_of(GRAIN)], below].concat()
}

#[test]
fn the_deepest_chain_of_calls_takes_at_most_four_fifths_of_the_stack() {
    let mut object = Object::parse(OBJECT).unwrap();
    let sections = object.functions.keys().map(|(section, _)| *section).collect();
    object.relocate_calls(&sections).unwrap();
    let code = &object.functions[&object.programs[PROGRAM].function_key()].instructions;
    let starts = (0..code.len()).filter_map(|at| callee(code, at)).collect();

    let chain = deepest(code, &starts, 0);
    let used: u32 = chain.iter().sum();
    println!("the frames {chain:?} take {used} of {LIMIT} bytes");
    assert!(chain.len() >= 3 && chain.iter().any(|frame| *frame > GRAIN), "misread: {chain:?}");
    assert!(used <= LIMIT * 4 / 5, "{chain:?}: move some locals into `CpuState`");
}
