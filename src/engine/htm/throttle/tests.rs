//! Tests of `throttle`.

use super::Throttle;

/// The share of the later windows that are spent near `best`.
fn share_near(best: f64, rate: impl Fn(f64) -> f64) -> f64 {
    let mut throttle = Throttle::new();
    let near = (0..2000).filter(|&window| {
        throttle.climb(rate(throttle.alpha()));
        window >= 1000 && (throttle.alpha() - best).abs() < 0.13
    });
    near.count() as f64 / 1000.0
}

#[test]
fn climbs_to_the_top() {
    for best in [0.0, 0.6, 1.0] {
        assert!(
            share_near(best, |alpha| 2.0 - (alpha - best).abs()) > 0.8,
            "top at {best}"
        );
    }
}

#[test]
fn leaves_a_lesser_hill() {
    let rate = |alpha: f64| (1.0 - (alpha - 0.25).abs()).max(2.0 - 6.0 * (alpha - 0.85).abs());
    assert!(share_near(0.85, rate) > 0.8);
}
