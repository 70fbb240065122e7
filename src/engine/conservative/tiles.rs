//! The pending events, tile by tile: as they lie between legs, and as the workers share them in one.

use std::mem::MaybeUninit;
use std::ops::DerefMut;

use super::bag::{Bag, Keys, Pages};
use super::loose::Loose;
use super::pages::Store;
use super::post::{Outbox, Post};
use super::slots::Slots;
use super::survey::{self, Bags};
use super::tiling::Tiling;
use super::wheel::Wheel;
use crate::engine::runtime::helpers::Helpers;
use crate::memory::prefer_huge_pages;
use crate::model::{Event, Groups, Key};
use crate::queue::SpinLock;
use crate::sync::{self, Work};

/// The events for one [address](Tiling::address): a tile, or another rank, which has only mail.
pub(super) struct Tile<E> {
    /// The last round of this leg whose mail has been collected.
    collected: u64,
    /// The worker that ran it last.
    pub(super) holder: u16,
    pub(super) mail: Vec<Bag<E>>,
    pub(super) wheel: Wheel<E>,
}

impl<E> Tile<E> {
    fn bags(&self) -> impl Iterator<Item = &Bag<E>> {
        self.wheel.bags().chain(&self.mail)
    }
}

/// Each event is loose, or at the address of its LP. All their bags have pages of `store`. Those lie in
/// it or in `loose`, which are dropped after them.
pub(crate) struct Tiles<E> {
    tiles: Vec<Tile<E>>,
    loose: Loose<E>,
    pub(super) len: usize,
    pub(super) tiling: Tiling,
    pub(super) slots: Slots,
    /// Those of the whole model, from which `tiling` was made.
    pub(super) groups: Groups,
    store: Store,
}

impl<E> Tiles<E> {
    pub(super) fn new(loose: Vec<Event<E>>, tiling: Tiling, slots: Slots, groups: Groups) -> Self {
        let mut tiles = Self {
            tiles: Vec::new(),
            len: loose.len(),
            store: Bag::<E>::store(loose.len() / 2),
            loose: Loose::new(loose),
            tiling,
            slots,
            groups,
        };
        tiles.loosen();
        tiles
    }

    /// Changes to other tiles. It moves only bags, and leaves their events to the workers.
    pub(super) fn retile(&mut self, tiling: Tiling, slots: Slots, groups: Groups) {
        (self.tiling, self.slots, self.groups) = (tiling, slots, groups);
        self.loosen();
    }

