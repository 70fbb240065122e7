//! The executions of one worker that may be undone, in the order in which they ran.
//!
//! The journal is a series of *volumes*. An LP is saved at its first entry in a volume and then once
//! a period, so a volume needs no other and is dropped as a whole when all its entries are final.
//! Cheap states get short volumes, which stay in the cache, and a period of 1. Dear ones get volumes
//! in which each LP runs many times. Nothing else tells the two apart.

use std::collections::VecDeque;

use super::index::Index;
use super::saving::{SHORT_VOLUME, Saving};
use super::volume::{Entry, Links, NOT_SAVED, Volume};
use crate::engine::partition::{Address, Share};
use crate::memory::prefetch;
use crate::model::{Event, Key, Lp, Model};

/// The slots of the index, unless the model has fewer LPs: several for each entry of a usual window.
const LEAST_SLOTS: usize = 2048;
/// How many entries ahead their memory is fetched.
const AHEAD: usize = 8;
/// In place of the destination of a send, it marks a timer that the execution has cancelled.
pub(super) const CANCELLED: u32 = u32::MAX;

/// An entry is named by its *place*, which counts all entries that were ever written.
pub(super) struct Journal<S, E> {
    open: Volume<S, E>,
    /// Oldest first. Each has an entry that is not settled.
    closed: VecDeque<Volume<S, E>>,
    spares: Vec<Volume<S, E>>,
    /// All entries before this place are final or undone.
    settled: u64,
    /// The executions from there on that have not been undone.
    pub(super) standing: u64,
    /// What the entries from `settled` on have sent or cancelled, and the number of the first of those.
    sent: VecDeque<Address>,
    first_sent: u32,
    index: Index,
    saving: Saving,
    /// The executions that memory allows for a volume, and beyond GVT.
    pub(super) limit: u32,
    lp_count: usize,
}

impl<S: Clone, E> Journal<S, E> {
    pub(super) fn new(lp_count: usize) -> Self {
        Self {
            open: Volume::new(),
            closed: VecDeque::new(),
            spares: Vec::new(),
            settled: 1,
            standing: 0,
            sent: VecDeque::new(),
            first_sent: 0,
            index: Index::new(lp_count.min(LEAST_SLOTS)),
            saving: Saving::new(),
            limit: u32::MAX,
            lp_count,
        }
    }

    /// The executions of an LP that share a checkpoint.
    pub(super) fn period(&self) -> u32 {
        self.saving.period
    }

    /// The entries from the first that is not settled on.
    pub(super) fn tail(&self) -> u64 {
        self.open.end() - self.settled
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, lp: u32) {
        self.index.prefetch(lp);
    }

    /// False if an event with this key is surely no straggler.
    #[inline(always)]
    pub(super) fn may_have_reached(&self, lp: u32, key: Key) -> bool {
        key.time() <= self.index.slot(lp).time
    }

    /// Prepares for an execution, and saves the LP if need be. If the execution is to be written,
    /// this returns what [`end`](Self::end) needs.
    #[inline(always)]
    pub(super) fn begin<M: Model<State = S>>(
        &mut self,
        share: &mut Share<'_, '_, M>,
        lp: u32,
        key: Key,
        safe: bool,
        irreversible: bool,
    ) -> Option<Links> {
        self.make_room(share);
        let slot = self.index.slot_mut(lp);
        let leans = slot.credit_of(lp, self.open.first) > 0;
        if irreversible && leans {
            slot.credit = 0;
        }
        if irreversible || (safe && !leans) {
            return None;
        }
        let credit = if leans {
            slot.credit
        } else {
            self.saving.period
        };
        Some(Links {
            back: slot.link(self.open.end(), lp, key.time(), credit - 1),
            saved: if leans {
                NOT_SAVED
            } else {
                self.save(share, lp)
            },
            sent: self.next_sent(),
        })
    }

    /// Writes an entry for a cancelled timer that has come up. It changes no state, so none is saved.
    #[inline(always)]
    pub(super) fn note_cancelled<M: Model>(&mut self, share: &Share<'_, '_, M>, timer: Event<E>) {
        self.make_room(share);
        let slot = self.index.slot_mut(timer.to);
        let credit = slot.credit_of(timer.to, self.open.first);
        let links = Links {
            back: slot.link(self.open.end(), timer.to, timer.key.time(), credit),
            saved: NOT_SAVED,
            sent: self.next_sent(),
        };
        self.end(links, timer, false, false);
    }

