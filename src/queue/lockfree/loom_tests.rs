//! Models that `loom` checks under every interleaving, and every stale read, within a bound on
//! preemptions. It treats `SeqCst` as acquire and release, so they hold with that little.
//!
//! The collector is outside the model, and frees nothing in so few operations. The one model of
//! recycling runs it beforehand.

use std::iter;
use std::sync::Arc;

use loom::sync::atomic::AtomicBool;
use loom::sync::atomic::Ordering::Relaxed;
use loom::thread::{self, JoinHandle};

use super::{LockFreeQueue, Pinned};
use crate::queue::Timed;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Tick(u32);

impl Timed for Tick {
    fn time(&self) -> f64 {
        self.0.into()
    }
}

#[derive(Clone)]
struct Queue(Arc<LockFreeQueue<Tick, ()>>);

type Access<'h> = Pinned<'h, Tick, ()>;

impl Queue {
    fn of(ticks: &[u32]) -> Self {
        Self(Arc::new(ticks.iter().map(|&it| (Tick(it), ())).collect()))
    }

    fn with<T>(&self, body: impl FnOnce(&Access<'_>) -> T) -> T {
        body(&self.0.handle().pin())
    }

    fn spawn<T: 'static>(&self, body: impl FnOnce(&Access<'_>) -> T + 'static) -> JoinHandle<T> {
        let queue = self.clone();
        thread::spawn(move || queue.with(body))
    }
}

fn model(body: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(3);
    builder.max_branches = 10_000;
    builder.check(body);
}

fn push(pinned: &Access<'_>, tick: u32) {
    pinned.push(Tick(tick), ());
}

fn pop(pinned: &Access<'_>) -> Option<u32> {
    pinned.pop().map(|entry| entry.key().0)
}

fn min(pinned: &Access<'_>) -> Option<u32> {
    pinned.min().map(|entry| entry.key().0)
}

fn unlink(pinned: &Access<'_>, tick: u32) -> bool {
    iter::successors(pinned.min(), |entry| pinned.next(entry))
        .find(|entry| entry.key().0 == tick)
        .is_some_and(|entry| pinned.unlink(&entry))
}

fn walk(pinned: &Access<'_>) -> Vec<u32> {
    let entries = iter::successors(pinned.min(), |entry| pinned.next(entry));
    entries.map(|entry| entry.key().0).collect()
}

#[test]
fn enqueues_into_one_gap() {
    model(|| {
        let queue = Queue::of(&[1, 9]);
        let other = queue.spawn(|pinned| push(pinned, 4));
        queue.with(|pinned| push(pinned, 5));
        other.join().unwrap();
        assert_eq!(queue.with(walk), [1, 4, 5, 9]);
    });
}

#[test]
fn dequeues_slide_past_each_other() {
    model(|| {
        let queue = Queue::of(&[1, 2, 3]);
        let other = queue.spawn(|pinned| [pop(pinned), pop(pinned)]);
        let ours = queue.with(pop);
        let [first, second] = other.join().unwrap();
        assert!(first < second);
        let mut all = [ours, first, second];
        all.sort();
        assert_eq!(all, [Some(1), Some(2), Some(3)]);
    });
}

/// There is always an element before 9, though a reader may start out behind it.
#[test]
fn the_front_is_not_overtaken_by_an_enqueue_in_the_past() {
    for read in [min, pop] {
        model(move || {
            let queue = Queue::of(&[5, 9]);
            let other = queue.spawn(|pinned| {
                push(pinned, 1);
                unlink(pinned, 5);
            });
            assert!(matches!(queue.with(read), Some(1 | 5)));
            other.join().unwrap();
        });
    }
}

#[test]
fn min_finds_the_parent_or_its_child() {
    model(|| {
        let queue = Queue::of(&[1]);
        let other = queue.spawn(|pinned| {
            for parent in [1, 2] {
                push(pinned, parent + 1);
                assert!(unlink(pinned, parent));
            }
        });
        let [first, second] = queue.with(|pinned| [min(pinned), min(pinned)]);
        assert!(first.is_some() && first <= second);
        other.join().unwrap();
    });
}

#[test]
fn one_of_unlink_and_dequeue_wins() {
    model(|| {
        let queue = Queue::of(&[1, 2]);
        let other = queue.spawn(|pinned| unlink(pinned, 1));
        let popped = queue.with(pop);
        assert_eq!(popped, Some(if other.join().unwrap() { 2 } else { 1 }));
    });
}

#[test]
fn an_enqueue_survives_the_unlinking_of_its_neighbours() {
    model(|| {
        let queue = Queue::of(&[1, 3, 5, 7]);
        let other = queue.spawn(|pinned| {
            assert!(unlink(pinned, 3) && unlink(pinned, 5));
            walk(pinned);
        });
        queue.with(|pinned| push(pinned, 4));
        other.join().unwrap();
        assert_eq!(queue.with(walk), [1, 4, 7]);
    });
}

#[test]
fn enqueue_and_unlink_publish_earlier_writes() {
    let changes: [fn(&Access<'_>); 2] = [|it| push(it, 1), |it| assert!(unlink(it, 5))];
    for change in changes {
        model(move || {
            let queue = Queue::of(&[5]);
            let written = Arc::new(AtomicBool::new(false));
            let flag = written.clone();
            let other = queue.spawn(move |pinned| {
                flag.store(true, Relaxed);
                change(pinned);
            });
            assert!(queue.with(min) == Some(5) || written.load(Relaxed));
            other.join().unwrap();
        });
    }
}

#[test]
fn a_walk_crosses_a_resize() {
    model(|| {
        let queue = Queue::of(&[1, 2, 2, 3]);
        let other = queue.spawn(|pinned| {
            assert!(unlink(pinned, 2));
            pinned.resize_now();
        });
        assert!(matches!(queue.with(walk)[..], [1, 2, 3] | [1, 2, 2, 3]));
        other.join().unwrap();
    });
}

#[test]
fn enqueue_and_dequeue_during_a_resize() {
    model(|| {
        let queue = Queue::of(&[1, 3, 5]);
        let other = queue.spawn(|pinned| pinned.resize_now());
        queue.with(|pinned| {
            assert_eq!(pop(pinned), Some(1));
            push(pinned, 4);
        });
        other.join().unwrap();
        queue.with(|pinned| push(pinned, 2));
        assert_eq!(queue.with(walk), [2, 3, 4, 5]);
    });
}

#[test]
fn two_threads_share_a_resize() {
    model(|| {
        let queue = Queue::of(&[1, 3]);
        let other = queue.spawn(|pinned| pinned.resize_now());
        queue.with(|pinned| pinned.resize_now());
        other.join().unwrap();
        queue.with(|pinned| push(pinned, 2));
        assert_eq!(queue.with(walk), [1, 2, 3]);
    });
}

/// The calendar still points at the node that held 3. One push refills it with 3 while another
/// follows the pointer, and must not attach itself to a node that is not in the list yet.
#[test]
fn a_stale_hint_meets_its_node_being_reused() {
    model(|| {
        let queue = Queue::of(&[3, 4]);
        queue.with(|pinned| {
            assert_eq!([pop(pinned), pop(pinned)], [Some(3), Some(4)]);
            assert_eq!(min(pinned), None);
        });
        for _ in 0..4 {
            queue.with(|pinned| pinned.guard.flush());
        }
        let other = queue.spawn(|pinned| push(pinned, 3));
        queue.with(|pinned| {
            push(pinned, 4);
            assert!(walk(pinned).contains(&4));
        });
        other.join().unwrap();
        assert_eq!(queue.with(walk), [3, 4]);
    });
}
