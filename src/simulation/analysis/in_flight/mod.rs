//! A map from the names of pending events to the chains behind them.
//!
//! Each name goes in once and out once. Under such churn the standard `HashMap` fills with
//! tombstones and doubles, which would take more memory than the events themselves. This one probes
//! linearly, and closes the gap that a removal leaves.

use super::tracer::Length;
use crate::memory::prefetch;

/// Each grows by itself, so that the old and the new table of only one exist at once.
const SHARD_BITS: u32 = 4;

#[derive(Default)]
pub(super) struct InFlight {
    shards: [Shard; 1 << SHARD_BITS],
}

impl InFlight {
    /// `name` is not 0.
    #[inline]
    pub(super) fn insert(&mut self, name: u64, chain: Length) {
        let (shard, hash) = self.shard(name);
        if 3 * shard.len >= 2 * shard.slots.len() {
            shard.grow();
        }
        shard.place(Slot { hash, chain });
        shard.len += 1;
    }

    #[inline]
    pub(super) fn remove(&mut self, name: u64) -> Option<Length> {
        let (shard, hash) = self.shard(name);
        shard.remove(hash)
    }

    /// Fetches the two cache lines that an insertion or a removal most likely needs.
    #[inline]
    pub(super) fn prefetch(&mut self, name: u64) {
        let (shard, hash) = self.shard(name);
        let home = shard.slots.as_ptr().wrapping_add(shard.home(hash));
        prefetch(home);
        prefetch(home.wrapping_byte_add(64));
    }

    /// The hash is one to one, so it can stand for the name, and is 0 only for 0.
    #[inline]
    fn shard(&mut self, name: u64) -> (&mut Shard, u64) {
        const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
        let mixed = name.wrapping_mul(GOLDEN_RATIO);
        let hash = (mixed ^ mixed >> 32).wrapping_mul(GOLDEN_RATIO);
        let shard = &mut self.shards[(hash >> (u64::BITS - SHARD_BITS)) as usize];
        (shard, hash.rotate_left(SHARD_BITS))
    }
}

#[derive(Clone, Copy, Default)]
struct Slot {
    /// 0 if the slot is free.
    hash: u64,
    chain: Length,
}

/// No slot between an entry's home and its place is free, and some slot is.
#[derive(Default)]
struct Shard {
    slots: Vec<Slot>,
    len: usize,
}

impl Shard {
    #[inline]
    fn home(&self, hash: u64) -> usize {
        ((u128::from(hash) * self.slots.len() as u128) >> u64::BITS) as usize
    }

    #[inline]
    fn after(&self, place: usize) -> usize {
        if place + 1 == self.slots.len() {
            0
        } else {
            place + 1
        }
    }

    #[inline]
    fn place(&mut self, slot: Slot) {
        let mut place = self.home(slot.hash);
        while self.slots[place].hash != 0 {
            place = self.after(place);
        }
        self.slots[place] = slot;
    }

    #[inline]
    fn remove(&mut self, hash: u64) -> Option<Length> {
        let mut gap = self.home(hash);
        while self.slots.get(gap).filter(|slot| slot.hash != 0)?.hash != hash {
            gap = self.after(gap);
        }
        let chain = self.slots[gap].chain;
        let mut place = self.after(gap);
        while self.slots[place].hash != 0 {
            // Distances that wrap round the end keep their order.
            let from_home = place.wrapping_sub(self.home(self.slots[place].hash));
            if from_home >= place.wrapping_sub(gap) {
                self.slots[gap] = self.slots[place];
                gap = place;
            }
            place = self.after(place);
        }
        self.slots[gap].hash = 0;
        self.len -= 1;
        Some(chain)
    }

    /// A table of a few thousand entries is left sparse, which makes its branches predictable.
    #[cold]
    fn grow(&mut self) {
        let slots = vec![Slot::default(); 512 + self.slots.len() * 3 / 2];
        for slot in std::mem::replace(&mut self.slots, slots) {
            if slot.hash != 0 {
                self.place(slot);
            }
        }
    }
}

#[cfg(test)]
mod tests;
