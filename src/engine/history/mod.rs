//! The history of an LP under Time Warp: checkpoint, roll back, coast forward, collect fossils.
//! `share-everything` keeps one for each LP, since any of its workers may run any LP.

mod checkpoints;
mod tools;

use std::borrow::Borrow;

use self::checkpoints::Checkpoints;
use self::tools::Execution;
pub(super) use self::tools::{Ran, Tools};
use crate::memory::prefetch;
use crate::model::{Event, Key, Lp, Model};

struct Record<P> {
    execution: Execution<P>,
    /// The length of `History::sent` before it.
    first_sent: usize,
    /// Whether the LP was saved just before it.
    saved: bool,
}

impl<P> Record<P> {
    fn key(&self) -> Key {
        self.execution.event.key
    }
}

/// The executions of one LP that may still be undone, and those needed to coast forward to them.
/// `P` is the engine's wrapping of the model's event, and `H` its handle on one that was sent.
#[repr(align(64))]
pub(super) struct History<S, P, H> {
    /// The key of the last record, or `Key::MIN`.
    last: Key,
    /// The records since the last checkpoint, or `u16::MAX` if there is no record.
    unsaved: u16,
    /// Whether there is a last record, and it is counted.
    last_counted: bool,
    /// Above 1 if the state is huge.
    least_period: u8,
    /// In key order. The first is saved.
    records: Vec<Record<P>>,
    /// One for each of the `saved` records that are. The rest are spare, and lend their heap memory
    /// to later ones.
    checkpoints: Vec<Lp<S>>,
    saved: u32,
    sent: Vec<H>,
    /// The key of the last counted record that was collected.
    frontier: Key,
}

impl<S, P, H> Default for History<S, P, H> {
    fn default() -> Self {
        let (records, checkpoints, sent) = Default::default();
        Self {
            last: Key::MIN,
            unsaved: u16::MAX,
            last_counted: false,
            least_period: 0,
            saved: 0,
            records,
            checkpoints,
            sent,
            frontier: Key::MIN,
        }
    }
}

impl<S: Clone, P, H> History<S, P, H> {
    pub(super) fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    /// Whether an event with this key is a straggler.
    #[inline(always)]
    pub(super) fn has_reached(&self, key: Key) -> bool {
        key <= self.last && !self.is_empty()
    }

    /// The recorded event with this key.
    pub(super) fn find(&self, key: Key) -> Option<&P> {
        let place = self.records.binary_search_by_key(&key, Record::key).ok()?;
        Some(&self.records[place].execution.event.payload)
    }

    /// Starts loading the buffers that the next speculative event will write.
    #[inline(always)]
    pub(super) fn prefetch_buffers(&self) {
        prefetch(self.records.as_ptr());
        prefetch(self.records.as_ptr().wrapping_add(1));
        prefetch(self.checkpoints.as_ptr());
        prefetch(self.sent.as_ptr());
    }

    /// Runs an event, later than all recorded ones, so that it can be undone. Everything before
    /// `settled` is final. What the event sent is left in the executor, and the caller passes a
    /// handle on each to [`note_sent`](Self::note_sent).
    ///
    /// A stop or a fault cannot be acted on yet. After `Ran::Halts` the caller must roll the event
    /// back, and run it again when it is safe.
    #[inline(always)]
    pub(super) fn speculate<M>(
        &mut self,
        tools: &mut Tools<'_, '_, M>,
        lp: &mut Lp<S>,
        event: Event<P>,
        settled: Key,
    ) -> Ran
    where
        M: Model<State = S>,
        P: Borrow<M::Event>,
    {
        let saved = self.unsaved >= self.period(tools);

        if saved {
            self.collect(settled);
            match self.checkpoints.get_mut(self.saved as usize) {
                Some(spare) => tools.checkpoints.take(|| spare.clone_from(lp)),
                None => self.add_checkpoint(&mut tools.checkpoints, lp),
            }
            self.saved += 1;
            self.unsaved = 0;
        }
        let mut execution = Execution::new(event, false);
        let ran = tools.speculate::<Self, P>(lp, execution.event.key, &mut execution);
        self.record(execution, saved);
        ran
    }

    /// Runs a safe event, later than all recorded ones, which are then final too. It saves nothing.
    pub(super) fn run_safe<M>(
        &mut self,
        tools: &mut Tools<'_, '_, M>,
        lp: &mut Lp<S>,
        event: Event<P>,
    ) -> Ran
    where
        M: Model<State = S>,
        P: Borrow<M::Event>,
    {
        let payload = event.payload.borrow();
        let ran = tools.run_safe::<()>(lp, event.to, event.key, payload);
        // Recording it lets the last checkpoint serve the next speculative event as well.
        let replayable = ran != Ran::Halts && !tools.executor.model.irreversible(payload);
        if replayable && self.unsaved < self.period(tools) - 1 {
            self.record(Execution::new(event, ran == Ran::Done), false);
        } else {
            self.clear();
        }
        ran
    }

