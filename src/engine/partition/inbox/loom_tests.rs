//! Loom models of `inbox`.

use loom::cell::UnsafeCell;
use loom::sync::Arc;

use super::*;

/// Every batch arrives once, whole, and after the earlier ones of its sender.
#[test]
fn batches_arrive_once_and_in_order() {
    loom::model(|| {
        let inbox = Arc::new(Inbox::new());
        let senders = [vec![1, 2], vec![10]].map(|batches| {
            let inbox = inbox.clone();
            loom::thread::spawn(move || {
                for batch in batches {
                    inbox.push(Box::new(Envelope {
                        batch: UnsafeCell::new(batch),
                        older: Default::default(),
                    }));
                }
            })
        });
        let mut got = Vec::new();
        let mut receive = || {
            let mut envelopes = Vec::new();
            inbox.take(&mut envelopes);
            // SAFETY: the envelope is ours, and loom checks that its writing happened before.
            got.extend(
                envelopes
                    .iter()
                    .rev()
                    .map(|envelope| envelope.batch.with(|batch| unsafe { *batch })),
            );
        };
        receive();
        senders
            .into_iter()
            .for_each(|sender| sender.join().unwrap());
        receive();
        assert!(
            [[1, 2, 10], [1, 10, 2], [10, 1, 2]]
                .iter()
                .any(|order| got == order),
            "{got:?}"
        );
    });
}
