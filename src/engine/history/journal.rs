//! The undoable executions of all of one worker's LPs, for states that are cheap to save.
//!
//! A [`History`](super::History) for each LP spreads an event's undo work over several buffers
//! that have gone cold since the LP last ran. Here each execution fills the next free page of one
//! small ring, with a whole copy of its LP, so there is no coasting forward and nothing to collect.

use std::borrow::Borrow;

use super::tools::{Execution, Ran, Tools};
use crate::memory::prefetch;
use crate::model::{Event, Key, Lp, Model, Time};

const SHORTEST_LAP: usize = 64;
/// The link of an LP that has not been written yet.
const NOWHERE: usize = usize::MAX;
/// The room for sends that a page keeps when it is used again.
const USUAL_SENDS: usize = 16;
/// A whole page, where states and events are small.
const PREFETCHED_LINES: usize = 3;

struct Page<S, P, H> {
    /// The LP as it was before the execution.
    before: Lp<S>,
    /// `None` once it is undone.
    execution: Option<Execution<P>>,
    /// Where the LP's previous execution was written.
    previous: usize,
    /// Handles on what it sent. The first is kept apart, as most events send no more.
    first_sent: Option<H>,
    more_sent: Vec<H>,
}

impl<S: Clone, P, H> Page<S, P, H> {
    #[inline(always)]
    fn save(&mut self, lp: &Lp<S>) {
        self.before.core.assign(&lp.core);
        // `clone_from` would leave every page with the heap memory of the largest state.
        self.before.state = lp.state.clone();
    }
}

/// `P` and `H` are as for `History`.
///
/// A page is overwritten only when its execution is final or undone, and links to it are left
/// dangling. A link is sound if the page holds an execution of the same LP with a lower key:
/// whatever that LP has written since, and not undone, has a higher one.
pub(crate) struct Journal<S, P, H> {
    pages: Vec<Page<S, P, H>>,
    /// For each LP, where its last execution was written.
    latest: Vec<usize>,
    /// The greatest time that was ever written.
    reached: Time,
    /// The page that was written last.
    cursor: usize,
    /// The pages that the cursor goes round, and how many of them it has found in use on this lap.
    lap: usize,
    in_use: usize,
    /// The greatest key of a counted execution that was overwritten.
    frontier: Key,
}

impl<S: Clone, P, H> Journal<S, P, H> {
    pub(crate) fn new(lps: usize) -> Self {
        Self {
            pages: Vec::new(),
            latest: vec![NOWHERE; lps],
            reached: Time::NEG_INFINITY,
            cursor: SHORTEST_LAP - 1,
            lap: SHORTEST_LAP,
            in_use: 0,
            frontier: Key::MIN,
        }
    }

    /// The event on a page, if it is one of LP `to`.
    #[inline]
    fn event(&self, page: usize, to: u32) -> Option<&Event<P>> {
        let execution = self.pages.get(page)?.execution.as_ref()?;
        Some(&execution.event).filter(|event| event.to == to)
    }

    /// Whether an event with this key is a straggler. The LP is `to`, and this worker's `index`th.
    #[inline(always)]
    pub(crate) fn has_reached(&self, index: usize, to: u32, key: Key) -> bool {
        key.time() <= self.reached
            && self
                .event(self.latest[index], to)
                .is_some_and(|last| key <= last.key)
    }

    /// The LP's event with this key.
    pub(crate) fn find(&self, index: usize, to: u32, key: Key) -> Option<&P> {
        let (mut page, mut later) = (self.latest[index], Key::MAX);
        while later > key {
            let event = self.event(page, to).filter(|event| event.key < later)?;
            if event.key == key {
                return Some(&event.payload);
            }
            (page, later) = (self.pages[page].previous, event.key);
        }
        None
    }

    #[inline(always)]
    pub(crate) fn prefetch_link(&self, index: usize) {
        prefetch(self.latest.as_ptr().wrapping_add(index));
    }

