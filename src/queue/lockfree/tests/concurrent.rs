//! The guarantees, under contention and resizes.

use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::{iter, ptr, thread};

use rand::Rng;

use super::{Key, Overlap, WORKERS, contend, with_hook};
use crate::queue::{LockFreeQueue, Pinned};

const OVERLAPS: [Overlap; 2] = [Overlap::Interrupts, Overlap::Threads];

/// What became of one value.
#[derive(Default)]
struct Fate {
    removals: AtomicUsize,
    drops: AtomicUsize,
}

struct Tracked<'a>(&'a Fate);

impl Drop for Tracked<'_> {
    fn drop(&mut self) {
        self.0.drops.fetch_add(1, Relaxed);
    }
}

#[test]
fn drops() {
    for (overlap, move_out) in OVERLAPS
        .into_iter()
        .flat_map(|it| [(it, false), (it, true)])
    {
        let fates: Vec<Fate> = iter::repeat_with(Fate::default).take(100_000).collect();
        let made = AtomicUsize::new(0);
        let make = || Tracked(&fates[made.fetch_add(1, Relaxed)]);
        let queue: LockFreeQueue<_, _> = (0..100).map(|_| (Key(50.0, 0), make())).collect();
        contend(&queue, overlap, 30_000, |_, pinned, rng| {
            if rng.random_ratio(51, 100) {
                return pinned.push(Key(rng.random_range(0..100).into(), 0), make());
            }
            let removed = if rng.random() {
                pinned.pop()
            } else {
                let walk = iter::successors(pinned.min(), |entry| pinned.next(entry));
                walk.take(3).last().filter(|entry| pinned.unlink(entry))
            };
            if let Some(Tracked(fate)) = removed.map(|entry| entry.value()) {
                assert_eq!(fate.removals.fetch_add(1, Relaxed), 0);
                assert_eq!(fate.drops.load(Relaxed), 0);
            }
        });
        let fates = &fates[..made.load(Relaxed)];
        let kept = fates.iter().filter(|it| it.removals.load(Relaxed) == 0);
        let kept = kept.count();
        assert_eq!(queue.len(), kept);
        if move_out {
            let elements = queue.into_vec();
            assert_eq!(elements.len(), kept);
            for (_, Tracked(fate)) in &elements {
                assert_eq!(fate.removals.load(Relaxed) + fate.drops.load(Relaxed), 0);
            }
        } else {
            drop(queue);
        }
        assert!(fates.iter().all(|fate| fate.drops.load(Relaxed) == 1));
    }
}

/// Each worker owns a line of descent, pushing a child before it unlinks the parent, and announces
/// the child's time before the push. So no line is ever later than it announced, and the minimum
/// is no later than any line.
#[test]
fn min_never_overlooks_a_line_of_descent() {
    for overlap in OVERLAPS {
        let announced = [(); WORKERS].map(|()| AtomicU64::new(0));
        let queue: LockFreeQueue<_, _> = (0..WORKERS).map(|w| (Key(0.0, 0), w)).collect();
        contend(&queue, overlap, 40_000, |worker, pinned, rng| {
            let min = pinned.min().expect("every line has an element");
            for time in &announced {
                assert!(min.key().0 <= time.load(SeqCst) as f64);
            }
            let mut walk = iter::successors(Some(min), |entry| pinned.next(entry));
            let parent = walk.find(|entry| *entry.value() == worker).unwrap();
            // A line that is ahead mostly waits, so that the lines keep crossing.
            if parent.key() == min.key() || rng.random_ratio(1, 8) {
                let time = parent.key().0 as u64 + rng.random_range(1..5);
                announced[worker].store(time, SeqCst);
                pinned.push(Key(time as f64, 0), worker);
                assert!(pinned.unlink(&parent));
            }
        });
    }
}

/// Fixed elements stand among others of equal keys that come and go. Every walk must meet them all.
#[test]
fn a_walk_skips_nothing() {
    const FIXED: u32 = 12;
    for overlap in OVERLAPS {
        let fixed = (0..FIXED).map(|id| (Key((id / 3).into(), 0), Some(id)));
        let queue: LockFreeQueue<_, _> = fixed.collect();
        contend(&queue, overlap, 10_000, |_, pinned, rng| {
            for _ in 0..3 {
                pinned.push(Key(rng.random_range(-1..5).into(), 0), None);
            }
            let (mut met, mut last) = (0, Key(f64::MIN, 0));
            let mut at = pinned.min();
            while let Some(entry) = at {
                assert!(last <= *entry.key());
                last = *entry.key();
                match entry.value() {
                    Some(id) => met += 1 << id,
                    None if rng.random() => drop(pinned.unlink(&entry)),
                    None => {}
                }
                at = pinned.next(&entry);
            }
            assert_eq!(met, (1 << FIXED) - 1);
        });
    }
}

/// Holds `operation` at one of its steps after another, on a queue of `size` elements. Meanwhile
/// another thread has to get through operations of every kind, and a whole resize.
fn others_progress_during(size: u32, every: usize, operation: impl Fn(&Pinned<'_, Key, ()>)) {
    for held_at in (0..).step_by(every) {
        let queue: LockFreeQueue<_, _> = (0..size).map(|t| (Key(t.into(), 0), ())).collect();
        let other = || {
            let handle = queue.handle();
            let pinned = handle.pin();
            let calendar = pinned.calendar();
            for serial in 1..=20 {
                pinned.push(Key(2.0, serial), ());
                pinned.push(Key(2.0, serial), ());
                assert!(pinned.unlink(&pinned.next(&pinned.min().unwrap()).unwrap()));
                assert!(pinned.pop().is_some());
            }
            pinned.resize_now();
            assert!(!ptr::eq(calendar, pinned.calendar()));
        };
        let steps = Cell::new(0);
        let hold = || {
            if steps.replace(steps.get() + 1) == held_at {
                thread::scope(|scope| drop(scope.spawn(other)));
            }
        };
        with_hook(&hold, || operation(&queue.handle().pin()));
        let len = queue.len();
        let elements = queue.into_vec();
        assert!(elements.is_sorted() && elements.len() == len);
        if steps.get() <= held_at {
            return assert!(held_at > 0);
        }
    }
}

#[test]
fn others_progress_while_one_is_held() {
    others_progress_during(8, 1, |pinned| pinned.push(Key(2.5, 0), ()));
    others_progress_during(8, 1, |pinned| assert!(pinned.pop().is_some()));
    others_progress_during(8, 1, |pinned| {
        pinned.unlink(&pinned.next(&pinned.min().unwrap()).unwrap());
    });
}

#[test]
fn others_finish_a_resize_whose_starter_is_held() {
    others_progress_during(8, 1, |pinned| pinned.resize_now());
    others_progress_during(10_000, 1_009, |pinned| pinned.resize_now());
}
