//! The worker loop of `time-warp`: a burst of events, then the mail, then GVT.

use std::time::Instant;

use super::gvt::Gvt;
use super::share::Share;
use super::window::Window;
use crate::engine::runtime::reach::Reach;
use crate::engine::runtime::threads::Crew;
use crate::engine::runtime::waiting::Waiter;
use crate::engine::{Job, jitter};
use crate::model::{Key, Model};

pub(super) struct Worker<'a, 'd, 'f, M: Model> {
    crew: &'a Crew,
    /// The worker's number within this process.
    thread: usize,
    share: Share<'a, 'd, 'f, M>,
    gvt: Gvt,
    window: Window,
    reach: Reach,
    waiter: Waiter,
    limit: Key,
    ceiling: usize,
    /// The events run in the open bulk.
    in_bulk: u32,
    /// The last round whose result has been acted on.
    round: u64,
    started: Instant,
}

impl<'a, 'd, 'f, M: Model> Worker<'a, 'd, 'f, M> {
    pub(super) fn new(
        job: &Job<'a, 'd, M>,
        crew: &'a Crew,
        me: usize,
        share: Share<'a, 'd, 'f, M>,
        ceiling: usize,
    ) -> Self {
        let exchange = share.post.exchange;
        Self {
            crew,
            thread: me - exchange.here.start,
            share,
            gvt: Gvt::new(me, exchange.workers, job.rules.lookahead, job.limit),
            window: Window::new(),
            reach: Reach::default(),
            waiter: Waiter::default(),
            limit: job.limit,
            ceiling,
            in_bulk: 0,
            round: 0,
            started: Instant::now(),
        }
    }

    /// Runs until the last round, and returns the share with all speculation undone.
    pub(super) fn run(mut self) -> Share<'a, 'd, 'f, M> {
        self.share.least_unprocessed();
        self.crew.ready();
        while !self.gvt.estimate().last {
            if self.crew.failed() {
                return self.share;
            }
            let busy = self.run_burst();
            self.read_mail();
            if self.share.pending() > self.ceiling {
                self.crew.halt();
            }
            self.take_part_in_gvt(busy);
            self.share.post.flush();
            if self.gvt.estimate().round > self.round {
                self.advance();
            } else if !busy {
                self.waiter.wait();
            }
        }
        self.waiter.done();
        self.share.tools.stats.waiting = self.waiter.total();
        self.share.undo_speculation(self.gvt.estimate().horizon);
        self.share
    }

    /// Returns whether there was anything to run.
    #[inline]
    fn run_burst(&mut self) -> bool {
        let (gvt, horizon) = (self.gvt.estimate().gvt, self.gvt.estimate().horizon);
        // Safe events need no history, and send no more than will be pending anyway. Only their
        // outputs can pile up. The earliest event of all may always run, so GVT always advances.
        let free = if self.share.tools.ledger.is_full() {
            Key::MIN
        } else {
            horizon
        };
        let gate = self.window.fence().max(free).min(self.reach.bound(gvt));
        let gate = gate.max(gvt.next()).min(self.limit);
        if self.crew.halting() || !self.share.can_run(gate, horizon) {
            return false;
        }
        self.waiter.done();
        let (length, last) = self.share.run_burst(self.window.burst(), gate, horizon);
        self.window.note_burst(last, length);
        self.in_bulk = self.in_bulk.saturating_add(length);
        if self.share.has_halted() {
            self.crew.halt();
        }
        let stats = &mut self.share.tools.stats;
        if self.window.is_ripe(stats) {
            stats.waiting = self.waiter.total();
            self.window.adjust(*stats, self.started.elapsed());
        }
        true
    }

    #[inline]
    fn read_mail(&mut self) {
        if !self.share.post.poll() {
            self.crew.fail();
        }
        if self.share.post.collect() {
            self.waiter.stir();
            self.share.open_mail(Some(&mut self.gvt));
        }
    }

    #[inline]
    fn take_part_in_gvt(&mut self, busy: bool) {
        self.share.post.tag(&mut self.gvt);
        // A worker with nothing to run never fills a bulk, and may be what GVT is waiting for.
        if self.in_bulk >= self.window.bulk() || (!busy && self.gvt.is_quiet()) {
            self.gvt.start_round();
        }
        while self.gvt.is_due() {
            jitter::pause();
            self.gvt
                .close(self.share.least_unprocessed(), self.crew.halting());
            self.in_bulk = 0;
        }
        for (to, signal) in self.gvt.outgoing.drain(..) {
            self.share.post.signal(to, signal);
        }
    }

    /// Acts on a new estimate.
    fn advance(&mut self) {
        let estimate = *self.gvt.estimate();
        self.round = estimate.round;
        self.window.advance(estimate.gvt);
        self.reach.observe(estimate.gvt);
        // The limit may be the key of a fault. That event has left the queues, so GVT can pass it,
        // but no output from beyond it may be released.
        self.share.collect_fossils(estimate.gvt.min(self.limit));
        if !estimate.last {
            self.crew
                .publish(self.thread, &self.share.tools.stats, estimate.gvt);
        }
    }
}