    #[inline(always)]
    fn make_room<M: Model>(&mut self, share: &Share<'_, '_, M>) {
        if self.open.entries.len() >= self.saving.volume.min(self.limit as usize) {
            self.turn_volume(share.usual_lps());
        }
    }

    #[inline(always)]
    fn next_sent(&self) -> u32 {
        self.first_sent.wrapping_add(self.sent.len() as u32)
    }

    #[inline(always)]
    fn save<M: Model<State = S>>(&mut self, share: &mut Share<'_, '_, M>, lp: u32) -> u32 {
        let (state, place) = (share.lps.get(lp), self.open.saves);
        Lp::prefetch(self.open.saved.as_ptr().wrapping_add(place + 2));
        match self.open.saved.get_mut(place) {
            Some(old) => old.checkpoint_from(state),
            None => Self::save_anew(&mut self.open.saved, state),
        }
        self.open.saves += 1;
        if self.saving.is_due() {
            self.fit(share, lp);
        }
        place as u32
    }

    #[inline(never)]
    fn save_anew(saved: &mut Vec<Lp<S>>, state: &Lp<S>) {
        saved.push(state.checkpoint());
    }

    #[cold]
    fn fit<M: Model<State = S>>(&mut self, share: &mut Share<'_, '_, M>, lp: u32) {
        let costs = (
            share.usual_lps(),
            share.measures.sampler.mean_seconds(),
            &share.stats,
        );
        let state = &*share.lps.get(lp);
        let copy = || drop(std::hint::black_box(state.checkpoint()));
        self.saving.fit(&copy, &mut share.measures.saving, costs);
    }

    #[inline(always)]
    pub(super) fn note_sent(&mut self, key: Key, to: u32) {
        self.sent.push_back(Event {
            key,
            to,
            payload: (),
        });
    }

    #[inline(always)]
    pub(super) fn end(&mut self, links: Links, event: Event<E>, counted: bool, held: bool) {
        // A long volume has left the cache, and a store that misses holds up all later ones.
        let entries = &self.open.entries;
        prefetch(entries.as_ptr().wrapping_add(entries.len() + AHEAD));
        self.standing += u64::from(counted);
        self.open.entries.push(Entry {
            event,
            links,
            counted,
            held,
            undone: false,
        });
    }

    #[cold]
    fn turn_volume(&mut self, usual_lps: usize) {
        let mut next = self.spares.pop().unwrap_or_else(Volume::new);
        next.first = self.open.end();
        self.closed
            .push_back(std::mem::replace(&mut self.open, next));
        // An LP that has to share its slot loses its checkpoint to the other.
        let slots = self.lp_count.min(4 * usual_lps);
        if self.saving.volume > SHORT_VOLUME && self.index.len() < slots {
            self.index = Index::new(slots);
            for volume in &mut self.closed {
                for (place, entry) in (volume.first..).zip(&mut volume.entries) {
                    let (lp, time) = (entry.event.to, entry.event.key.time());
                    entry.links.back = self.index.slot_mut(lp).link(place, lp, time, 0);
                }
            }
        }
    }

    /// Takes note that all executions before `bound` are final, and raises `frontier` to them.
    /// Returns the oldest entry that is not.
    pub(super) fn settle(&mut self, bound: Key, frontier: &mut Key) -> Option<Address> {
        loop {
            let volume = self.closed.front().unwrap_or(&self.open);
            let entries = &volume.entries[(self.settled - volume.first) as usize..];
            let stays = |entry: &Entry<E>| entry.event.key >= bound && !entry.undone;
            let count = entries.iter().position(stays).unwrap_or(entries.len());
            let (mut greatest, mut executions) = (*frontier, 0);
            // From the back, the keys nearly always fall, which is easy to predict.
            for entry in entries[..count].iter().rev() {
                let stands = entry.counted & !entry.undone;
                executions += u64::from(stands);
                if entry.event.key > greatest && stands {
                    greatest = entry.event.key;
                }
            }
            (self.settled, *frontier) = (self.settled + count as u64, greatest);
            self.standing -= executions;
            if let Some(Entry { event, links, .. }) = entries.get(count) {
                let spent = links.sent.wrapping_sub(self.first_sent);
                self.sent.drain(..spent as usize);
                self.first_sent = links.sent;
                return Some(Event {
                    key: event.key,
                    to: event.to,
                    payload: (),
                });
            }
            let Some(mut spent) = self.closed.pop_front() else {
                self.sent.clear();
                return None;
            };
            let keeps = if self.saving.keeps_spares {
                spent.saves
            } else {
                0
            };
            spent.saved.truncate(keeps);
            spent.entries.clear();
            spent.saves = 0;
            self.spares.push(spent);
        }
    }