    /// Makes all events loose, and gives `tiling` empty tiles.
    fn loosen(&mut self) {
        for tile in self.tiles.drain(..) {
            let bags = tile.wheel.into_bags().chain(tile.mail);
            self.loose.bags.extend(bags.filter(|bag| !bag.is_empty()));
        }
        self.tiles.resize_with(self.tiling.addresses(), || Tile {
            collected: 0,
            holder: u16::MAX,
            mail: Vec::new(),
            wheel: Wheel::default(),
        });
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    fn bags(&self) -> impl Iterator<Item = &Bag<E>> {
        (self.tiles.iter().flat_map(Tile::bags)).chain(&self.loose.bags)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Event<E>> {
        let mut slices = self.bags().flat_map(Bag::slices);
        let slices: Box<dyn Iterator<Item = _>> =
            Box::new(std::iter::from_fn(move || slices.next()));
        slices.flatten().chain(self.loose.unbagged())
    }

    /// Drops the tiles with their events. It is of no use afterwards.
    pub(crate) fn clear(&mut self, helpers: Helpers<'_>)
    where
        E: Send,
    {
        helpers.drop_all(&mut self.tiles);
    }

    /// Copies of all events, in pieces.
    pub(crate) fn copies(&mut self, helpers: Helpers<'_>) -> Vec<Vec<Event<E>>>
    where
        E: Clone + Send,
    {
        let copy = |bags: Vec<&Bag<E>>| {
            let mut events = Vec::with_capacity(bags.iter().map(|bag| bag.len()).sum());
            let slices = bags.into_iter().flat_map(Bag::slices);
            slices.for_each(|slice| events.extend_from_slice(slice));
            events
        };
        let mut copies = helpers.map_pieces(&mut self.tiles, |_, tiles| {
            copy(tiles.iter().flat_map(Tile::bags).collect())
        });
        copies.push(copy(self.loose.bags.iter().collect()));
        copies.push(self.loose.unbagged().cloned().collect());
        copies
    }

    pub(crate) fn least(&self) -> Key {
        let loose = self.loose.unbagged().map(|event| event.key);
        loose.fold(
            survey::least(&|visit| self.bags().for_each(|bag| visit(bag))),
            Key::min,
        )
    }

    pub(crate) fn push(&mut self, event: Event<E>) {
        self.loose.later.push(event);
        self.len += 1;
    }

    pub(crate) fn into_vec(mut self) -> Vec<Event<E>> {
        let mut events = self.start_emptying();
        for bag in self.loose.bags.drain(..) {
            sync::count(Work::Item, bag.len());
            bag.empty_into(&mut events, None);
        }
        events
    }

    /// Takes all events, as [`into_vec`](Self::into_vec) does but with help.
    pub(crate) fn collect(&mut self, helpers: Helpers<'_>) -> Vec<Event<E>>
    where
        E: Send,
    {
        let (helpers, mut events) = (helpers.for_items(self.len), self.start_emptying());
        let (mut len, mut room) = (events.len(), events.spare_capacity_mut());
        let places = self.loose.bags.drain(..).map(|bag| {
            len += bag.len();
            let place = room.split_off_mut(..bag.len());
            (bag, place.expect("there is room for all events"))
        });
        let fill = |(bag, mut place): (Bag<E>, &mut [MaybeUninit<Event<E>>])| {
            sync::count(Work::Item, bag.len());
            for events in std::mem::ManuallyDrop::new(bag).slices() {
                let to = place
                    .split_off_mut(..events.len())
                    .expect("it fits the bag");
                // SAFETY: the lengths are equal, and the bag is not dropped, so the copy is a move.
                unsafe {
                    (to.as_mut_ptr()).copy_from_nonoverlapping(events.as_ptr().cast(), to.len())
                };
            }
        };
        helpers.map(places.collect(), fill);
        // SAFETY: the places lie side by side after the first events, and each has been filled.
        unsafe { events.set_len(len) };
        events
    }

    /// Makes all bags loose. Returns the other events, with room for those in the bags.
    fn start_emptying(&mut self) -> Vec<Event<E>> {
        let mut events = self.loose.take_unbagged();
        events.reserve_exact(std::mem::take(&mut self.len) - events.len());
        prefer_huge_pages(&mut events);
        self.loosen();
        events
    }

    /// Lends the tiles to the `workers` of one leg.
    pub(super) fn share<R>(
        &mut self,
        workers: usize,
        leg: impl FnOnce(&SharedTiles<'_, E>) -> R,
    ) -> R {
        let shared = SharedTiles {
            post: Post::new(workers, self.tiles.len()),
            tiles: self.tiles.drain(..).map(SpinLock::new).collect(),
            loose: SpinLock::new(std::mem::take(&mut self.loose)),
            tiling: &self.tiling,
            slots: self.slots,
            store: &self.store,
        };
        let result = leg(&shared);
        for (address, tile) in shared.tiles.into_iter().enumerate() {
            let mut tile = tile.into_inner();
            let collected = std::mem::take(&mut tile.collected);
            // After a panic, some workers may have ended a round in which nobody got to this tile.
            for round in collected + 1..=collected + 2 {
                // SAFETY: no worker is left, and these rounds have not been collected.
                unsafe { shared.post.collect((address, round), 0, &mut tile.mail) };
            }
            self.tiles.push(tile);
        }
        self.loose = shared.loose.into_inner();
        self.loose.later.shrink_to_fit();
        result
    }
}

pub(super) struct SharedTiles<'a, E> {
    /// Whoever holds one of these locks has the tile's LPs too. Nobody waits for it: the roster gives
    /// a tile to one worker in each window.
    pub(super) tiles: Vec<SpinLock<Tile<E>>>,
    pub(super) post: Post<E>,
    loose: SpinLock<Loose<E>>,
    pub(super) tiling: &'a Tiling,
    pub(super) slots: Slots,
    store: &'a Store,
}

impl<'a, E> SharedTiles<'a, E> {
    /// # Safety
    ///
    /// The bags that get these pages must come to lie in these tiles or be dropped before them, and
    /// the bags of these tiles must get no other pages.
    pub(super) unsafe fn pages(&self) -> Pages<'_, E> {
        // SAFETY: the store is from `Bag::<E>::store`, and the caller keeps the bags with it.
        unsafe { Pages::new(self.store) }
    }

    /// Puts loose events in `outbox` until none is left.
    ///
    /// # Safety
    ///
    /// `pages` must come from [`pages`](Self::pages) of these tiles.
    pub(super) unsafe fn deal(&self, outbox: &mut Outbox<'_, E>, pages: &mut Pages<'_, E>) {
        let keep = |event: Event<E>, pages: &mut Pages<'_, E>| {
            outbox.push(self.tiling.address(event.to), event, pages)
        };
        // SAFETY: all bags here have pages of `store`, and are dropped before `loose`. Only this uses it.
        unsafe { Loose::deal(&self.loose, pages, keep) }
    }

    /// The tiles with all mail up to `round`.
    ///
    /// # Safety
    ///
    /// All workers must have met since they posted that round, or it must be 0. The result must not be
    /// used after their next meeting.
    pub(super) unsafe fn after(&self, round: u64) -> Delivered<'_, 'a, E> {
        Delivered { all: self, round }
    }

    /// Tells virtual cores what has crossed with a stolen tile, in which so many `events` have run: its
    /// wheel, those events, and their LPs.
    #[inline(always)]
    pub(super) fn note_theft(&self, events: usize, lp_bytes: usize) {
        sync::crossing(size_of::<Tile<E>>());
        sync::crossing(events * size_of::<Event<E>>());
        sync::crossing(events.min(self.tiling.lps_per_tile()) * lp_bytes);
    }
}

/// See [`SharedTiles::after`].
pub(super) struct Delivered<'s, 'a, E> {
    pub(super) all: &'s SharedTiles<'a, E>,
    round: u64,
}

impl<'s, 'a, E> Delivered<'s, 'a, E> {
    /// Locks a tile. Returns as well how many events have just come to it from other workers than `me`.
    #[inline]
    pub(super) fn open(
        &self,
        address: usize,
        me: usize,
    ) -> (impl DerefMut<Target = Tile<E>> + use<'s, 'a, E>, usize) {
        let (mut tile, mut crossed) = (self.all.tiles[address].lock(), 0);
        if tile.collected < self.round {
            assert!(
                tile.collected + 1 == self.round,
                "mail has been passed over"
            );
            tile.collected = self.round;
            // SAFETY: `after` has the terms for the round, and it has not been collected here.
            crossed = unsafe { (self.all.post).collect((address, self.round), me, &mut tile.mail) };
        }
        (tile, crossed)
    }

    /// Calls `visit` with each bag of this process. It is for the time between two windows.
    pub(super) fn bags(&self) -> impl Bags {
        |visit: &mut dyn FnMut(&dyn Keys)| {
            for address in 0..self.all.tiling.tiles() {
                self.open(address, 0).0.bags().for_each(|bag| visit(bag));
            }
        }
    }
}
