//! Tests of `drain`.

use super::Drain;

/// The spare megabytes at which the run would end.
fn ends_at(megabytes: impl IntoIterator<Item = usize>) -> Option<usize> {
    let mut drain = Drain::new();
    megabytes.into_iter().find(|&spare| {
        drain.note(spare << 20);
        drain.shortage(0).is_some()
    })
}

#[test]
fn only_a_trend_ends_the_run() {
    assert_eq!(ends_at((0..20).rev().map(|step| 100 * step)), Some(500));
    assert_eq!(ends_at((0..100).rev()), Some(20));
    assert_eq!(ends_at([2000, 2000, 300, 300, 299, 299]), None);
    assert_eq!(ends_at([5, 5, 5]), None);
}
