//! Tests of `inbox`.

use std::sync::Arc;

use super::*;

#[test]
fn drops() {
    let (inbox, token) = (Inbox::new(), Arc::new(()));
    (0..3).for_each(|_| {
        inbox.push(Box::new(Envelope {
            batch: token.clone(),
            older: Default::default(),
        }))
    });
    assert_eq!(Arc::strong_count(&token), 4);
    drop(inbox);
    assert_eq!(Arc::strong_count(&token), 1);
}
