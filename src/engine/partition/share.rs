//! One worker's LPs with their queue and their mail.

use super::agenda::Agenda;
use super::batch::Address;
use super::gvt::Gvt;
use super::owners::{Own, Owners};
use super::placement::Measures;
use super::post::Post;
use crate::engine::runtime::lps::SharedLps;
use crate::engine::{Job, WorkerStats, Writer};
use crate::model::{Event, Executor, Key, Lp, Model};

pub(in crate::engine) struct Share<'a, 'd, M: Model> {
    pub(in crate::engine) lps: OwnLps<'a, M::State>,
    /// It holds events for these LPs only.
    pub(in crate::engine) agenda: Agenda<M::Event>,
    pub(in crate::engine) executor: Executor<'a, M>,
    pub(in crate::engine) ledger: Writer<'a, 'd, M::Output>,
    pub(in crate::engine) stats: WorkerStats,
    pub(in crate::engine) measures: &'a mut Measures,
    /// The greatest key of an event that is known to be final.
    pub(in crate::engine) frontier: Key,
    /// The event that stopped the run or had a fault. It holds GVT back for good.
    pub(in crate::engine) halted_at: Key,
    owners: &'a Owners,
    pub(in crate::engine) post: Post<'a, M::Event>,
}

impl<'a, 'd, M: Model> Share<'a, 'd, M> {
    /// `first` is the number of the first of `lps`.
    ///
    /// # Safety
    ///
    /// All who use `lps` while this share lives must be shares with the same `owners`, and a `post`
    /// with another worker's number. The agenda must hold events for this worker's LPs only, or else
    /// [`send_off_leavers`](Self::send_off_leavers) must come first.
    pub(super) unsafe fn new(
        job: &Job<'a, 'd, M>,
        (lps, first): (&'a SharedLps<'a, M::State>, u32),
        owners: &'a Owners,
        agenda: Agenda<M::Event>,
        post: Post<'a, M::Event>,
        measures: &'a mut Measures,
    ) -> Self {
        let own = owners.seen_by(post.me);
        Self {
            lps: OwnLps { lps, first, own },
            agenda,
            executor: job.executor(),
            ledger: job.ledger.writer(post.thread()),
            stats: WorkerStats::default(),
            measures,
            frontier: Key::MIN,
            halted_at: Key::MAX,
            owners,
            post,
        }
    }

    /// Mails the events of the LPs that have another owner now. GVT does not
    /// count this mail, so every worker has to wait for it, and read it before its first report.
    pub(super) fn send_off_leavers(&mut self) {
        self.agenda.extract(
            |event| !self.lps.contains(event.to),
            |event| self.post.send(self.owners.of(event.to), event),
        );
        self.post.flush();
    }

    /// The LPs of the average worker.
    pub(in crate::engine) fn usual_lps(&self) -> usize {
        self.owners.lp_count.div_ceil(self.owners.workers)
    }

    /// About how many of its LPs have something to run.
    pub(in crate::engine) fn breadth(&self) -> usize {
        self.usual_lps().min(self.agenda.len())
    }

    /// What this worker reports for GVT.
    pub(in crate::engine) fn least_unprocessed(&mut self) -> Key {
        self.agenda.least().min(self.halted_at)
    }

    /// Runs an event that is no cancelled timer, and now and then measures it.
    #[inline(always)]
    pub(in crate::engine) fn execute<Site>(&mut self, event: &Event<M::Event>) {
        let (key, me) = (event.key, event.to);
        let timed = self.measures.sampler.begin();
        let lp = self.lps.get(me);
        self.executor
            .execute_at::<Site>(lp, me, key, &event.payload);
        if timed {
            self.note_sample(key.time(), me);
        }
    }

    #[cold]
    fn note_sample(&mut self, time: f64, me: u32) {
        let sends = &self.executor.sends;
        (self.measures.sampler).end(time, me, &mut sends.iter().map(|sent| sent.to));
    }

    /// Puts the effects of a safe event in the ledger. Returns whether it ends the run.
    #[cold]
    pub(in crate::engine) fn hold_final(&mut self, key: Key, lp: u32) -> bool {
        let halts = self.executor.effects.halts();
        self.ledger.hold(key, lp, &mut self.executor.effects);
        if halts {
            self.halted_at = key;
        }
        halts
    }

    /// Sends an event to the worker that owns its LP, which is not this one.
    #[inline(always)]
    pub(in crate::engine) fn send_away(&mut self, event: Event<M::Event>) {
        self.stats.crossed += 1;
        self.post.send(self.owners.of(event.to), event);
    }

    /// Sends the anti-event for one that was sent away.
    pub(in crate::engine) fn revoke_away(&mut self, address: Address) {
        self.post.revoke(self.owners.of(address.to), address);
    }

    /// Acts on the batches that have been collected. After the last round there is no `gvt`.
    pub(in crate::engine) fn open_mail(
        &mut self,
        mut gvt: Option<&mut Gvt<'_>>,
        revoke: &mut dyn FnMut(&mut Self, Address),
    ) {
        while let Some(mut parcel) = self.post.next() {
            let batch = &mut parcel.batch;
            let (mut events, mut taken) = (batch.events.drain(..), 0);
            let mut revoked = batch.revoked.drain(..);
            loop {
                let next = revoked.next();
                let until = next.as_ref().map_or(usize::MAX, |&(before, _)| before);
                for event in events.by_ref().take(until - taken) {
                    self.agenda.push(event);
                }
                let Some((_, address)) = next else { break };
                taken = until;
                self.stats.annihilated += 1;
                revoke(self, address);
            }
            drop((events, revoked));
            if let Some(gvt) = &mut gvt {
                batch.tag.inspect(|&tag| gvt.received(tag));
                batch
                    .signals
                    .drain(..)
                    .for_each(|signal| gvt.deliver(signal));
            }
            self.post.recycle(parcel);
        }
    }
}

/// The LPs of one worker, among those of all.
pub(in crate::engine) struct OwnLps<'a, S> {
    lps: &'a SharedLps<'a, S>,
    first: u32,
    own: Own<'a>,
}

impl<S> OwnLps<'_, S> {
    #[inline(always)]
    pub(in crate::engine) fn contains(&self, lp: u32) -> bool {
        self.own.contains(lp)
    }

    /// The LP of an event that has come out of the worker's agenda.
    #[inline(always)]
    pub(in crate::engine) fn get(&mut self, lp: u32) -> &mut Lp<S> {
        debug_assert!(self.contains(lp));
        // SAFETY: the agenda starts with events for this worker's LPs, and gains only those for
        // which `contains` holds or that `Owners::of` routed here. No other worker has these LPs.
        unsafe { self.lps.lend(lp - self.first) }
    }

    #[inline(always)]
    pub(in crate::engine) fn prefetch(&self, lp: u32) {
        self.lps.prefetch(lp.wrapping_sub(self.first));
    }
}