    /// As [`History::speculate`](super::History::speculate).
    #[inline(always)]
    pub(crate) fn speculate<M>(
        &mut self,
        tools: &mut Tools<'_, '_, M>,
        index: usize,
        lp: &mut Lp<S>,
        event: Event<P>,
        settled: Key,
    ) -> Ran
    where
        M: Model<State = S>,
        P: Borrow<M::Event>,
    {
        self.turn_page(settled);
        self.reached = self.reached.max(event.key.time());
        if self.cursor == self.pages.len() {
            self.add_page(lp);
        }
        let page = &mut self.pages[self.cursor];
        let soon = std::ptr::from_ref(page).wrapping_add(2);
        (0..PREFETCHED_LINES).for_each(|line| prefetch(soon.wrapping_byte_add(64 * line)));
        page.previous = std::mem::replace(&mut self.latest[index], self.cursor);
        if page.previous == NOWHERE {
            tools.checkpoints.weigh(|| page.save(lp));
        } else {
            tools.checkpoints.take(
                #[inline(always)]
                || page.save(lp),
            );
        }
        page.first_sent = None;
        if page.more_sent.capacity() > 0 {
            page.more_sent.clear();
            page.more_sent.shrink_to(USUAL_SENDS);
        }
        let key = event.key;
        let execution = page.execution.insert(Execution::new(event, false));
        tools.speculate::<Self, P>(lp, key, execution)
    }

    /// Moves the cursor to a page that is free, or to where one is to be added.
    #[inline(always)]
    fn turn_page(&mut self, settled: Key) {
        loop {
            self.cursor += 1;
            if self.cursor == self.lap {
                self.end_lap();
            }
            let Some(old) = self
                .pages
                .get(self.cursor)
                .and_then(|page| page.execution.as_ref())
            else {
                return;
            };
            if old.event.key < settled {
                if old.counted {
                    self.frontier.raise_to(old.event.key);
                }
                return;
            }
            self.in_use += 1;
        }
    }

    /// Fits the lap to the executions that are not final: short, so that it stays in the cache, but
    /// with few pages to pass over.
    #[cold]
    fn end_lap(&mut self) {
        let in_use = std::mem::take(&mut self.in_use);
        if in_use > self.lap / 2 {
            self.lap += self.lap / 4;
        } else {
            self.cursor = 0;
            if in_use == 0 {
                self.lap = SHORTEST_LAP.max(self.lap - self.lap / 64);
            }
        }
    }

    #[cold]
    fn add_page(&mut self, lp: &Lp<S>) {
        self.pages.push(Page {
            before: lp.clone(),
            execution: None,
            previous: 0,
            first_sent: None,
            more_sent: Vec::new(),
        });
    }

    #[inline(always)]
    pub(crate) fn note_sent(&mut self, handle: H) {
        let page = &mut self.pages[self.cursor];
        match page.first_sent {
            None => page.first_sent = Some(handle),
            Some(_) => page.more_sent.push(handle),
        }
    }

    /// Undoes the LP's last execution, which [`has_reached`](Self::has_reached) has found, and
    /// returns its event. The handles of what it sent go to the end of `unsent`.
    pub(crate) fn undo_last<M: Model<State = S>>(
        &mut self,
        tools: &mut Tools<'_, '_, M>,
        index: usize,
        lp: &mut Lp<S>,
        unsent: &mut Vec<H>,
    ) -> Event<P> {
        let page = &mut self.pages[self.latest[index]];
        let execution = page.execution.take().expect("the LP has an execution");
        self.latest[index] = page.previous;
        std::mem::swap(lp, &mut page.before);
        unsent.extend(page.first_sent.take());
        unsent.append(&mut page.more_sent);
        tools.undo(execution)
    }

    fn executions(&self) -> impl Iterator<Item = &Execution<P>> {
        self.pages.iter().filter_map(|page| page.execution.as_ref())
    }

    /// The LP of each execution from `key` on.
    pub(crate) fn lps_from(&self, key: Key) -> impl Iterator<Item = u32> {
        let events = self.executions().map(|execution| &execution.event);
        events
            .filter(move |event| event.key >= key)
            .map(|event| event.to)
    }

    /// The greatest key of a counted execution that was ever written and not undone.
    pub(crate) fn frontier(&self) -> Key {
        let counted = self.executions().filter(|execution| execution.counted);
        counted
            .map(|execution| execution.event.key)
            .fold(self.frontier, Key::max)
    }
}