    #[cold]
    fn add_checkpoint(&mut self, timer: &mut Checkpoints, lp: &Lp<S>) {
        // Most LPs never need a second, and a state may be large.
        if self.checkpoints.is_empty() {
            self.checkpoints.reserve_exact(1);
        }
        self.least_period = timer.weigh(|| self.checkpoints.push(lp.clone()));
    }

    /// The events between two checkpoints.
    #[inline(always)]
    fn period<M: Model>(&self, tools: &Tools<'_, '_, M>) -> u16 {
        tools.checkpoints.period().max(self.least_period.into())
    }

    #[inline(always)]
    fn record(&mut self, execution: Execution<P>, saved: bool) {
        debug_assert!(!self.has_reached(execution.event.key) && (saved || !self.is_empty()));
        self.last = execution.event.key;
        self.last_counted = execution.counted;
        self.unsaved += 1;
        self.records.push(Record {
            execution,
            first_sent: self.sent.len(),
            saved,
        });
    }

    #[inline(always)]
    pub(super) fn note_sent(&mut self, handle: H) {
        self.sent.push(handle);
    }

    /// Undoes the executions from `key` on, latest first. Their events go to `requeue`, and the
    /// handles of what they sent to the end of `unsent`.
    #[inline(never)]
    pub(super) fn roll_back<M>(
        &mut self,
        tools: &mut Tools<'_, '_, M>,
        lp: &mut Lp<S>,
        key: Key,
        unsent: &mut Vec<H>,
        mut requeue: impl FnMut(Event<P>),
    ) where
        M: Model<State = S>,
        P: Borrow<M::Event>,
    {
        let kept = self.records.partition_point(|record| record.key() < key);
        let Some(first_undone) = self.records.get(kept) else {
            return;
        };
        let restores_directly = first_undone.saved;
        unsent.extend(self.sent.drain(first_undone.first_sent..));

        let before = tools.stats.rolled_back;
        for record in self.records.drain(kept..).rev() {
            self.saved -= u32::from(record.saved);
            requeue(tools.undo(record.execution));
        }
        tools.stats.rollbacks += 1;
        crate::timeline::rolled_back(tools.stats.rolled_back - before);

        let base = self.records.iter().rposition(|record| record.saved);
        self.last = self.records.last().map_or(Key::MIN, Record::key);
        self.last_counted = self
            .records
            .last()
            .is_some_and(|record| record.execution.counted);
        self.unsaved = base.map_or(u16::MAX, |base| (kept - base) as u16);
        match base.filter(|_| !restores_directly) {
            None => std::mem::swap(lp, &mut self.checkpoints[self.saved as usize]),
            Some(base) => {
                lp.clone_from(&self.checkpoints[self.saved as usize - 1]);
                self.records[base..]
                    .iter()
                    .for_each(|record| tools.coast(lp, &record.execution.event));
            }
        }
    }

    /// Drops fossils: records before `settled` that no later one needs in order to coast forward.
    /// The next record must be saved.
    #[inline(always)]
    fn collect(&mut self, settled: Key) {
        if self.last < settled {
            self.clear();
        } else if self.records.len() >= 4 && self.records[self.records.len() / 2].key() < settled {
            // Waiting for half to be fossils keeps the cost of shifting the rest constant.
            self.collect_some(settled);
        }
    }

    #[inline(never)]
    fn collect_some(&mut self, settled: Key) {
        let fossils = self
            .records
            .partition_point(|record| record.key() < settled);
        let base = self.records[..=fossils]
            .iter()
            .rposition(|record| record.saved)
            .unwrap_or(0);
        self.advance_frontier(base);
        let first_sent = self.records[base].first_sent;
        let checkpoints = self
            .records
            .drain(..base)
            .filter(|record| record.saved)
            .count();
        self.checkpoints[..self.saved as usize].rotate_left(checkpoints);
        self.saved -= checkpoints as u32;
        self.sent.drain(..first_sent);
        self.records
            .iter_mut()
            .for_each(|record| record.first_sent -= first_sent);
    }

    fn advance_frontier(&mut self, fossils: usize) {
        if let Some(record) = self.records[..fossils]
            .iter()
            .rfind(|record| record.execution.counted)
        {
            self.frontier = record.key();
        }
    }

    /// Drops all records, which are final.
    #[inline(always)]
    fn clear(&mut self) {
        if self.last_counted {
            self.frontier = self.last;
        } else {
            self.advance_frontier(self.records.len());
        }
        self.records.clear();
        self.sent.clear();
        (self.last, self.last_counted, self.unsaved, self.saved) = (Key::MIN, false, u16::MAX, 0);
    }

    /// Frees what a past burst of speculation left behind. An LP collects its own fossils only
    /// when it runs, so engines also call this on each LP in turn.
    pub(super) fn trim<M: Model>(&mut self, tools: &Tools<'_, '_, M>, settled: Key) {
        let usual = 4.max(2 * usize::from(self.period(tools)));
        if self.last < settled && (self.records.capacity() > usual || self.checkpoints.len() > 2) {
            self.clear();
            *self = Self {
                frontier: self.frontier,
                ..Self::default()
            };
        }
    }

    /// The key of the last counted event that was ever recorded and not undone.
    pub(super) fn into_frontier(mut self) -> Key {
        self.clear();
        self.frontier
    }
}
