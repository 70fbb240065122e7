//! The two flags of an event that may be cancelled, after Piccione and Pellegrini, "Efficient
//! Non-Blocking Event Management for Speculative Parallel Discrete Event Simulation".
//!
//! | `PROCESSED` | `ANTI` | The event is | Its receiver |
//! |---|---|---|---|
//! | no | no | queued or on its way | will run it |
//! | no | yes | cancelled | drops it when it comes up |
//! | yes | no | in its LP's history | keeps it |
//! | yes | yes | cancelled after it ran | is sent an anti-event, and rolls back |
//!
//! Each change is one read-modify-write, so of a sender that cancels and a receiver that takes,
//! exactly one sees the other. Nothing searches the queue. The flags guard no other data, so
//! relaxed ordering is enough: the event itself travels through the inbox.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::{Mutex, PoisonError};

use crate::model::Key;
use crate::sync::atomic::{AtomicU8, Ordering::Relaxed};

const PROCESSED: u8 = 1;
const ANTI: u8 = 2;
/// Flags that are handed out and taken back together: one cache line.
const BLOCK: usize = 64;
const BLOCKS_PER_SLAB: usize = 64;

/// The flags of one event. Their address is the event's identity, since after a rollback another
/// event can have the same key.
///
/// `shared` says whether sender and receiver are different threads. If not, a plain load and a
/// plain store take the place of the atomic instruction.
#[derive(Default)]
pub(crate) struct Flags(AtomicU8);

impl Flags {
    #[inline(always)]
    fn set(&self, bit: u8, shared: bool) -> u8 {
        if shared {
            return self.0.fetch_or(bit, Relaxed);
        }
        let old = self.0.load(Relaxed);
        self.0.store(old | bit, Relaxed);
        old
    }

    /// The receiver takes the event from its queue. Returns whether it is to be run.
    #[inline(always)]
    pub(super) fn take(&self, shared: bool) -> bool {
        self.set(PROCESSED, shared) & ANTI == 0
    }

    /// The receiver has rolled the event back. Returns whether it is to be queued again.
    pub(super) fn give_back(&self, shared: bool) -> bool {
        if shared {
            return self.0.fetch_and(!PROCESSED, Relaxed) & ANTI == 0;
        }
        let old = self.0.load(Relaxed);
        self.0.store(old & !PROCESSED, Relaxed);
        old & ANTI == 0
    }

    /// The sender cancels the event. Returns whether the receiver needs an anti-event.
    pub(super) fn cancel(&self, shared: bool) -> bool {
        self.set(ANTI, shared) & PROCESSED != 0
    }

    /// For an event that can no longer be cancelled, whether it was.
    #[inline(always)]
    pub(super) fn is_cancelled(&self) -> bool {
        self.0.load(Relaxed) & ANTI != 0
    }
}

#[repr(align(64))]
struct Block([Flags; BLOCK]);

/// Owns the flags of a run, so that they outlive every worker that refers to them.
#[derive(Default)]
pub(super) struct Arena(Mutex<Vec<Vec<Block>>>);

impl Arena {
    fn slab(&self) -> &[Block] {
        let new_block = |_| Block(std::array::from_fn(|_| Flags::default()));
        let slab: Vec<Block> = (0..BLOCKS_PER_SLAB).map(new_block).collect();
        let blocks = std::ptr::from_ref(slab.as_slice());
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(slab);
        // SAFETY: moving a `Vec` leaves its elements in place, and the arena neither touches nor
        // drops a slab until it is dropped itself.
        unsafe { &*blocks }
    }
}

/// One worker's supply of flags. A block is used again once GVT has passed all of its events, so
/// no event needs a reference count. The GVT messages order the old uses before the new.
pub(super) struct Pool<'f> {
    arena: &'f Arena,
    blocks: Vec<&'f Block>,
    /// The block that is being handed out, what is left of it, and its greatest key so far.
    open: Option<usize>,
    unused: std::slice::Iter<'f, Flags>,
    latest: Key,
    in_use: BinaryHeap<Reverse<(Key, usize)>>,
    free: Vec<usize>,
}

impl<'f> Pool<'f> {
    pub(super) fn new(arena: &'f Arena) -> Self {
        Self {
            arena,
            blocks: Vec::new(),
            open: None,
            unused: [].iter(),
            latest: Key::MIN,
            in_use: BinaryHeap::new(),
            free: Vec::new(),
        }
    }

    /// Cleared flags for the event with this key.
    #[inline(always)]
    pub(super) fn issue(&mut self, key: Key) -> &'f Flags {
        loop {
            if let Some(flags) = self.unused.next() {
                self.latest.raise_to(key);
                return flags;
            }
            self.open_block();
        }
    }

    #[cold]
    fn open_block(&mut self) {
        let latest = std::mem::replace(&mut self.latest, Key::MIN);
        self.in_use
            .extend(self.open.map(|full| Reverse((latest, full))));
        if self.free.is_empty() {
            self.free
                .extend(self.blocks.len()..self.blocks.len() + BLOCKS_PER_SLAB);
            self.blocks.extend(self.arena.slab());
        }
        self.open = self.free.pop();
        self.unused = self
            .open
            .map_or([].iter(), |open| self.blocks[open].0.iter());
        self.unused
            .clone()
            .for_each(|flags| flags.0.store(0, Relaxed));
    }

    pub(super) fn reclaim(&mut self, gvt: Key) {
        while self
            .in_use
            .peek()
            .is_some_and(|Reverse((latest, _))| *latest < gvt)
        {
            self.free
                .extend(self.in_use.pop().map(|Reverse((_, block))| block));
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests;

#[cfg(all(test, loom))]
mod loom_tests;
