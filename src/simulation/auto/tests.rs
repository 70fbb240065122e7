//! The pilot, on engines whose speed is made up.

use super::*;
use crate::engine::Pulse;

/// Flies for `seconds` on engines whose rate, in millions, depends on the time. Each runs at half
/// speed for its first 2 ms. Returns the events done, as a share of what the best engine at each
/// moment would have done.
fn fly(seconds: f64, size: usize, rate: impl Fn(Engine, f64) -> f64) -> f64 {
    let mut pilot = Pilot::new(2, true, size);
    let (mut done, mut possible) = (0.0, 0.0);
    let best_rate = |time| {
        Engine::ALL
            .iter()
            .map(|&engine| 1e6 * rate(engine, time))
            .fold(0.0, f64::max)
    };
    while pilot.elapsed < seconds {
        let (mut busy, mut events) = (0.0, 0.0);
        let pulse = |events: f64, busy| Pulse {
            events: events as u64,
            time: 0.0,
            busy: Duration::from_secs_f64(busy),
        };
        while pilot.elapsed + busy < seconds
            && pilot
                .slice
                .as_mut()
                .unwrap()
                .left(pulse(events, busy))
                .is_some()
        {
            let (step, time) = (2e-4, pilot.elapsed + busy);
            events += step * 1e6 * rate(pilot.engine, time) * if busy < 2e-3 { 0.5 } else { 1.0 };
            possible += step * best_rate(time);
            busy += step;
        }
        let handover = 1e-4 + 50e-9 * size as f64;
        possible += handover * best_rate(pilot.elapsed);
        done += events;
        let outcome = Outcome {
            busy: Duration::from_secs_f64(busy),
            ..Outcome::default()
        };
        pilot.learn(
            events as u64,
            &outcome,
            Duration::from_secs_f64(busy + handover),
            size,
        );
    }
    done / possible
}

#[test]
fn finds_whichever_engine_is_fastest() {
    for &winner in &Engine::ALL[..5] {
        let share = fly(
            2.0,
            4000,
            |engine, _| if engine == winner { 0.9 } else { 0.5 },
        );
        assert!(share > 0.93, "{winner}: {share}");
    }
}

#[test]
fn follows_a_change_in_the_model() {
    let share = fly(200.0, 4000, |engine, time| {
        if (engine == Engine::Sequential) == (time < 100.0) {
            1.0
        } else {
            0.55
        }
    });
    assert!(share > 0.93, "{share}");
}

#[test]
fn is_not_held_by_a_flattering_trial() {
    let share = fly(0.5, 2000, |engine, time| match engine {
        Engine::Sequential => 0.016,
        Engine::TimeWarp if time > 0.015 => 0.022,
        _ => 0.032,
    });
    assert!(share > 0.93, "{share}");
}

#[test]
fn changes_seldom_when_that_is_dear() {
    let share = fly(5.0, 1_000_000, |engine, _| {
        if engine == Engine::TimeWarp {
            40.0
        } else {
            22.0
        }
    });
    assert!(share > 0.93, "{share}");
}

#[test]
fn a_slice_ends_early_when_it_falls_behind() {
    let goes_on = |events, millis| {
        let mut slice = Slice::new(1.0).give_up_below(1e6, 0.01);
        let pulse = |events, millis| Pulse {
            events,
            time: 0.0,
            busy: Duration::from_millis(millis),
        };
        slice.left(pulse(0, 4));
        slice.left(pulse(events, millis)).is_some()
    };
    assert!(
        goes_on(100, 5) && goes_on(30_000, 20) && !goes_on(10_000, 20) && !goes_on(9_000_000, 1001)
    );
}
