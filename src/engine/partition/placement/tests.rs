use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

use super::sampler::Sample;
use super::*;
use crate::LpRng;

const SAMPLES: usize = 30_000;

/// Events of 100 ns. `draw` gives the LP of one and the LP that it sends to, at a time from 0 to 1.
fn samples(mut draw: impl FnMut(&mut LpRng, Time) -> (u32, u32)) -> Vec<Sample> {
    let mut random = LpRng::seed_from_u64(1);
    let sample = |index| {
        let time = index as Time / SAMPLES as Time;
        let (lp, to) = draw(&mut random, time);
        let sends = f32::from(lp != to);
        Sample {
            time,
            lp,
            to,
            sends,
            seconds: 100e-9,
            weight: 1.0,
        }
    };
    (0..SAMPLES).map(sample).collect()
}

fn planned(samples: &[Sample], lps: usize, workers: usize) -> Option<Owners> {
    let blocks = Owners::blocks(lps, workers);
    let table = plan::best(samples.to_vec(), &blocks).table;
    table.map(|table| blocks.with_table(table))
}

/// The load of the busiest worker, over a fair share.
fn imbalance(samples: &[Sample], owners: &Owners) -> f64 {
    let mut loads = vec![0; owners.workers];
    samples
        .iter()
        .for_each(|sample| loads[owners.of(sample.lp)] += 1);
    (loads.iter().max().unwrap() * owners.workers) as f64 / samples.len() as f64
}

fn crossing(samples: &[Sample], owners: &Owners) -> f64 {
    let crosses = |sample: &&Sample| owners.of(sample.lp) != owners.of(sample.to);
    samples.iter().filter(crosses).count() as f64 / samples.len() as f64
}

#[test]
fn even_loads_with_random_traffic_stay_in_blocks() {
    for lps in [100, 2048, 1 << 20] {
        let samples =
            samples(|random, _| (random.random_range(0..lps), random.random_range(0..lps)));
        assert!(planned(&samples, lps as usize, 2).is_none(), "{lps}");
    }
}

#[test]
fn hot_lps_are_spread_however_large_the_model() {
    for (lps, hot, workers) in [(1024, 40, 2), (1024, 40, 8), (1 << 20, 1 << 14, 8)] {
        let samples = samples(|random, _| {
            let among = if random.random() { hot } else { lps };
            let lp = random.random_range(0..among);
            (lp, lp)
        });
        let owners = planned(&samples, lps as usize, workers).unwrap();
        assert!(imbalance(&samples, &owners) < 1.12);
    }
}

#[test]
fn shuffled_neighbourhoods_are_brought_together() {
    let mut numbers: Vec<u32> = (0..640).collect();
    numbers.shuffle(&mut LpRng::seed_from_u64(2));
    // 32 rings of 20 LPs, with one send in 20 to the next ring.
    let samples = samples(|random, _| {
        let lp = random.random_range(0..640);
        let near = lp / 20 * 20 + (lp + random.random_range(1..3)) % 20;
        let to = if random.random_ratio(1, 20) {
            (lp + 20) % 640
        } else {
            near
        };
        (numbers[lp], numbers[to])
    });
    for workers in [2, 4] {
        let owners = planned(&samples, 640, workers).unwrap();
        assert!(crossing(&samples, &Owners::blocks(640, workers)) > 0.45);
        assert!(crossing(&samples, &owners) < 0.1 && imbalance(&samples, &owners) < 1.08);
    }
}

#[test]
fn a_hot_region_that_moves_is_shared_wherever_it_goes() {
    let draw = |start: Time| {
        samples(move |random, time| {
            let lp = (1000.0 * (start + time)) as u32 + random.random_range(0..1000);
            (lp, lp)
        })
    };
    let owners = planned(&draw(0.0), 10_000, 4).unwrap();
    assert!(imbalance(&draw(6.0), &owners) < 1.25);
}

#[test]
fn plans_that_gain_nothing_become_rare() {
    let (mut budget, millisecond) = (Budget::new(2, 64), Duration::from_millis(1));
    let mut plans = 0;
    for _ in 0..10_000 {
        budget.end_leg(Pulse {
            events: 20_000,
            busy: millisecond,
            waiting: 2 * millisecond / 5,
            ..Pulse::default()
        });
        if budget.allows_plan(|| usize::MAX) {
            budget.pay(millisecond, 0.0);
            plans += 1;
        }
    }
    assert!((20..50).contains(&plans), "{plans}");
}

