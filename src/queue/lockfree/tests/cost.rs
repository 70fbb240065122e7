//! Steps per operation and memory, on the patterns that defeat a textbook calendar queue.

use std::cell::Cell;

use rand::Rng;

use super::{Key, Random, rng, with_hook};
use crate::queue::LockFreeQueue;

type Queue = LockFreeQueue<Key, ()>;

/// A hold takes about 25 steps where the calendar fits, half of them over removed nodes.
const FITTED: f64 = 35.0;

/// The mean steps of `count` holds, each of which replaces the minimum by `child` of it.
fn hold(queue: &Queue, count: u64, mut child: impl FnMut(Key, &mut Random) -> Key) -> f64 {
    let (handle, mut rng) = (queue.handle(), rng(count));
    let steps = Cell::new(0_u64);
    with_hook(&|| steps.set(steps.get() + 1), || {
        for _ in 0..count {
            let pinned = handle.pin();
            let parent = pinned.min().unwrap();
            pinned.push(child(*parent.key(), &mut rng), ());
            pinned.unlink(&parent);
        }
    });
    steps.get() as f64 / count as f64
}

/// A child that follows after an exponential delay.
fn after(mean: f64) -> impl Fn(Key, &mut Random) -> Key {
    move |parent, rng| Key(parent.0 - mean * (1.0 - rng.random::<f64>()).ln(), 0)
}

/// A queue that has grown from nothing by pushes.
fn pushed(size: u64, mean: f64) -> Queue {
    let (queue, mut rng) = (Queue::new(), rng(0));
    for _ in 0..size {
        (queue.handle().pin()).push(after(mean)(Key(0.0, 0), &mut rng), ());
    }
    queue
}

#[test]
fn a_hold_costs_the_same_at_any_size() {
    for size in [25, 400, 4_000, 32_000] {
        let steps = hold(&pushed(size, 1.0), 60_000, after(1.0));
        assert!(steps < FITTED, "{steps} steps at size {size}");
    }
}

#[test]
fn mass_ties() {
    let [small, large] = [65_536, 655_360].map(|size| {
        let queue = (0..size).map(|rank| (Key(0.0, rank), ())).collect();
        let mut rank = 0;
        hold(&queue, size, |_, rng| {
            rank += 1;
            let stray = rng.random_ratio(1, 4);
            Key(
                1.0,
                if stray {
                    rng.random_range(0..size)
                } else {
                    rank
                },
            )
        })
    });
    assert!(
        small < 3.0 * FITTED && large < 1.2 * small,
        "{small} {large}"
    );
}

#[test]
fn ties_in_descending_order_and_equal_keys() {
    for rank_step in [1, 0] {
        let queue = (0..20_000).map(|_| (Key(0.0, 0), ())).collect();
        let mut rank = u64::MAX;
        let steps = hold(&queue, 60_000, |parent, _| {
            rank -= rank_step;
            Key(parent.0 + 1.0, rank)
        });
        assert!(steps < 2.0 * FITTED, "{steps} steps");
    }
}

#[test]
fn outliers_do_not_spoil_the_width() {
    let queue = pushed(4_000, 4e-3);
    for time in [1e12, 1e300, f64::MAX] {
        queue.handle().pin().push(Key(time, 0), ());
    }
    let steps = hold(&queue, 40_000, after(4e-3));
    assert!(steps < FITTED, "{steps} steps");
}

#[test]
fn long_gaps() {
    // Every other child is a timeout, so in the end the front has to cross to them.
    for timeout in [1e12, f64::MAX / 1e3] {
        let steps = hold(&pushed(4_000, 4e-3), 40_000, |parent, rng| {
            let mean = if rng.random() { timeout } else { 4e-3 };
            after(mean)(parent, rng)
        });
        assert!(steps < 3.0 * FITTED, "{steps} steps");
    }
}

#[test]
fn the_width_follows_a_drifting_spacing() {
    let queue = pushed(2_000, 1.0);
    // It falls gently, as elements close up only when the front has passed over them all.
    for mean in [5.0, 1e3, 1e6, 2e5, 4e4, 8e3] {
        let adapting = hold(&queue, 50_000, after(mean));
        let adapted = hold(&queue, 10_000, after(mean));
        let days_per_time = queue.handle().pin().calendar().shape.days_per_time;
        let per_bucket = 2_000.0 / mean / days_per_time;
        assert!(
            (0.7..6.0).contains(&per_bucket),
            "{per_bucket} at mean {mean}"
        );
        assert!(adapting < 3.0 * FITTED, "{adapting} steps at mean {mean}");
        assert!(adapted < FITTED, "{adapted} steps at mean {mean}");
    }
    let steps = hold(&queue, 10_000, after(1e-3));
    assert!(steps < FITTED, "{steps} steps after a sudden fall");
}

#[test]
fn the_calendar_shrinks_with_the_queue() {
    let queue = pushed(20_000, 1.0);
    let handle = queue.handle();
    assert!(handle.pin().calendar().shape.buckets >= 16_384);
    while handle.pin().pop().is_some() {}
    assert!(handle.pin().calendar().shape.buckets <= 4_096);
}

#[test]
fn nodes_are_reused() {
    let queue = pushed(1_000, 1.0);
    hold(&queue, 200_000, after(1.0));
    let nodes = queue.pool.nodes().count();
    assert!(nodes < 5_000, "{nodes}");
}

/// No search or walk comes by the removed nodes, and the front never reaches them.
#[test]
fn nodes_removed_out_of_the_way_are_reused() {
    let queue = (0..200)
        .map(|time| (Key(time.into(), 0), ()))
        .collect::<Queue>();
    let handle = queue.handle();
    let pinned = handle.pin();
    let walk = std::iter::successors(pinned.min(), |entry| pinned.next(entry));
    let mut last = walk.last().unwrap();
    for time in 200..20_000 {
        pinned.push(Key(time.into(), 0), ());
        let next = pinned.next(&last).unwrap();
        pinned.unlink(&last);
        last = next;
        assert!(queue.census.count().litter < 3_000);
    }
}
