//! Tests of `steal`.

use super::*;

#[test]
fn the_share_is_of_the_time_that_was_not_idle() {
    let before = Ticks::parse("cpu  100 10 20 5000 7 1 2 30 0 0\ncpu0 1 1 1 1 1 1 1 1 0 0\n");
    let after = Ticks::parse("cpu  170 12 25 9000 9 2 3 51 0 0\n");
    assert_eq!(after.unwrap().stolen_since(before.unwrap()), 0.2);
}

#[test]
fn one_tick_or_none_is_no_steal() {
    for stolen in [0, 1] {
        assert_eq!(
            Ticks { used: 0, stolen }.stolen_since(Ticks::default()),
            0.0
        );
    }
}

#[test]
fn a_file_without_the_column_tells_nothing() {
    assert_eq!(Ticks::parse("cpu  1 2 3 4\n"), None);
    assert_eq!(Ticks::parse(""), None);
}
