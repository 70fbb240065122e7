//! What the queue does for one thread.

use std::collections::BTreeMap;
use std::{iter, ptr};

use rand::Rng;

use super::{Key, rng};
use crate::queue::LockFreeQueue;

#[test]
fn smoke() {
    let queue = LockFreeQueue::new();
    let handle = queue.handle();
    let pinned = handle.pin();
    assert!(queue.is_empty() && pinned.min().is_none() && pinned.pop().is_none());

    for (time, name) in [(2.0, "b"), (3.0, "c"), (1.0, "a")] {
        pinned.push(Key(time, 0), name);
    }
    assert_eq!(queue.len(), 3);
    let a = pinned.min().unwrap();
    let b = pinned.next(&a).unwrap();
    assert_eq!((a.key(), *b.value()), (&Key(1.0, 0), "b"));

    assert!(pinned.unlink(&b) && !pinned.unlink(&b));
    assert_eq!(*pinned.next(&a).unwrap().value(), "c");
    assert_eq!(*pinned.next(&b).unwrap().value(), "c");
    assert_eq!(*pinned.pop().unwrap().value(), "a");
    assert!(!pinned.unlink(&a));
    assert!(pinned.next(&pinned.pop().unwrap()).is_none());
    assert!(queue.is_empty() && pinned.pop().is_none());
}

/// Grows and shrinks a queue with times from `draw`, beside a `BTreeMap`.
fn agrees_with_a_map(events_per_bucket: usize, draw: impl Fn(f64) -> f64) {
    let queue = LockFreeQueue::with_events_per_bucket(events_per_bucket);
    let mut map = BTreeMap::new();
    let mut rng = rng(1);
    let handle = queue.handle();
    for serial in 0..30_000 {
        let pinned = handle.pin();
        let growing = serial / 6_000 % 2 == 0;
        if rng.random_bool(if growing { 0.75 } else { 0.25 }) {
            let key = Key(draw(rng.random()), rng.random());
            pinned.push(key, serial);
            map.insert(key, serial);
        } else if rng.random() {
            let popped = pinned.pop().map(|entry| (*entry.key(), *entry.value()));
            assert_eq!(popped, map.pop_first());
        } else {
            let place = rng.random_range(0..40);
            let entry = iter::successors(pinned.min(), |entry| pinned.next(entry)).nth(place);
            assert_eq!(entry.map(|entry| entry.key()), map.keys().nth(place));
            if let Some(entry) = entry {
                assert!(pinned.unlink(&entry));
                map.remove(entry.key());
            }
        }
        assert_eq!(queue.len(), map.len());
    }
    drop(handle);
    assert_eq!(queue.into_vec(), Vec::from_iter(map));
}

#[test]
fn order() {
    for events_per_bucket in [1, 2, 24, usize::MAX] {
        agrees_with_a_map(events_per_bucket, |u| u * 100.0);
    }
}

#[test]
fn order_with_ties_and_extreme_times() {
    agrees_with_a_map(2, |_| 7.0);
    agrees_with_a_map(2, |u| (u * 20.0).floor() - 10.0);
    agrees_with_a_map(2, |u| 10_f64.powf(u * 640.0 - 325.0));
    let odd = [
        f64::MIN,
        -0.0,
        0.0,
        5e-324,
        f64::MAX,
        f64::INFINITY,
        f64::NAN,
    ];
    agrees_with_a_map(2, |u| odd[(u * odd.len() as f64) as usize]);
}

#[test]
fn bulk_load_keeps_equal_keys_and_takes_pushes() {
    for size in [0, 1, 10_000] {
        let element = |serial: u32| (Key((serial * 7 % 100).into(), 0), serial);
        let queue: LockFreeQueue<_, _> = (0..size).map(element).collect();
        assert_eq!(queue.len(), size as usize);
        for (key, value) in (size..size + 500).map(element) {
            queue.handle().pin().push(key, value);
        }
        let mut elements = queue.into_vec();
        assert!(elements.is_sorted_by_key(|element| element.0));
        elements.sort_by_key(|element| element.1);
        assert!(elements.into_iter().eq((0..size + 500).map(element)));
    }
}

#[test]
fn a_value_stays_where_it_is() {
    let queue = LockFreeQueue::new();
    let handle = queue.handle();
    handle.pin().push(Key(0.0, 0), 0);
    let address = ptr::from_ref(handle.pin().min().unwrap().value());
    for serial in 1..5_000 {
        handle.pin().push(Key(serial.into(), 0), serial);
    }
    handle.pin().resize_now();
    assert!(ptr::eq(address, handle.pin().min().unwrap().value()));
}

#[test]
#[should_panic(expected = "the entry is from another queue")]
fn an_entry_of_another_queue_is_refused() {
    let ours = LockFreeQueue::new();
    let theirs = LockFreeQueue::from_iter([(Key(0.0, 0), ())]);
    let (ours, theirs) = (ours.handle(), theirs.handle());
    ours.pin().next(&theirs.pin().min().unwrap());
}

#[test]
#[should_panic(expected = "events per bucket must be at least 1")]
fn zero_events_per_bucket_is_refused() {
    LockFreeQueue::<Key, ()>::with_events_per_bucket(0);
}
