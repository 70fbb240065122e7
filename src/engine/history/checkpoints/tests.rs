//! Tests of `checkpoints`.

use super::{Costs, best_period};

#[test]
fn the_period_follows_the_costs() {
    assert_eq!(
        best_period(
            Costs {
                save: 30e-9,
                event: 30e-9
            },
            1e-6
        ),
        1
    );
    assert_eq!(
        best_period(
            Costs {
                save: 1e-6,
                event: 2e-6
            },
            0.0099
        ),
        10
    );
    assert_eq!(
        best_period(
            Costs {
                save: 1e-6,
                event: 2e-6
            },
            0.5
        ),
        1
    );
    assert_eq!(
        best_period(
            Costs {
                save: 1e-3,
                event: 2e-6
            },
            0.01
        ),
        32
    );
}