    /// The position in `closed` of the volume with this place, or its length for the open one.
    fn locate(&self, place: u64) -> usize {
        if place >= self.open.first {
            return self.closed.len();
        }
        self.closed.partition_point(|volume| volume.end() <= place)
    }

    fn volume_mut(&mut self, place: u64) -> (&mut Volume<S, E>, usize) {
        let position = self.locate(place);
        let volume = self.closed.get_mut(position).unwrap_or(&mut self.open);
        let offset = (place - volume.first) as usize;
        (volume, offset)
    }

    pub(super) fn entry(&self, place: u64) -> &Entry<E> {
        let volume = self.closed.get(self.locate(place)).unwrap_or(&self.open);
        &volume.entries[(place - volume.first) as usize]
    }

    /// The first standing entry of `lp` on the chain from `place`, if it is not before `oldest`.
    fn find(&self, mut place: u64, lp: u32, oldest: u64) -> Option<u64> {
        while place >= oldest {
            let entry = self.entry(place);
            if entry.event.to == lp && !entry.undone {
                return Some(place);
            }
            place -= u64::from(entry.links.back);
        }
        None
    }

    /// The last execution of `lp`, unless it is settled.
    pub(super) fn last_of(&self, lp: u32) -> Option<u64> {
        self.find(self.index.slot(lp).latest, lp, self.settled)
    }

    /// The execution of `lp` before the one at `place`, unless it is settled.
    pub(super) fn before(&self, place: u64, lp: u32) -> Option<u64> {
        self.find(
            place - u64::from(self.entry(place).links.back),
            lp,
            self.settled,
        )
    }

    /// The execution of `lp` before one that has no checkpoint of its own. It is in the same volume,
    /// and was the latest of their slot.
    pub(super) fn leans_on(&self, place: u64, lp: u32) -> u64 {
        let earlier = place - u64::from(self.entry(place).links.back);
        let oldest = self.closed.front().unwrap_or(&self.open).first;
        self.find(earlier, lp, oldest)
            .expect("a volume has a checkpoint for each of its LPs")
    }

    /// Whether `lp` has run the event with this key.
    pub(super) fn holds(&self, lp: u32, key: Key) -> bool {
        let last = self
            .may_have_reached(lp, key)
            .then(|| self.last_of(lp))
            .flatten();
        let places = std::iter::successors(last, |&place| self.before(place, lp));
        let mut keys = places.map(|place| self.entry(place).event.key);
        keys.find(|&ran| ran <= key) == Some(key)
    }

    /// Marks an entry as undone, and adds what it sent or cancelled to `unsent`.
    pub(super) fn strike_out(&mut self, place: u64, unsent: &mut Vec<Address>) -> &Entry<E> {
        let start_of = |place| {
            let entry = (place < self.open.end()).then(|| self.entry(place));
            entry.map_or(self.sent.len(), |entry| {
                entry.links.sent.wrapping_sub(self.first_sent) as usize
            })
        };
        unsent.extend(
            self.sent
                .range(start_of(place)..start_of(place + 1))
                .cloned(),
        );
        self.standing -= u64::from(self.entry(place).counted);
        let (volume, offset) = self.volume_mut(place);
        let entry = &mut volume.entries[offset];
        entry.undone = true;
        entry
    }

    /// The LP as it was just before the entry at `place`, if it was saved then.
    pub(super) fn checkpoint(&mut self, place: u64) -> Option<&mut Lp<S>> {
        let (volume, offset) = self.volume_mut(place);
        volume
            .saved
            .get_mut(volume.entries[offset].links.saved as usize)
    }

    /// After a rollback of `lp`: makes its next entry save it, and takes the undone entries off the
    /// head of its chain, where every later event would have to pass them.
    pub(super) fn unlink_undone(&mut self, lp: u32) {
        let mut latest = self.index.slot(lp).latest;
        while latest >= self.settled && self.entry(latest).undone {
            latest -= u64::from(self.entry(latest).links.back);
        }
        let slot = self.index.slot_mut(lp);
        (slot.latest, slot.credit) = (latest, 0);
    }

    #[cfg(all(test, not(loom)))]
    pub(super) fn chain_starts_undone(&self, lp: u32) -> bool {
        let latest = self.index.slot(lp).latest;
        latest >= self.settled && self.entry(latest).undone
    }
}
