//! Tests of `text`.

use super::*;

#[test]
fn transactions_are_shown_by_cause() {
    let mut htm = HtmStats::default();
    (htm.commits, htm.alpha) = (5000, 0.25);
    (htm.aborts.too_early, htm.aborts.conflict) = (1000, 200);
    (htm.aborts.capacity, htm.aborts.other) = (30, 4);
    assert_eq!(
        facts(&transactions(htm)),
        "transactions  5,000 committed, 1,234 aborted\n\
         aborts        1,000 too early, 200 conflict, 30 capacity, 4 other\n\
         alpha         0.25"
    );
    assert_eq!(
        super::super::json::htm(htm).to_string(),
        r#"{"commits":5000,"aborts":{"too_early":1000,"conflict":200,"capacity":30,"other":4},"alpha":0.25}"#
    );
}
