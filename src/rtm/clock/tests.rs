//! Tests of `clock`.

use std::thread;

use super::*;

#[test]
fn the_rate_holds_over_a_longer_span() {
    let (first_tick, start) = read_both_clocks();
    thread::sleep(Duration::from_millis(50));
    let (last_tick, end) = read_both_clocks();
    let seconds = (last_tick - first_tick) as f64 / ticks_per_second();
    let ratio = seconds / (end - start).as_secs_f64();
    assert!((ratio - 1.0).abs() < 0.005, "{ratio}");
}

#[test]
fn a_spin_lasts_its_length() {
    let length = Duration::from_micros(100);
    let spin = Spin::new(length);
    let time = |_| {
        let start = Instant::now();
        spin.run();
        start.elapsed()
    };
    // Preemption can only lengthen a spin, so judge the shortest.
    let shortest = (0..200).map(time).min().unwrap();
    let ratio = shortest.div_duration_f64(length);
    assert!((0.99..1.1).contains(&ratio), "{shortest:?}");
}

#[test]
fn extreme_lengths_are_kept_apart() {
    assert_eq!(Spin::new(Duration::ZERO).ticks, 0);
    assert!(Spin::new(Duration::from_nanos(1)).ticks > 0);
    assert_eq!(Spin::new(Duration::MAX).ticks, u64::MAX);
}
