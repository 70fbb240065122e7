//! The loop of a worker that owns its LPs: a burst of events, then the mail, then GVT.

use std::time::{Duration, Instant};

use super::TimeWarp;
use super::lead::Lead;
use super::window::Window;
use crate::engine::partition::{Gvt, Headroom, Share};
use crate::engine::runtime::reach::Reach;
use crate::engine::runtime::threads::Crew;
use crate::engine::runtime::waiting::Waiter;
use crate::engine::{Job, jitter};
use crate::model::{Key, Model, Time};
use crate::sync::{self, Work};
use crate::timeline;

/// Outputs are best delivered by a worker that has to wait anyway. A busy one offers to only this often.
const BUSY_RELEASES: Duration = Duration::from_millis(1);

/// How far a worker may go before it looks at its mail again.
#[derive(Clone, Copy)]
pub(super) struct Burst {
    /// At most this many events, all before `gate`.
    pub(super) most: u32,
    pub(super) gate: Key,
    /// An event before this is safe when it is the least in the agenda: no earlier one will arrive.
    pub(super) horizon: Key,
    /// Only a straggler or an anti-event may undo an execution before this: see [`Gvt::promised`].
    pub(super) promised: Key,
}

pub(super) struct Worker<'a, 'd, M: Model> {
    crew: &'a Crew,
    share: Share<'a, 'd, M>,
    speculation: TimeWarp<M>,
    gvt: Gvt<'a>,
    lookahead: Time,
    window: Window,
    reach: Reach,
    /// Only where outputs could be held up.
    lead: Option<Lead>,
    /// The executions before this are final. It never falls, and never passes that of the estimate.
    horizon: Key,
    waiter: Waiter,
    limit: Key,
    /// The events that its agenda may hold, with the headroom that it has claimed.
    ceiling: usize,
    headroom: &'a Headroom,
    /// The first estimate of this leg, or `Key::MAX` before it.
    first_gvt: Key,
    /// The events run in the open bulk.
    in_bulk: u32,
    /// The last round whose result has been acted on.
    round: u64,
    started: Instant,
    /// When it last offered to deliver outputs.
    released: Duration,
}

impl<'a, 'd, M: Model> Worker<'a, 'd, M> {
    /// The leg ends once the agendas have used up `headroom`.
    pub(super) fn new(
        job: &Job<'_, 'd, M>,
        crew: &'a Crew,
        share: Share<'a, 'd, M>,
        headroom: &'a Headroom,
    ) -> Self {
        let gvt = share.post.gvt();
        let emits = job.rules.keep_output && size_of::<M::Output>() > 0;
        Self {
            crew,
            speculation: TimeWarp::new(job.rules.lp_count, (job.threads, share.post.workers())),
            lead: (emits && job.lookahead() > 0.0).then(Lead::default),
            horizon: gvt.estimate().horizon,
            gvt,
            lookahead: job.lookahead(),
            window: Window::new(share.measures.window, share.breadth()),
            reach: Reach::default(),
            waiter: Waiter::default(),
            limit: job.limit,
            ceiling: share.agenda.len(),
            headroom,
            first_gvt: Key::MAX,
            in_bulk: 0,
            round: 0,
            started: Instant::now(),
            released: Duration::ZERO,
            share,
        }
    }

    /// Runs until the last round, and returns the share with all speculation undone.
    pub(super) fn run(mut self) -> Share<'a, 'd, M> {
        // The events of the LPs that have come to it are in its inbox by now.
        self.read_mail();
        self.ceiling = self.share.agenda.len();
        self.share.least_unprocessed();
        self.crew.ready();
        while !self.is_done() {
            if self.crew.failed() {
                return self.share;
            }
            if !self.take_turn() {
                if self.share.post.is_moving_data() {
                    self.waiter.stir();
                }
                self.pass_time();
            }
        }
        self.finish()
    }

    /// A long step of one worker soon stops the others. Those of theirs that are coming up cost nothing now.
    fn pass_time(&mut self) {
        self.share.ledger.help_to_deliver();
        if self
            .share
            .agenda
            .refit_pays_after()
            .is_some_and(|wait| self.waiter.so_far() > wait)
        {
            self.share.agenda.refit();
        }
        self.waiter.wait();
    }

    pub(super) fn is_done(&self) -> bool {
        self.gvt.estimate().last
    }

    #[inline]
    fn is_crowded(&mut self) -> bool {
        let pending = self.share.agenda.len();
        if pending > self.ceiling {
            self.ceiling += self.headroom.claim(pending - self.ceiling);
        }
        pending > self.ceiling
    }

    /// Returns whether anything has moved.
    #[inline]
    pub(super) fn take_turn(&mut self) -> bool {
        let busy = self.run_burst();
        sync::count(Work::Chore, busy.into());
        self.read_mail();
        // Speculation alone can fill the agenda. The next leg must not start where this one did.
        if self.is_crowded() && self.first_gvt < self.gvt.estimate().gvt {
            self.crew.halt();
        }
        self.take_part_in_gvt(busy);
        self.share.post.flush();
        let advanced = self.gvt.estimate().round > self.round;
        if advanced {
            self.advance(busy);
        }
        busy || advanced
    }

