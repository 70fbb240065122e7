//! Tests of `transaction`.

use std::hint::black_box;
use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use std::{panic, thread};

use super::*;
use crate::rtm::{Aborts, Spin};

/// Interrupts abort a transaction now and then, but not this many in a row.
const ATTEMPTS: u64 = 1000;

/// Writes to stderr itself, since the test harness swallows `eprintln!`.
fn rtm_or_skip(test: &str) -> Option<Rtm> {
    Rtm::new()
        .inspect_err(|reason| {
            let note = format!("SKIPPED, needs RTM ({reason}): {test}\n");
            io::stderr().write_all(note.as_bytes()).unwrap();
        })
        .ok()
}

#[inline(never)]
fn touch_stack() {
    black_box(&mut [1_u8; 16 << 10]);
}

/// Tries `body` many times. Each try adds one to a counter, which must end up at the number of
/// commits; returns that number and the aborts.
///
/// A page fault would abort every try, so the stack is touched first, and `body` is run once
/// outside a transaction, through a pointer so that it is the same machine code.
fn attempt(rtm: Rtm, body: &dyn Fn() -> bool) -> (u64, Aborts) {
    let body = black_box(body);
    touch_stack();
    let _ = panic::catch_unwind(panic::AssertUnwindSafe(body));

    let counter = AtomicU64::new(0);
    let counter = black_box(&counter);
    let (mut commits, mut aborts) = (0, Aborts::default());
    for _ in 0..ATTEMPTS {
        let outcome = rtm.transaction(|| {
            counter.fetch_add(1, Relaxed);
            body()
        });
        match outcome {
            Ok(()) => commits += 1,
            Err(abort) => aborts.count(abort),
        }
    }
    assert_eq!(counter.load(Relaxed), commits, "{aborts:?}");
    (commits, aborts)
}

#[test]
fn the_proof_is_free_and_follows_the_status() {
    assert_eq!(size_of::<Rtm>(), 0);
    assert_eq!(Rtm::new().err().unwrap_or(Status::Working), status());
}

#[test]
fn a_transaction_commits() {
    let Some(rtm) = rtm_or_skip("a transaction commits") else {
        return;
    };
    let (commits, aborts) = attempt(rtm, &|| true);
    assert!(commits > 0, "{aborts:?}");
    assert_eq!(aborts.too_early, 0);
}

#[test]
fn a_spin_commits() {
    let Some(rtm) = rtm_or_skip("a spin commits") else {
        return;
    };
    let spin = Spin::new(Duration::from_nanos(500));
    let (commits, aborts) = attempt(rtm, &|| {
        spin.run();
        true
    });
    assert!(commits > 0, "{aborts:?}");
}

#[test]
fn an_abort_leaves_no_trace() {
    let Some(rtm) = rtm_or_skip("an abort leaves no trace") else {
        return;
    };
    let (commits, aborts) = attempt(rtm, &|| false);
    assert_eq!(commits, 0);
    assert!(aborts.too_early > 0, "{aborts:?}");
}

#[test]
fn a_system_call_aborts() {
    let Some(rtm) = rtm_or_skip("a system call aborts") else {
        return;
    };
    let (commits, aborts) = attempt(rtm, &|| {
        thread::yield_now();
        true
    });
    assert_eq!((commits, aborts.too_early), (0, 0));
    assert!(aborts.other > 0, "{aborts:?}");
}

#[test]
fn an_unwind_aborts() {
    let Some(rtm) = rtm_or_skip("an unwind aborts") else {
        return;
    };
    // Unlike `panic!` this prints nothing, so no system call aborts ahead of the unwind.
    let (commits, aborts) = attempt(rtm, &|| panic::resume_unwind(Box::new(())));
    assert_eq!((commits, aborts.too_early), (0, 0));
}
