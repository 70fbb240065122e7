//! One worker's queue, from which an event can be revoked without a long search.
//!
//! Most revoked events have just been queued, and are taken out at once. Any other stays queued, and is
//! dropped when it comes up. After a rollback its sender may send another event under the same key. That
//! one waits outside the queue and takes the place of the revoked one, so a key is never queued twice and
//! is all the identity that an event needs.

use std::collections::HashMap;
use std::time::Duration;

use crate::model::{Event, Key};
use crate::queue::CalendarQueue;

pub(in crate::engine) struct Agenda<E> {
    queue: CalendarQueue<Event<E>>,
    /// The keys of the queued events that are revoked, each with its replacement if it has one.
    revoked: HashMap<Key, Option<Event<E>>>,
    /// Those that have none.
    gaps: usize,
    /// Holds every key of `revoked`, and spares nearly all other events a look there.
    sieve: Sieve,
}

impl<E> From<Vec<Event<E>>> for Agenda<E> {
    fn from(events: Vec<Event<E>>) -> Self {
        Self {
            queue: events.into(),
            revoked: HashMap::new(),
            gaps: 0,
            sieve: Sieve::default(),
        }
    }
}

impl<E> Agenda<E> {
    pub(in crate::engine) fn len(&self) -> usize {
        self.queue.len() - self.gaps
    }

    #[inline(always)]
    pub(in crate::engine) fn push(&mut self, event: Event<E>) {
        // Taken apart, it stays in registers: see `memory::push`.
        let Event { key, to, payload } = event;
        if self.sieve.may_hold(key) && self.is_revoked(key) {
            self.replace(key, to, payload);
        } else {
            self.queue.push(Event { key, to, payload });
        }
    }

    #[cold]
    #[inline(never)]
    fn is_revoked(&self, key: Key) -> bool {
        self.revoked.contains_key(&key)
    }

    #[cold]
    #[inline(never)]
    fn replace(&mut self, key: Key, to: u32, payload: E) {
        let earlier = self.revoked.insert(key, Some(Event { key, to, payload }));
        debug_assert!(matches!(earlier, Some(None)), "keys are unique");
        self.gaps -= 1;
    }

    /// The least key, or `Key::MAX`.
    #[inline(always)]
    pub(in crate::engine) fn least(&mut self) -> Key {
        loop {
            let Some(key) = self.queue.peek().map(|event| event.key) else {
                return Key::MAX;
            };
            if !(self.sieve.may_hold(key) && self.drop_least_if_revoked(key)) {
                return key;
            }
        }
    }

    #[cold]
    fn drop_least_if_revoked(&mut self, key: Key) -> bool {
        let Some(replacement) = self.revoked.remove(&key) else {
            return false;
        };
        self.queue.pop();
        if self.revoked.is_empty() {
            self.sieve = Sieve::default();
            self.revoked.shrink_to(Sieve::LEAST_KEYS);
        }
        match replacement {
            Some(event) => self.queue.push(event),
            None => self.gaps -= 1,
        }
        true
    }

    #[inline(always)]
    pub(in crate::engine) fn pop_before(&mut self, gate: Key) -> Option<Event<E>> {
        loop {
            let sieve = &self.sieve;
            let event = (self.queue).pop_if(|event| event.key < gate && !sieve.may_hold(event.key));
            if event.is_some() {
                return event;
            }
            let key = self.queue.peek().filter(|event| event.key < gate)?.key;
            if !self.drop_least_if_revoked(key) {
                return self.queue.pop();
            }
        }
    }

    /// See [`CalendarQueue::upcoming`].
    #[inline(always)]
    pub(in crate::engine) fn upcoming(&self, skipped: usize) -> Option<&Event<E>> {
        self.queue.upcoming(skipped)
    }

    /// If the queue is on its way to a refit, the wait after which a worker had better make it at once.
    /// That is about a quarter of what the refit takes.
    pub(in crate::engine) fn refit_pays_after(&self) -> Option<Duration> {
        (self.queue.nears_refit()).then(|| Duration::from_nanos(10 * self.queue.len() as u64))
    }

    pub(in crate::engine) fn refit(&mut self) {
        self.queue.refit();
    }

