//! TS 38.323 5.2.2: the receive window.

use baton_ebpf::count::Count;
use baton_handover::reorder::Window;

fn window(missing: u32, counts: &[u32]) -> Window<()> {
    let mut window = Window::default();
    counts.iter().for_each(|count| window.insert(Count(missing), Count(*count), 0, ()).unwrap());
    window
}

fn next(window: &mut Window<()>, missing: u32) -> Option<u32> {
    window.pop(Count(missing), |_| false).map(|(count, ())| count.0)
}

#[test]
fn an_sdu_that_was_delivered_or_is_stored_is_a_duplicate() {
    let mut window = window(5, &[7]);
    assert!(window.insert(Count(5), Count(4), 0, ()).is_err());
    assert!(window.insert(Count(5), Count(7), 0, ()).is_err());
}

#[test]
fn sdus_leave_in_order_once_the_gap_is_filled_also_across_the_wrap() {
    let mut window = window(u32::MAX, &[0]);
    assert_eq!(next(&mut window, u32::MAX), None);
    window.insert(Count(u32::MAX), Count(u32::MAX), 0, ()).unwrap();
    assert_eq!([next(&mut window, u32::MAX), next(&mut window, 0)], [Some(u32::MAX), Some(0)]);
}

#[test]
fn t_reordering_gives_up_only_the_gaps_before_the_sdu_that_started_it() {
    let mut window = window(5, &[7, 9]);
    window.give_up(window.oldest().unwrap().1);
    assert_eq!([next(&mut window, 5), next(&mut window, 8)], [Some(7), None]);
    assert_eq!(window.oldest(), Some((0, Count(9))));
}

#[test]
fn an_sdu_that_the_ue_has_discarded_is_no_gap() {
    assert_eq!(window(5, &[6]).pop(Count(5), |count| count == Count(5)), Some((Count(6), ())));
}
