//! Tests of `abort`.

use super::*;

#[test]
fn status_words_decode_by_cause() {
    for (status, cause) in [
        (0x0000_0000, Abort::Other),    // an interrupt or a system call
        (0x0000_0002, Abort::Other),    // only "a retry may succeed"
        (0x0000_0010, Abort::Other),    // a breakpoint
        (0x0000_0004, Abort::Conflict), // with and without the retry hint
        (0x0000_0006, Abort::Conflict),
        (0x0000_0008, Abort::Capacity),
        (0x0000_000e, Abort::Capacity), // and a conflict
        (0x5400_0001, Abort::TooEarly),
        (0x5400_0005, Abort::TooEarly), // and a conflict
        (0x5400_0000, Abort::Other),    // a code means nothing without the explicit bit
        (0x5500_0001, Abort::Other),    // an unwind
        (0xff00_0021, Abort::Other),    // a nested transaction's own code
    ] {
        assert_eq!(Abort::from_status(status), cause, "{status:#010x}");
    }
}

#[test]
fn counts_add_up_by_cause() {
    let mut aborts = Aborts::default();
    for (cause, times) in [
        (Abort::TooEarly, 1),
        (Abort::Conflict, 2),
        (Abort::Capacity, 3),
        (Abort::Other, 4),
    ] {
        (0..times).for_each(|_| aborts.count(cause));
    }
    let mut sum = aborts;
    sum += aborts;
    assert_eq!(
        [sum.too_early, sum.conflict, sum.capacity, sum.other],
        [2, 4, 6, 8]
    );
    assert_eq!(sum.total(), 20);
}
