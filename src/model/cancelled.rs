//! The set of an LP's cancelled timers that are still queued.

use std::collections::VecDeque;
use std::ptr;

/// The send counts of one aligned run of 16, as a word. Blocks order as their counts do.
///
/// | Bits, from the highest | Hold |
/// |---|---|
/// | 47 | the counts divided by 16 |
/// | 16 | one for each count that is in the set |
/// | 1 | always set, which tells a block from a pointer |
#[derive(Clone, Copy, PartialEq)]
struct Block(u64);

impl Block {
    const MEMBERS: u64 = 0xffff << 1;

    #[inline]
    fn of(count: u64) -> Self {
        Self((count / 16) << 17 | 2 << (count % 16) | 1)
    }

    #[inline]
    fn run(self) -> u64 {
        self.0 >> 17
    }

    #[inline]
    fn contains(self, other: Self) -> bool {
        self.run() == other.run() && self.0 & other.0 == other.0
    }

    #[inline]
    fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// `None` if nothing is left.
    #[inline]
    fn without(self, other: Self) -> Option<Self> {
        let rest = self.0 & !(other.0 & Self::MEMBERS);
        (rest & Self::MEMBERS != 0).then_some(Self(rest))
    }
}

/// Ascending, none empty, and each of another run.
type Blocks = VecDeque<Block>;

/// A set of send counts in one word, which keeps a small LP on one cache line. The word is null, or a
/// [`Block`], or an even pointer from `Box::into_raw` that this set owns. So an LP that cancels a
/// timer now and then allocates nothing, and nor does its copy.
pub(super) struct Cancelled(*mut Blocks);

// SAFETY: it owns what it points to as a `Box` does, and that is plain numbers.
unsafe impl Send for Cancelled {}
// SAFETY: likewise; nothing changes through a shared reference.
unsafe impl Sync for Cancelled {}

impl Cancelled {
    pub(super) const NONE: Self = Self(ptr::null_mut());

    /// Whether it is surely empty.
    #[inline(always)]
    pub(super) fn is_none(&self) -> bool {
        self.0.is_null()
    }

    fn from_block(block: Block) -> Self {
        match usize::try_from(block.0) {
            Ok(word) => Self(ptr::without_provenance_mut(word)),
            Err(_) => Self::boxed([block].into()),
        }
    }

    fn boxed(blocks: Blocks) -> Self {
        Self(Box::into_raw(Box::new(blocks)))
    }

    #[inline(never)]
    fn copy_of(blocks: &Blocks) -> Self {
        Self::boxed(blocks.clone())
    }

    #[inline(always)]
    fn inline(&self) -> Option<Block> {
        (self.0.addr() & 1 == 1).then(|| Block(self.0.addr() as u64))
    }

    #[inline(always)]
    fn is_boxed(&self) -> bool {
        !self.is_none() && self.inline().is_none()
    }

    #[inline(always)]
    fn heap(&self) -> Option<&Blocks> {
        // SAFETY: it is the pointer of a box that this set owns.
        self.is_boxed().then(|| unsafe { &*self.0 })
    }

    #[inline(always)]
    fn heap_mut(&mut self) -> Option<&mut Blocks> {
        // SAFETY: as in `heap`, and the set is borrowed exclusively.
        self.is_boxed().then(|| unsafe { &mut *self.0 })
    }

    fn blocks(&self) -> impl Iterator<Item = Block> {
        let boxed = self.heap().into_iter().flatten().copied();
        self.inline().into_iter().chain(boxed)
    }

    pub(super) fn len(&self) -> usize {
        let members = |block: Block| (block.0 & Block::MEMBERS).count_ones() as usize;
        self.blocks().map(members).sum()
    }

    pub(super) fn insert(&mut self, count: u64) {
        let new = Block::of(count);
        if let Some(blocks) = self.heap_mut() {
            return match find(blocks, new) {
                Ok(place) => blocks[place] = blocks[place].with(new),
                Err(place) if place == blocks.len() => blocks.push_back(new),
                Err(place) => blocks.insert(place, new),
            };
        }
        *self = match self.inline() {
            None => Self::from_block(new),
            Some(old) if old.run() == new.run() => Self::from_block(old.with(new)),
            Some(old) if old.run() < new.run() => Self::boxed([old, new].into()),
            Some(old) => Self::boxed([new, old].into()),
        };
    }

    pub(super) fn contains(&self, count: u64) -> bool {
        let wanted = Block::of(count);
        let boxed = || {
            self.heap()
                .and_then(|blocks| Some(blocks[find(blocks, wanted).ok()?]))
        };
        (self.inline().or_else(boxed)).is_some_and(|block| block.contains(wanted))
    }

    /// Returns whether `count` was in the set.
    pub(super) fn remove(&mut self, count: u64) -> bool {
        let gone = Block::of(count);
        let Some(blocks) = self.heap_mut() else {
            let Some(block) = self.inline().filter(|block| block.contains(gone)) else {
                return false;
            };
            *self = block.without(gone).map_or(Self::NONE, Self::from_block);
            return true;
        };
        let found = find(blocks, gone).ok();
        let Some(place) = found.filter(|&place| blocks[place].contains(gone)) else {
            return false;
        };
        match blocks[place].without(gone) {
            Some(rest) => blocks[place] = rest,
            None if blocks.len() == 1 => *self = Self::NONE,
            None => _ = blocks.remove(place),
        }
        true
    }

    /// A set that has a buffer keeps it, since a checkpoint serves one LP after another.
    fn copy_boxed(&mut self, source: &Self) {
        match (self.heap_mut(), source.heap()) {
            (Some(blocks), Some(theirs)) => blocks.clone_from(theirs),
            (Some(blocks), None) => {
                blocks.clear();
                blocks.extend(source.inline());
            }
            (None, _) => *self = source.clone(),
        }
    }
}

/// A binary search for the run of `wanted` that looks at the ends first. A timer that is reset all
/// the time is cancelled at the back and comes due at the front, and other events are mostly newer.
#[inline(always)]
fn find(blocks: &Blocks, wanted: Block) -> Result<usize, usize> {
    let run = wanted.run();
    match (blocks.front(), blocks.back()) {
        (_, Some(last)) if last.run() < run => Err(blocks.len()),
        (_, Some(last)) if last.run() == run => Ok(blocks.len() - 1),
        (Some(first), _) if first.run() == run => Ok(0),
        _ => blocks.binary_search_by_key(&run, |block| block.run()),
    }
}

impl Clone for Cancelled {
    #[inline]
    fn clone(&self) -> Self {
        self.heap().map_or_else(|| Self(self.0), Self::copy_of)
    }

    #[inline(always)]
    fn clone_from(&mut self, source: &Self) {
        if self.is_boxed() || source.is_boxed() {
            self.copy_boxed(source);
        } else {
            self.0 = source.0;
        }
    }
}

impl PartialEq for Cancelled {
    fn eq(&self, other: &Self) -> bool {
        self.blocks().eq(other.blocks())
    }
}

impl Drop for Cancelled {
    #[inline]
    fn drop(&mut self) {
        if self.is_boxed() {
            // SAFETY: it is the pointer of a box that this set owns, and is not used again.
            drop(unsafe { Box::from_raw(self.0) });
        }
    }
}

#[cfg(test)]
mod tests;