#[test]
fn moves_that_do_not_keep_their_promise_become_rare() {
    // Each plan promises a third of the time, and a move takes 2 ms. The losses are `after` that.
    let moves = |after: u32| {
        let (mut budget, millisecond) = (Budget::new(2, 64), Duration::from_millis(1));
        budget.note_setup(1000, Some(2 * millisecond));
        let (mut moves, mut since) = (0, 0);
        for _ in 0..3000 {
            since += 1;
            budget.end_leg(Pulse {
                events: 20_000,
                busy: millisecond,
                // The load moves on after a while, and is as uneven as ever.
                waiting: millisecond * if moves > 0 && since < 20 { after } else { 10 } / 10,
                ..Pulse::default()
            });
            if since >= 20 && budget.allows_move(1.0 / 3.0) {
                budget.pay(Duration::ZERO, 1.0 / 3.0);
                budget.begin_move();
                (moves, since) = (moves + 1, 0);
            }
        }
        moves
    };
    assert!((5..15).contains(&moves(10)), "{}", moves(10));
    assert!(moves(0) > 2 * moves(10), "{}", moves(0));
}

/// Has the first of `measures` sample events of the first quarter of 64 LPs.
fn sample_lopsided(measures: &mut [Measures]) {
    for event in 0..100_000 {
        if measures[0].sampler.begin() {
            (measures[0].sampler).end(event.into(), event % 16, &mut std::iter::empty());
        }
    }
}

#[test]
fn a_plan_is_made_within_a_leg_and_outlasts_other_numbers_of_workers() {
    let mut placement = Placement::default();
    let (planner, measures) = placement.of(64, &(0..4), 4);
    assert!(planner.look(Pulse::default(), 1e9).is_some());
    sample_lopsided(measures);
    assert!(
        planner.look(Pulse::default(), 1e9).is_some(),
        "nothing has been lost yet"
    );
    planner.ignore_costs();
    assert!(planner.look(Pulse::default(), 1e9).is_none());
    let (planned, blocks) = (planner.owners.clone(), Owners::blocks(64, 4));
    let moved = (0..64).filter(|&lp| planned.of(lp) != blocks.of(lp));
    assert_eq!(planner.moved, Some(moved.count() as u64));

    assert!(placement.of(64, &(0..2), 2).0.moved.is_none());
    assert!(placement.of(64, &(0..4), 4).0.owners.is(&planned));
    // Among ranks, the blocks stay.
    let (planner, measures) = placement.of(64, &(0..2), 4);
    sample_lopsided(measures);
    planner.ignore_costs();
    assert!(planner.look(Pulse::default(), 1e9).is_some() && planner.owners.is(&blocks));
}

#[test]
fn executions_that_were_undone_are_no_load() {
    let mut sampler = Sampler::default();
    for event in 0..400_000 {
        sampler.undone += u64::from(event % 4 != 0);
        if sampler.begin() {
            sampler.end(event.into(), 0, &mut std::iter::empty());
        }
    }
    let weight: f32 = sampler
        .tray()
        .take(Time::MAX)
        .iter()
        .map(|sample| sample.weight)
        .sum();
    assert!((0.7e5..1.3e5).contains(&weight), "{weight}");
}

#[test]
fn a_sample_is_bounded_and_stands_for_all_events() {
    let mut sampler = Sampler::default();
    for event in 0..3_000_000 {
        if sampler.begin() {
            sampler.end(event.into(), 0, &mut [0, 5].into_iter());
        }
    }
    let samples = sampler.tray().take(Time::MAX);
    assert!((1000..=4096).contains(&samples.len()));
    assert!(
        samples
            .iter()
            .all(|sample| (sample.to, sample.sends) == (5, 1.0))
    );
    let first_half = samples.iter().filter(|sample| sample.time < 1.5e6);
    let weight: f32 = first_half.map(|sample| sample.weight).sum();
    assert!((1.3e6..1.7e6).contains(&weight), "{weight}");
}
