//! The LPs and pending events that pass from engine to engine.

use super::dropping::{drop_with_help, with_helpers};
use super::helpers::Helpers;
use super::lps::{Lps, SharedLps};
use crate::engine::conservative::Tiles;
use crate::engine::partition::Split;
use crate::memory::prefer_huge_pages;
use crate::model::{Event, Key, Lp, Model};
use crate::queue::CalendarQueue;

pub(crate) struct World<M: Model> {
    /// The number of `lps[0]`: 0, except on an MPI rank, which holds a block of the LPs.
    pub(crate) first: u32,
    pub(crate) lps: Lps<M::State>,
    pub(crate) pending: Pending<M::Event>,
    /// The greatest key of a committed event, or `Key::MIN`.
    pub(crate) frontier: Key,
}

impl<M: Model> Drop for World<M> {
    fn drop(&mut self) {
        if !std::mem::needs_drop::<M::Event>() {
            return;
        }
        let len = self.pending.len();
        with_helpers::<M::Event, _>(|helpers| match &mut self.pending {
            Pending::Split(split) => split.clear(helpers.for_items(len)),
            Pending::Tiled(tiles) => tiles.clear(helpers.for_items(len)),
            Pending::Loose(events) => drop_with_help(events),
            Pending::Queued(queue) => drop_with_help(&mut std::mem::take(queue).into_most()),
        });
    }
}

impl<M: Model> World<M> {
    /// The number of LPs and pending events.
    #[cfg(feature = "mpi")]
    pub(crate) fn size(&self) -> usize {
        self.lps.len() + self.pending.len()
    }

    pub(crate) fn is_cancelled(&self, event: &Event<M::Event>) -> bool {
        self.lps[(event.to - self.first) as usize]
            .core
            .is_cancelled(event.to, event.key)
    }

    /// Whether any pending event will really run.
    pub(crate) fn has_live_events(&self) -> bool {
        self.pending.iter().any(|event| !self.is_cancelled(event))
    }

    /// Drops the cancelled timers at the front, and returns the least key that is left, or `Key::MAX`.
    /// If that takes a search, it drops only those that would make a level cut look ragged.
    pub(crate) fn skip_cancelled(&mut self, helpers: Option<Helpers<'_>>) -> Key {
        loop {
            let least = match (&mut self.pending, helpers) {
                (Pending::Loose(events), Some(helpers)) => {
                    let least = |_, events: &mut [Event<M::Event>]| least_of(events);
                    let leasts = helpers.for_items(events.len()).map_pieces(events, least);
                    leasts.into_iter().fold(Key::MAX, Key::min)
                }
                (pending, _) => pending.least(),
            };
            // A timer is for the LP that sent it.
            let (sender, index) = (least.sender(), least.sender().wrapping_sub(self.first));
            let is_unsorted = matches!(self.pending, Pending::Loose(_) | Pending::Tiled(_));
            let skips = least.origin().is_some()
                && (!is_unsorted || least < self.frontier)
                && (self.lps.get_mut(index as usize))
                    .is_some_and(|lp| lp.core.take_cancelled(sender, least));
            if !skips {
                return least;
            }
            self.pending.pop();
        }
    }

    /// Whether half or more of the pending events are cancelled timers.
    pub(crate) fn is_cluttered(&mut self, helpers: Helpers<'_>) -> bool {
        let count = |_, lps: &mut [Lp<M::State>]| -> usize {
            lps.iter().map(|lp| lp.core.cancelled_timers()).sum()
        };
        let counts = (helpers.for_items(self.lps.len())).map_pieces(&mut self.lps, count);
        2 * counts.into_iter().sum::<usize>() >= self.pending.len()
    }

    /// Removes cancelled timers, which otherwise stay queued until they are due.
    pub(crate) fn purge_cancelled(&mut self, helpers: Helpers<'_>) {
        let helpers = helpers.for_items(self.pending.len() + self.lps.len());
        let has_some =
            |_, lps: &mut [Lp<M::State>]| lps.iter().any(|lp| lp.core.cancelled_timers() > 0);
        if !helpers.map_pieces(&mut self.lps, has_some).contains(&true) {
            return;
        }
        let (lps, first) = (SharedLps::new(&mut self.lps), self.first);
        let is_cancelled = |event: &Event<M::Event>| {
            // SAFETY: no LP is lent while this closure lives.
            event.key.sender() == event.to
                && unsafe { lps.core(event.to - first) }.is_cancelled(event.to, event.key)
        };
        if let Pending::Split(split) = &mut self.pending {
            split.purge(helpers, is_cancelled);
        } else {
            let events = self.pending.take_with(helpers);
            self.pending = Pending::Loose(helpers.retain(events, |event| !is_cancelled(event)));
        }
        helpers.map_pieces(&mut self.lps, |_, lps| {
            (lps.iter_mut()).for_each(|lp| drop(lp.core.take_all_cancelled()));
        });
    }
}