    pub(super) fn finish(mut self) -> Share<'a, 'd, M> {
        self.waiter.done();
        self.share.stats.waiting = self.waiter.total();
        self.share.measures.window = Some(self.window.size());
        (self.speculation).finish(&mut self.share, self.horizon);
        self.share.post.close();
        self.share.agenda.least();
        self.share
    }

    /// Returns whether there was anything to run.
    #[inline]
    fn run_burst(&mut self) -> bool {
        let (gvt, horizon) = (self.gvt.estimate().gvt, self.horizon);
        // What is safe but not yet final costs only room in the journal.
        let free = if self.speculation.has_room() {
            self.gvt.estimate().horizon
        } else {
            horizon
        };
        // Safe events need no journal, and send no more than will be pending anyway. Only their
        // outputs can pile up. The earliest event of all may always run, so GVT always advances.
        let gate = self.window.fence().max(free).min(self.reach.bound(gvt));
        let is_held = self.is_crowded() || self.share.ledger.is_full();
        let gate = if is_held { Key::MIN } else { gate };
        let gate = gate.max(gvt.next()).min(self.limit);
        let next = self.share.least_unprocessed();
        if self.crew.halting() || next >= gate || !self.speculation.may_run(next, horizon) {
            return false;
        }
        self.waiter.done();
        let most = self.window.burst();
        let burst = Burst {
            most,
            gate,
            horizon,
            promised: self.gvt.promised(),
        };
        let (length, last) = self.speculation.run(&mut self.share, burst);
        self.window.note_burst(last, length);
        self.window.limit(self.speculation.journal.limit);
        self.in_bulk = self.in_bulk.saturating_add(length);
        if self.share.halted_at != Key::MAX {
            self.crew.halt();
        }
        if self.window.is_ripe(&self.share.stats) {
            self.share.stats.waiting = self.waiter.total();
            let pace = self.window.adjust(
                self.share.stats,
                self.started.elapsed(),
                self.share.breadth(),
                self.waiter.shares_core(),
            );
            self.share.measures.sampler.note_pace(pace);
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
            self.share
                .open_mail(Some(&mut self.gvt), &mut |share, address| {
                    self.speculation.revoke(share, address)
                });
        }
    }

    #[inline]
    fn take_part_in_gvt(&mut self, busy: bool) {
        self.share.post.tag(&mut self.gvt);
        self.gvt.catch_up();
        // A worker with nothing to run never fills a bulk, and may be what GVT is waiting for.
        // One that has a new estimate may be able to go on.
        let is_stuck = !busy && self.round == self.gvt.estimate().round;
        if self.in_bulk >= self.window.bulk()
            || (self.gvt.is_quiet() && (is_stuck || self.nears_horizon()))
        {
            self.gvt.start_round();
        }
        while self.gvt.is_due() {
            jitter::pause();
            self.gvt
                .close(self.share.least_unprocessed(), self.crew.halting());
            self.in_bulk = 0;
            self.waiter.stir();
        }
        for (to, signal) in self.gvt.take_signals() {
            self.share.post.signal(to, signal);
        }
    }

    /// Whether the worker lives on lookahead and has used half of it. A round that starts now moves
    /// the horizon on before the worker gets there.
    fn nears_horizon(&mut self) -> bool {
        let left = self.gvt.estimate().horizon.time() - self.share.agenda.least().time();
        !self.window.is_speculating() && left < self.lookahead / 2.0
    }

    /// Acts on a new estimate.
    fn advance(&mut self, busy: bool) {
        let estimate = *self.gvt.estimate();
        let now = self.started.elapsed();
        self.round = estimate.round;
        self.first_gvt = self.first_gvt.min(estimate.gvt);
        self.window.advance(estimate.gvt);
        self.reach.observe(estimate.gvt);
        let (run, pending) = (self.share.stats.executed, self.share.agenda.len());
        let lead = self.lead.as_mut().filter(|_| estimate.gvt < Key::MAX);
        let bound = lead.map_or(Key::MAX, |lead| lead.bound(estimate.gvt, now, run, pending));
        self.horizon.raise_to(estimate.horizon.min(bound));
        if !busy || self.share.ledger.is_full() || now >= self.released + BUSY_RELEASES {
            // The limit may be the key of a fault. That event has left the queues, so GVT can pass it,
            // but no output from beyond it may be released.
            self.share.ledger.release(estimate.gvt.min(self.limit));
            self.released = now;
        }
        if !estimate.last {
            let thread = self.share.post.thread();
            if thread == 0 {
                timeline::gvt(estimate.gvt.time());
            }
            self.share.stats.waiting = self.waiter.total();
            self.crew.publish(thread, &self.share.stats, estimate.gvt);
            self.speculation.settle(&mut self.share, self.horizon);
            let handler = self.share.measures.sampler.mean_seconds();
            (self.crew).publish_speculation(thread, self.speculation.journal.standing, handler);
        }
    }
}
