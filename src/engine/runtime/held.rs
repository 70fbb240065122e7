//! The ledger's index of executions. It knows nothing of the model, and so is compiled only once.

use std::collections::BTreeMap;
use std::mem::ManuallyDrop;

use crate::model::{Key, Time};

#[derive(Clone, Copy)]
pub(super) struct Entry {
    /// Where the ledger keeps the outputs, and their number.
    pub(super) shelf: usize,
    pub(super) outputs: usize,
    pub(super) least_delay: Time,
    pub(super) lost_delays: u64,
}

#[derive(Clone, Default)]
pub(super) struct Held {
    /// By key and LP: an execution that is about to be undone can share its key with one on
    /// another LP. It is dropped by hand, or the code for that would be compiled for every model.
    entries: ManuallyDrop<BTreeMap<(Key, u32), Entry>>,
    /// The shelves that were used before and are free again.
    free: Vec<usize>,
    outputs: usize,
}

impl Held {
    /// Adds `entry` with a free shelf, which it returns. That is at most one beyond all earlier ones.
    pub(super) fn insert(&mut self, key: Key, lp: u32, entry: Entry) -> usize {
        let shelf = self.free.pop().unwrap_or(self.entries.len());
        self.outputs += entry.outputs;
        let earlier = self.entries.insert((key, lp), Entry { shelf, ..entry });
        assert!(earlier.is_none(), "an execution is held once");
        shelf
    }

    /// The caller must empty the shelf.
    pub(super) fn remove(&mut self, key: Key, lp: u32) -> Option<Entry> {
        let entry = self.entries.remove(&(key, lp))?;
        Some(self.vacate(entry))
    }

    /// Removes the first entry, if it is before `bound`. The caller must empty the shelf.
    pub(super) fn pop_before(&mut self, bound: Key) -> Option<(Key, u32, Entry)> {
        let first = (self.entries.first_entry()).filter(|first| first.key().0 < bound)?;
        let ((key, lp), entry) = first.remove_entry();
        Some((key, lp, self.vacate(entry)))
    }

    fn vacate(&mut self, entry: Entry) -> Entry {
        self.free.push(entry.shelf);
        self.outputs -= entry.outputs;
        entry
    }

    pub(super) fn earliest(&self) -> Option<Key> {
        self.entries.first_key_value().map(|(&(key, _), _)| key)
    }

    pub(super) fn outputs(&self) -> usize {
        self.outputs
    }
}

impl Drop for Held {
    #[inline(never)]
    fn drop(&mut self) {
        self.entries.clear();
    }
}
