//! The rules by which the fragments of an IP datagram are joined.

use baton_capture::fragments::{Fragments, Position, join};

fn more(offset: usize) -> Position {
    Position { offset, is_last: false }
}

fn last(offset: usize) -> Position {
    Position { offset, is_last: true }
}

#[test]
fn only_fragments_that_cover_the_datagram_exactly_are_joined() {
    let joined = |positions: &[Position]| {
        join(&Vec::from_iter(positions.iter().map(|&position| (position, &b"ab"[..]))))
    };
    assert_eq!(joined(&[more(0), more(2), last(4)]).unwrap(), b"ababab");
    for (fault, positions) in [
        ("nothing", &[][..]),
        ("no first", &[more(2), last(4)]),
        ("no last", &[more(0), more(2)]),
        ("a gap", &[more(0), last(4)]),
        ("an overlap", &[more(0), more(1), last(2)]),
        ("two ends", &[more(0), last(2), last(4)]),
    ] {
        assert_eq!(joined(positions), None, "{fault}");
    }
}

#[test]
fn fragments_are_sorted_and_a_repeat_is_given_back() {
    let mut fragments = Fragments::default();
    let arrivals = [(last(16), 'c'), (more(0), 'a'), (last(16), 'x'), (more(8), 'b')];
    let results = arrivals.map(|(position, name)| fragments.insert(position, 8, name));
    assert_eq!(results, [Ok(()), Ok(()), Err('x'), Ok(())]);
    assert_eq!(fragments.into_parts(), ['a', 'b', 'c']);
}

#[test]
fn a_datagram_takes_its_first_fragment_and_64_later_ones() {
    let mut fragments = Fragments::default();
    let refused = (1..=65).chain([0]).filter_map(|n| fragments.insert(more(8 * n), 8, n).err());
    assert_eq!(Vec::from_iter(refused), [65]);
}

#[test]
fn a_datagram_takes_65535_octets() {
    let mut fragments = Fragments::default();
    assert_eq!(fragments.insert(more(0), 65_528, ()), Ok(()));
    assert_eq!(fragments.insert(last(65_528), 8, ()), Err(()));
    assert_eq!(fragments.insert(last(65_528), 7, ()), Ok(()));
}
