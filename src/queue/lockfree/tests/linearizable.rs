//! Records histories, and searches for a sequential order that explains them.

use std::collections::{BTreeSet, HashMap};
use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use rand::Rng;

use super::{Key, Overlap, WORKERS, contend};
use crate::queue::{Entry, LockFreeQueue};

/// A key, which others may equal, and a value that is unique.
type Element = (Key, u64);

#[derive(Clone, Copy, Debug)]
enum Call {
    Push(Element),
    Pop(Option<Element>),
    Min(Option<Element>),
    Unlink(Element, bool),
}

#[derive(Clone, Copy, Debug)]
struct Record {
    start: u64,
    call: Call,
    end: u64,
}

impl Call {
    /// The elements after the call, if a sequential queue could have answered as it did.
    fn replay(self, before: &BTreeSet<Element>) -> Option<BTreeSet<Element>> {
        let mut set = before.clone();
        let least = before.first().map(|element| element.0);
        let legal = match self {
            Call::Push(element) => set.insert(element),
            Call::Pop(None) | Call::Min(None) => set.is_empty(),
            Call::Pop(Some(element)) => least == Some(element.0) && set.remove(&element),
            Call::Min(Some(element)) => least == Some(element.0) && set.contains(&element),
            Call::Unlink(element, removed) => set.remove(&element) == removed,
        };
        legal.then_some(set)
    }
}

/// Extends every legal order by one call at a time. Orders of the same calls leave the same
/// elements, so they are merged. An error holds the next calls of an order that got stuck.
fn check(history: &[Vec<Record>; WORKERS]) -> Result<(), Vec<Record>> {
    let mut orders = HashMap::from([([0; WORKERS], BTreeSet::new())]);
    for _ in history.iter().flatten() {
        let mut longer = HashMap::new();
        let mut stuck = Vec::new();
        for (done, set) in orders {
            let next = || (0..WORKERS).filter_map(|w| Some((w, *history[w].get(done[w])?)));
            for (worker, record) in next() {
                if next().all(|(_, other)| record.start < other.end)
                    && let Some(set) = record.call.replay(&set)
                {
                    let mut done = done;
                    done[worker] += 1;
                    longer.insert(done, set);
                }
            }
            stuck = next().map(|(_, record)| record).collect();
        }
        if longer.is_empty() {
            return Err(stuck);
        }
        orders = longer;
    }
    Ok(())
}

fn record(overlap: Overlap) -> [Vec<Record>; WORKERS] {
    let queue = LockFreeQueue::new();
    let clock = AtomicU64::new(0);
    let now = || clock.fetch_add(1, SeqCst);
    let element = |entry: Entry<'_, Key, u64>| (*entry.key(), *entry.value());
    let history = [(); WORKERS].map(|()| Mutex::new(Vec::new()));
    contend(&queue, overlap, 30_000, |worker, pinned, rng| {
        let start = now();
        // Removals outnumber pushes, which keeps the queue short and often empty.
        let call = match rng.random_range(0..10) {
            0..3 => {
                let key = Key(rng.random_range(0..8).into(), 0);
                pinned.push(key, start);
                Call::Push((key, start))
            }
            3..5 => Call::Pop(pinned.pop().map(element)),
            5..8 => Call::Min(pinned.min().map(element)),
            _ => {
                let walk = std::iter::successors(pinned.min(), |entry| pinned.next(entry));
                let Some(entry) = walk.take(rng.random_range(1..=3)).last() else {
                    return;
                };
                Call::Unlink(element(entry), pinned.unlink(&entry))
            }
        };
        let end = now();
        let mut records = history[worker].lock().unwrap();
        records.push(Record { start, call, end });
    });
    history.map(|records| records.into_inner().unwrap())
}

#[test]
fn linearizable_on_threads() {
    check(&record(Overlap::Threads)).unwrap();
}

#[test]
fn linearizable_when_interrupted() {
    check(&record(Overlap::Interrupts)).unwrap();
}

#[test]
fn the_check_tells_overlap_from_disorder() {
    let (early, late) = ((Key(1.0, 0), 0), (Key(2.0, 0), 1));
    let at = |start, call, end| Record { start, call, end };
    let history = |pop_start| {
        let pushes = vec![at(0, Call::Push(late), 1), at(2, Call::Push(early), 4)];
        [
            pushes,
            vec![at(pop_start, Call::Pop(Some(late)), 6)],
            vec![],
        ]
    };
    assert!(check(&history(3)).is_ok());
    assert!(check(&history(5)).is_err());
}