    /// Takes out the event with this key, which must be here.
    pub(in crate::engine) fn revoke(&mut self, key: Key) {
        let is_marked = self.sieve.may_hold(key) && self.is_revoked(key);
        let is_it = |event: &Event<E>| event.key == key;
        if is_marked || self.queue.remove_recent(key.time(), is_it).is_none() {
            self.mark_revoked(key);
        }
    }

    fn mark_revoked(&mut self, key: Key) {
        let earlier = self.revoked.insert(key, None);
        debug_assert!(!matches!(earlier, Some(None)), "it is revoked once");
        self.gaps += 1;
        if !self.sieve.add(key) {
            self.sieve = Sieve::of(&mut self.revoked.keys());
            // Events of the far future would otherwise pile up.
            if self.revoked.len() > self.queue.len() / 2 + Sieve::LEAST_KEYS {
                self.purge();
            }
        }
    }

    /// Hands the events that are `leaving` to `take`.
    pub(super) fn extract(
        &mut self,
        leaving: impl Fn(&Event<E>) -> bool,
        mut take: impl FnMut(Event<E>),
    ) {
        let (revoked, sieve) = (
            std::mem::take(&mut self.revoked),
            std::mem::take(&mut self.sieve),
        );
        let mut sort = |event| {
            if leaving(&event) {
                take(event);
                None
            } else {
                Some(event)
            }
        };
        self.gaps = 0;
        self.queue.filter_map(|event| {
            let is_revoked = sieve.may_hold(event.key) && revoked.contains_key(&event.key);
            if is_revoked { None } else { sort(event) }
        });
        let replacements = revoked.into_values().flatten();
        (replacements.filter_map(sort)).for_each(|event| self.queue.push(event));
    }

    /// Rids the queue of revoked events.
    fn purge(&mut self) {
        self.extract(|_| false, drop);
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Event<E>> {
        let standing =
            |event: &&Event<E>| !(self.sieve.may_hold(event.key) && self.is_revoked(event.key));
        let replacements = self.revoked.values().flatten();
        self.queue.iter().filter(standing).chain(replacements)
    }

    pub(super) fn into_vec(self) -> Vec<Event<E>> {
        let mut events = self.queue.into_vec();
        if !self.revoked.is_empty() {
            events.retain(|event| {
                !(self.sieve.may_hold(event.key) && self.revoked.contains_key(&event.key))
            });
            events.extend(self.revoked.into_values().flatten());
        }
        events
    }
}

/// A Bloom filter with one hash. Keys cannot leave it, so it is built anew when it is full.
#[derive(Default)]
struct Sieve {
    /// A power of two in length, or empty.
    bits: Box<[u64]>,
    room: usize,
}

impl Sieve {
    /// A sieve takes one key for each of its words, so at most one other key in 64 gets through.
    /// The smallest fills 2 KiB.
    const LEAST_KEYS: usize = 256;

    fn of(keys: &mut dyn ExactSizeIterator<Item = &Key>) -> Self {
        let room = (2 * keys.len()).max(Self::LEAST_KEYS).next_power_of_two();
        let bits = vec![0; room].into();
        let mut sieve = Self { bits, room };
        keys.for_each(|&key| _ = sieve.add(key));
        sieve
    }

    /// The word and the bit of a key.
    #[inline(always)]
    fn place(&self, key: Key) -> (usize, u64) {
        let word = key.time().to_bits() ^ key.count() ^ u64::from(key.sender()) << 16;
        // Fibonacci hashing: the upper bits of the product depend on all bits of the word.
        let hash = (word ^ word >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let mask = self.bits.len().wrapping_sub(1);
        ((hash >> 32) as usize & mask, 1 << (hash >> 58))
    }

    #[inline(always)]
    fn may_hold(&self, key: Key) -> bool {
        !self.bits.is_empty() && {
            let (word, bit) = self.place(key);
            self.bits[word] & bit != 0
        }
    }

    /// Returns false if the sieve is full.
    fn add(&mut self, key: Key) -> bool {
        let Some(room) = self.room.checked_sub(1) else {
            return false;
        };
        let (word, bit) = self.place(key);
        self.bits[word] |= bit;
        self.room = room;
        true
    }
}

#[cfg(all(test, not(loom)))]
mod tests;