fn least_of<E>(events: &[Event<E>]) -> Key {
    events.iter().min().map_or(Key::MAX, |event| event.key)
}

/// The pending events, in the form that the last engine left them in. Short runs in a row on one
/// engine then pay for no conversion.
pub(crate) enum Pending<E> {
    Loose(Vec<Event<E>>),
    Queued(CalendarQueue<Event<E>>),
    Split(Split<E>),
    Tiled(Tiles<E>),
}

impl<E> Pending<E> {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Loose(events) => events.len(),
            Self::Queued(queue) => queue.len(),
            Self::Split(split) => split.len(),
            Self::Tiled(tiles) => tiles.len(),
        }
    }

    #[inline(never)]
    pub(crate) fn iter(&self) -> Box<dyn Iterator<Item = &Event<E>> + '_> {
        // Boxed as they are, all their other methods would be compiled for every model too.
        fn boxed<'a, T>(
            mut items: impl Iterator<Item = T> + 'a,
        ) -> Box<dyn Iterator<Item = T> + 'a> {
            Box::new(std::iter::from_fn(move || items.next()))
        }
        match self {
            Self::Loose(events) => boxed(events.iter()),
            Self::Queued(queue) => boxed(queue.iter()),
            Self::Split(split) => boxed(split.iter()),
            Self::Tiled(tiles) => boxed(tiles.iter()),
        }
    }

    /// Copies of all events, in no order.
    #[inline(never)]
    pub(crate) fn to_vec(&self) -> Vec<Event<E>>
    where
        E: Clone,
    {
        let mut events = Vec::with_capacity(self.len());
        prefer_huge_pages(&mut events);
        events.extend(self.iter().cloned());
        events
    }

    /// The same in pieces, with help if there are many.
    pub(crate) fn copies(&mut self, helpers: Helpers<'_>) -> Vec<Vec<Event<E>>>
    where
        E: Clone + Send,
    {
        let helpers = helpers.for_items(self.len());
        if let Self::Tiled(tiles) = self {
            return tiles.copies(helpers);
        }
        let mut events = self.take_with(helpers);
        let copies = helpers.map_pieces(&mut events, |_, events| events.to_vec());
        *self = Self::Loose(events);
        copies
    }

    /// The least key, or `Key::MAX`.
    #[inline(never)]
    pub(crate) fn least(&mut self) -> Key {
        match self {
            Self::Loose(events) => least_of(events),
            Self::Queued(queue) => queue.peek().map_or(Key::MAX, |event| event.key),
            Self::Split(split) => split.least(),
            Self::Tiled(tiles) => tiles.least(),
        }
    }

    /// Adds an event between runs in one process.
    pub(crate) fn push(&mut self, event: Event<E>) {
        match self {
            Self::Loose(events) => events.push(event),
            Self::Queued(queue) => queue.push(event),
            Self::Split(split) => split.push(event),
            Self::Tiled(tiles) => tiles.push(event),
        }
    }

    /// Puts unsorted events in a queue, so that finding the least takes no search.
    pub(crate) fn order(&mut self) {
        if matches!(self, Self::Loose(_) | Self::Tiled(_)) {
            *self = Self::Queued(self.take_queue());
        }
    }

    /// Takes the least event.
    pub(crate) fn pop(&mut self) -> Option<Event<E>> {
        self.order();
        match self {
            Self::Loose(_) | Self::Tiled(_) => unreachable!("they have just been queued"),
            Self::Queued(queue) => queue.pop(),
            Self::Split(split) => split.pop(),
        }
    }

    #[inline(never)]
    pub(crate) fn take(&mut self) -> Vec<Event<E>> {
        match std::mem::replace(self, Self::Loose(Vec::new())) {
            Self::Loose(events) => events,
            Self::Queued(queue) => queue.into_vec(),
            Self::Split(split) => split.into_vec(),
            Self::Tiled(tiles) => tiles.into_vec(),
        }
    }

    /// [`take`](Self::take), with help if there are many.
    pub(crate) fn take_with(&mut self, helpers: Helpers<'_>) -> Vec<Event<E>>
    where
        E: Send,
    {
        let events = match self {
            Self::Split(split) => split.collect(helpers),
            Self::Tiled(tiles) => tiles.collect(helpers),
            _ => return self.take(),
        };
        *self = Self::Loose(Vec::new());
        events
    }

    #[inline(never)]
    pub(crate) fn take_queue(&mut self) -> CalendarQueue<Event<E>> {
        match std::mem::replace(self, Self::Loose(Vec::new())) {
            Self::Queued(queue) => queue,
            mut other => other.take().into(),
        }
    }
}
