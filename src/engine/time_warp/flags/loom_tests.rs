//! Loom models of `flags`.

use loom::sync::Arc;

use super::Flags;

/// However the receiver's taking and rolling back interleave with the cancel, an execution
/// that stands is answered by an anti-event, and the event does not run after the cancel.
#[test]
fn a_cancel_is_never_lost() {
    for rollbacks in 0..3 {
        loom::model(move || {
            let flags = Arc::new(Flags::default());
            let sender = flags.clone();
            let sender = loom::thread::spawn(move || sender.cancel(true));
            let mut stands = flags.take(true);
            for _ in 0..rollbacks {
                stands = stands && flags.give_back(true) && flags.take(true);
            }
            let anti_event = sender.join().unwrap();
            assert!(anti_event || !stands);
            assert!(rollbacks > 0 || anti_event == stands);
            assert!(!flags.give_back(true) && flags.is_cancelled());
        });
    }
}
