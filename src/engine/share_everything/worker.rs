//! The worker loop of `share-everything`: walk the queue from its least event, and deal with the
//! first one that needs it and whose LP is free.
//!
//! # Why the commit test holds
//!
//! `min` is linearizable, so at one instant its event `g` was the least: all earlier events had
//! left, and none can appear again. If `g` is valid, it is safe to run, or to commit if it has run.
//!
//! A later event `e` is safe if it is before the horizon of `g` and no earlier event of its LP
//! exists. Those from other LPs were sent by events before `g`, so they were queued before the walk
//! began, and the walk meets them unless they have been dealt with. The queue's guarantees allow it
//! to miss one that the LP sent itself meanwhile. That takes a send shorter than the lookahead by an
//! event from `g` on, and the LP's control block records those.

use super::life::{Entry, Shared, Stage};
use super::{Commons, Control};
use crate::engine::history::{Ran, Tools};
use crate::engine::runtime::reach::Reach;
use crate::engine::runtime::waiting::Waiter;
use crate::engine::{Job, jitter};
use crate::model::{Event, Key, Model};
use crate::queue::{self, Handle, Pinned};

/// The events that a walk may pass, for each worker. This bounds optimism, and so memory.
const WINDOW_PER_WORKER: usize = 32;
const LONGEST_WINDOW: usize = 1024;
/// Walks that did some work between two rounds of chores.
const CHORES_EVERY: u64 = 64;
/// The size of the table of LPs that a walk has passed.
const MARKS: usize = 4096;

type Queue<'p, M> = Pinned<'p, Key, Entry<<M as Model>::Event>>;
type Node<'p, M> = queue::Entry<'p, Key, Entry<<M as Model>::Event>>;

#[derive(PartialEq)]
enum Walk {
    Worked,
    Idle,
    /// No event before the limit is left.
    Finished,
}

pub(super) struct Worker<'j, 'a, 'd, M: Model> {
    me: usize,
    job: &'j Job<'a, 'd, M>,
    commons: &'j Commons<'j, M>,
    tools: Tools<'a, 'd, M>,
    gvt: Key,
    reach: Reach,
    /// By LP, hashed: `walk` if this walk has passed an executed event of it, and `walk + 1` if one
    /// that is not. A collision only makes the worker more cautious.
    marks: Box<[u64; MARKS]>,
    walk: u64,
    worked: u64,
    /// The events queued since the last round of chores.
    pushed: u64,
    next_to_trim: usize,
}

impl<'j, 'a, 'd, M: Model> Worker<'j, 'a, 'd, M> {
    pub(super) fn new(job: &'j Job<'a, 'd, M>, commons: &'j Commons<'j, M>, me: usize) -> Self {
        let (tools, marks) = (Tools::new(job), Box::new([0; MARKS]));
        let next_to_trim = me * commons.controls.len() / job.threads;
        Self {
            me,
            job,
            commons,
            tools,
            gvt: Key::MIN,
            reach: Reach::default(),
            marks,
            walk: 0,
            worked: 0,
            pushed: 0,
            next_to_trim,
        }
    }

    pub(super) fn run(mut self) -> Tools<'a, 'd, M> {
        let (handle, mut waiter) = (self.commons.queue.handle(), Waiter::default());
        self.commons.crew.ready();
        while !self.commons.crew.halting() {
            let walk = self.walk(&handle.pin(), &mut waiter);
            match walk {
                Walk::Finished => break,
                Walk::Idle => waiter.wait(),
                Walk::Worked => self.do_chores(&handle),
            }
        }
        waiter.done();
        self.tools.stats.waiting = waiter.total();
        self.tools
    }

    #[inline]
    fn walk<'p>(&mut self, queue: &'p Queue<'p, M>, waiter: &mut Waiter) -> Walk {
        let limit = self.job.limit;
        let Some(mut node) = commit_executed::<M>(queue).filter(|least| *least.key() < limit)
        else {
            return Walk::Finished;
        };
        self.gvt = *node.key();
        self.walk += 2;
        let horizon = self
            .gvt
            .horizon(self.job.rules.lookahead)
            .min(self.reach.bound(self.gvt));
        let window = if self.tools.ledger.is_full() {
            1
        } else {
            LONGEST_WINDOW.min(WINDOW_PER_WORKER * self.job.threads)
        };

