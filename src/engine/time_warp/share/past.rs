//! What a share can still undo. Executions go to one journal until states prove dear to save,
//! and from then on to a history for each LP. So an LP's executions in the journal precede those in
//! its history.

use super::super::message::{Flagged, Queued, Sent};
use crate::engine::history::{History, Journal, Ran, Tools};
use crate::memory::prefetch;
use crate::model::{Event, Key, Lp, Model};

/// Histories that are checked for spare memory in each round.
const TRIMS_PER_ROUND: usize = 4;

type LpHistory<'f, M> = History<<M as Model>::State, Flagged<'f, <M as Model>::Event>, Sent<'f>>;

/// An LP is named by its `index` in the share.
pub(super) struct Past<'f, M: Model> {
    /// The share's LPs, by their numbers in the model.
    lps: std::ops::Range<u32>,
    journal: Journal<M::State, Flagged<'f, M::Event>, Sent<'f>>,
    /// Empty while the journal is written.
    histories: Vec<LpHistory<'f, M>>,
    next_to_trim: usize,
}

impl<'f, M: Model> Past<'f, M> {
    pub(super) fn new(lps: std::ops::Range<u32>) -> Self {
        Self {
            journal: Journal::new(lps.len()),
            lps,
            histories: Vec::new(),
            next_to_trim: 0,
        }
    }

    #[inline(always)]
    fn number(&self, index: usize) -> u32 {
        self.lps.start + index as u32
    }

    /// Whether an event with this key is a straggler.
    #[inline(always)]
    pub(super) fn has_reached(&self, index: usize, key: Key) -> bool {
        self.journal.has_reached(index, self.number(index), key)
            || self
                .histories
                .get(index)
                .is_some_and(|history| history.has_reached(key))
    }

    /// Whether a safe event has to go through [`run_safe`](Self::run_safe).
    #[inline(always)]
    pub(super) fn has_history(&self, index: usize) -> bool {
        self.histories
            .get(index)
            .is_some_and(|history| !history.is_empty())
    }

    /// The executed event with this key.
    pub(super) fn find(&self, index: usize, key: Key) -> Option<&Flagged<'f, M::Event>> {
        let recorded = self
            .histories
            .get(index)
            .and_then(|history| history.find(key));
        recorded.or_else(|| self.journal.find(index, self.number(index), key))
    }

    /// Starts loading what a speculative event will need first.
    #[inline(always)]
    pub(super) fn prefetch(&self, index: usize) {
        self.journal.prefetch_link(index);
        if let Some(history) = self.histories.get(index) {
            prefetch(history);
            prefetch(std::ptr::from_ref(history).wrapping_byte_add(64));
        }
    }

    /// See [`History::run_safe`]. It takes the event in parts, so that the caller can keep it in
    /// registers.
    #[inline(never)]
    pub(super) fn run_safe(
        &mut self,
        tools: &mut Tools<'_, '_, M>,
        index: usize,
        lp: &mut Lp<M::State>,
        key: Key,
        payload: Flagged<'f, M::Event>,
    ) -> Ran {
        let to = self.number(index);
        self.histories[index].run_safe(tools, lp, Event { key, to, payload })
    }

    /// See [`History::speculate`].
    #[inline(always)]
    pub(super) fn speculate(
        &mut self,
        tools: &mut Tools<'_, '_, M>,
        index: usize,
        lp: &mut Lp<M::State>,
        event: Queued<'f, M::Event>,
        settled: Key,
    ) -> Ran {
        if tools.saving_is_dear() {
            self.speculate_on_history(tools, index, lp, event.key, event.payload, settled)
        } else {
            self.journal.speculate(tools, index, lp, event, settled)
        }
    }

    #[inline(never)]
    fn speculate_on_history(
        &mut self,
        tools: &mut Tools<'_, '_, M>,
        index: usize,
        lp: &mut Lp<M::State>,
        key: Key,
        payload: Flagged<'f, M::Event>,
        settled: Key,
    ) -> Ran {
        self.histories.resize_with(self.lps.len(), History::default);
        let to = self.number(index);
        self.histories[index].speculate(tools, lp, Event { key, to, payload }, settled)
    }

    /// Adds to what the last speculative event has sent.
    #[inline(always)]
    pub(super) fn note_sent(&mut self, index: usize, sent: Sent<'f>) {
        match self.histories.get_mut(index) {
            Some(history) => history.note_sent(sent),
            None => self.journal.note_sent(sent),
        }
    }

    /// See [`History::roll_back`].
    pub(super) fn roll_back(
        &mut self,
        tools: &mut Tools<'_, '_, M>,
        index: usize,
        lp: &mut Lp<M::State>,
        key: Key,
        unsent: &mut Vec<Sent<'f>>,
        mut requeue: impl FnMut(Queued<'f, M::Event>),
    ) {
        match self
            .histories
            .get_mut(index)
            .filter(|history| history.has_reached(key))
        {
            Some(history) => history.roll_back(tools, lp, key, unsent, &mut requeue),
            None => tools.stats.rollbacks += 1,
        }
        while self.journal.has_reached(index, self.number(index), key) {
            requeue(self.journal.undo_last(tools, index, lp, unsent));
        }
    }

    /// The LPs that have an execution from `key` on. One may come more than once.
    pub(super) fn lps_from(&self, key: Key) -> Vec<usize> {
        let journalled = self
            .journal
            .lps_from(key)
            .map(|lp| (lp - self.lps.start) as usize);
        (0..self.histories.len())
            .filter(|&index| self.histories[index].has_reached(key))
            .chain(journalled)
            .collect()
    }

    /// Called once a round.
    pub(super) fn trim(&mut self, tools: &Tools<'_, '_, M>, gvt: Key) {
        for _ in 0..TRIMS_PER_ROUND.min(self.histories.len()) {
            self.next_to_trim = (self.next_to_trim + 1) % self.histories.len();
            self.histories[self.next_to_trim].trim(tools, gvt);
        }
    }

    /// The greatest key of a counted execution that was kept here and not undone.
    pub(super) fn into_frontier(self) -> Key {
        let frontiers = self.histories.into_iter().map(History::into_frontier);
        frontiers.fold(self.journal.frontier(), Key::max)
    }
}