        for passed in 0..window {
            jitter::pause();
            let (key, entry) = (*node.key(), node.value());
            let mark = entry.to as usize % MARKS;
            let may_be_safe = key < horizon && self.marks[mark] < self.walk;
            let stage = entry.life.stage();
            let needs_work = match stage {
                // Running it would be in vain while an earlier event of its LP has not run.
                Stage::Pending => self.marks[mark] <= self.walk,
                Stage::Deferred => may_be_safe || !entry.is_valid(),
                Stage::Executed => !entry.is_valid(),
                Stage::Taken => false,
            };
            if needs_work
                && let Some(mut control) = self.commons.controls[entry.to as usize].try_lock()
            {
                let safe =
                    passed == 0 || (may_be_safe && control.last_short_send < self.gvt.time());
                if self.deal_with(queue, &node, &mut control, safe, waiter) {
                    return Walk::Worked;
                }
            }
            self.marks[mark] =
                self.marks[mark].max(self.walk + u64::from(stage != Stage::Executed));
            match queue.next(&node) {
                Some(next) if *next.key() < limit => node = next,
                _ => break,
            }
        }
        self.tools.ledger.release(self.gvt);
        Walk::Idle
    }

    /// Annihilates or runs an event whose LP is locked. Returns false if it needed neither.
    #[inline]
    fn deal_with<'p>(
        &mut self,
        queue: &'p Queue<'p, M>,
        node: &Node<'p, M>,
        control: &mut Control<M>,
        safe: bool,
        waiter: &mut Waiter,
    ) -> bool {
        let (key, entry) = (*node.key(), node.value());
        self.commons.lps.prefetch(entry.to);
        control.history.prefetch_buffers();
        jitter::pause();
        // SAFETY: the LP is used only under the lock of its control block, which this worker holds.
        let lp = unsafe { self.commons.lps.lend(entry.to) };
        let (stage, valid) = (entry.life.stage(), entry.is_valid());
        if control.spoilt
            || stage == Stage::Taken
            || (valid && (stage == Stage::Executed || (stage == Stage::Deferred && !safe)))
        {
            return false;
        }
        waiter.done();
        if valid && !safe && self.job.model.irreversible(&entry.life.payload) {
            entry.life.set(Stage::Deferred);
            return true;
        }

        if (valid || stage == Stage::Executed) && control.history.has_reached(key) {
            control.roll_back(&mut self.tools, lp, key);
        }
        entry.life.set(Stage::Taken);
        if !valid {
            self.tools.stats.annihilated += 1;
            queue.unlink(node);
            return true;
        }

        let event = Event {
            key,
            to: entry.to,
            payload: Shared(entry.life.clone()),
        };
        let ran = if safe {
            control.history.run_safe(&mut self.tools, lp, event)
        } else {
            control
                .history
                .speculate(&mut self.tools, lp, event, self.gvt)
        };
        let horizon = key.horizon(self.job.rules.lookahead);
        while let Some(sent) = self.tools.executor.next_send() {
            self.tools.stats.remote_sends += u64::from(sent.to != entry.to);
            if sent.key < horizon {
                control.last_short_send = control.last_short_send.max(key.time());
            }
            self.pushed += 1;
            queue.push(
                sent.key,
                Entry::new(sent.to, sent.payload, (!safe).then_some(&entry.life)),
            );
            jitter::pause();
        }
        match (safe, ran == Ran::Halts) {
            (true, false) => _ = queue.unlink(node),
            // It stays in the queue, and holds GVT back for good.
            (true, true) => self.commons.crew.halt(),
            (false, false) => entry.life.set(Stage::Executed),
            (false, true) => {
                control.roll_back(&mut self.tools, lp, key);
                entry.life.set(Stage::Deferred);
            }
        }
        true
    }

    #[inline]
    fn do_chores(&mut self, handle: &Handle<'_, Key, Entry<M::Event>>) {
        self.worked += 1;
        self.tools.ledger.release(self.gvt);
        self.commons
            .crew
            .publish(self.me, &self.tools.stats, self.gvt);
        if !self.worked.is_multiple_of(CHORES_EVERY)
            && !self.worked.is_power_of_two()
            && self.pushed < 64 * CHORES_EVERY
        {
            return;
        }
        self.pushed = 0;
        if std::mem::needs_drop::<M::Event>() {
            // They may own much on the heap.
            handle.pin().reclaim();
        }
        self.reach.observe(self.gvt);
        if self.commons.queue.len() > self.job.ceiling {
            self.commons.crew.halt();
        }
        self.next_to_trim = (self.next_to_trim + 1) % self.commons.controls.len();
        if let Some(mut control) = self.commons.controls[self.next_to_trim].try_lock() {
            control.history.trim(&self.tools, self.gvt);
        }
    }
}

/// Commits executed events from the front of the queue, and returns the least event that is left.
/// It needs no lock: only an earlier event could roll the least one back.
#[inline]
fn commit_executed<'p, M: Model>(queue: &'p Queue<'p, M>) -> Option<Node<'p, M>> {
    loop {
        let least = queue.min()?;
        jitter::pause();
        if least.value().life.stage() != Stage::Executed || !least.value().is_valid() {
            return Some(least);
        }
        queue.unlink(&least);
    }
}
