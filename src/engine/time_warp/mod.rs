//! The `time-warp` engine: each worker runs the events of its own LPs optimistically, and rolls an
//! LP back when a straggler or an anti-event reaches it.

mod index;
mod journal;
mod lead;
mod saving;
#[cfg(all(test, not(loom)))]
mod tests;
mod undo;
mod volume;
mod weight;
mod window;
mod worker;

use self::journal::{CANCELLED, Journal};
use self::weight::{Holdings, Weight};
use self::worker::{Burst, Worker};
use super::partition::{self, Address, Leg, Share};
use super::sequential::PREFETCH;
use super::{Failure, Job, Outcome, jitter};
use crate::model::{Event, Key, Model};

/// An execution that is still not final after this many later ones is undone, since the journal
/// cannot let go of any of them before it. That is twice the largest window.
const LONGEST_TAIL: u64 = 1 << 14;

pub(crate) fn run<M: Model>(job: &Job<'_, '_, M>, leg: Leg<'_, M>) -> Result<Outcome, Failure> {
    partition::run(job, leg, |crew, share, headroom| {
        Worker::new(job, crew, share, headroom).run()
    })
}

/// One worker's speculation.
struct TimeWarp<M: Model> {
    journal: Journal<M::State, M::Event>,
    /// Events whose senders have been undone, and that are still to be revoked.
    unsent: Vec<Address>,
    /// Scratch space for a rollback: the entries to run again, latest first.
    replay: Vec<u64>,
    /// An event that has to be safe before it runs. The worker goes no further until it is.
    deferred: Key,
    weight: Weight,
}

impl<M: Model> TimeWarp<M> {
    fn new(lp_count: usize, workers: (usize, usize)) -> Self {
        Self {
            journal: Journal::new(lp_count),
            unsent: Vec::new(),
            replay: Vec::new(),
            deferred: Key::MAX,
            weight: Weight::new(workers),
        }
    }

    /// Returns whether the burst may go on.
    #[inline(always)]
    fn run_event(
        &mut self,
        share: &mut Share<'_, '_, M>,
        event: Event<M::Event>,
        safe: bool,
    ) -> bool {
        let (key, me) = (event.key, event.to);
        let irreversible = share.executor.model.irreversible(&event.payload);
        if irreversible && !safe {
            share.agenda.push(event);
            self.deferred = key;
            return false;
        }
        jitter::pause();
        if self.journal.may_have_reached(me, key) {
            self.roll_back(share, me, key);
        }
        if share.lps.get(me).core.take_cancelled(me, key) {
            if !safe {
                self.journal.note_cancelled(share, event);
            }
            return true;
        }
        // A safe event is written only to keep the LP's checkpoint usable for later ones.
        let written = self.journal.begin(share, me, key, safe, irreversible);
        share.executor.effects.notes_cancels = !safe;
        share.execute::<Self>(&event);
        while let Some(timer) = share.executor.effects.cancels.pop() {
            self.journal.note_sent(timer, CANCELLED);
        }
        share.stats.executed += 1;
        share.stats.speculated += u64::from(!safe);

        if !safe && self.weight.is_due() {
            self.weigh(share, &event.payload);
        }
        let (mut held, mut halts) = (false, false);
        if share.executor.effects.any {
            (held, halts) = Self::take_effects(share, key, me, safe);
        }
        while !share.executor.sends.is_empty() {
            let sent = share.executor.take_send();
            share.stats.remote_sends += u64::from(sent.to != me);
            if !safe {
                self.journal.note_sent(sent.key, sent.to);
            }
            if share.lps.contains(sent.to) {
                // One without delay is as a rule the next to run.
                let next = if sent.key.time() == key.time() {
                    sent.to
                } else {
                    me
                };
                share.lps.prefetch(next);
                self.journal.prefetch(next);
                share.agenda.push(sent);
            } else {
                share.send_away(sent);
            }
        }
        if let Some(draft) = written {
            self.journal.end(draft, event, true, held);
        } else {
            share.frontier.raise_to(key);
        }
        if halts && !safe {
            self.roll_back(share, me, key);
            self.deferred = key;
        }
        !halts
    }

    /// Returns whether the ledger holds effects that may be withdrawn, and whether the event called
    /// `stop` or had a fault. That counts only when it is safe.
    #[cold]
    fn take_effects(share: &mut Share<'_, '_, M>, key: Key, lp: u32, safe: bool) -> (bool, bool) {
        if safe {
            (false, share.hold_final(key, lp))
        } else if share.executor.effects.halts() {
            share.executor.discard(share.ledger.least_delay());
            (false, true)
        } else {
            share.ledger.hold(key, lp, &mut share.executor.effects);
            (true, false)
        }
    }

    /// Fits the journal's limit to the execution that has just run `event`.
    #[cold]
    fn weigh(&mut self, share: &Share<'_, '_, M>, event: &M::Event) {
        let sends = &share.executor.sends;
        let copy = |event: &M::Event| drop(std::hint::black_box(event.clone()));
        // What an execution sends is as a rule what a later one keeps.
        let sent = sends
            .last()
            .map(|last| saving::time(&|| copy(&last.payload)));
        let event = saving::time(&|| copy(event)).max(sent.unwrap_or(0.0));
        self.journal.limit = self.weight.weigh(Holdings {
            lps: share.usual_lps() as f64,
            pending: share.agenda.len() as f64,
            state: share.measures.saving.unwrap_or(0.0),
            event,
            filling: if std::mem::needs_drop::<M::Event>() {
                share.measures.sampler.mean_seconds()
            } else {
                0.0
            },
            period: self.journal.period().into(),
        });
    }

    /// An execution that is still not final after this many later ones is undone.
    fn longest_tail(&self) -> u64 {
        // Tests with short runs cover this rollback as well.
        let longest = if jitter::is_whimsical() {
            128
        } else {
            LONGEST_TAIL
        };
        longest.min(2 * u64::from(self.journal.limit))
    }

    fn has_room(&self) -> bool {
        self.journal.tail() < self.longest_tail()
    }

    /// Lets the journal forget what is final. Returns the first execution that is not.
    fn settle(&mut self, share: &mut Share<'_, '_, M>, horizon: Key) -> Option<Address> {
        let settled = share.agenda.least().min(horizon);
        self.journal.settle(settled, &mut share.frontier)
    }

    /// Whether the least event, with the key `next`, may run.
    fn may_run(&self, next: Key, horizon: Key) -> bool {
        next != self.deferred || next < horizon
    }

    /// Takes events from the agenda and runs them. Returns how many, and the last one's key.
    #[inline(never)]
    fn run(&mut self, share: &mut Share<'_, '_, M>, burst: Burst) -> (u32, Key) {
        let longest_tail = self.longest_tail();
        while let Some(oldest) = self.settle(share, burst.horizon)
            && self.journal.tail() > longest_tail
            && oldest.key >= burst.promised
        {
            self.roll_back(share, oldest.to, oldest.key);
        }
        let (mut length, mut last) = (0, Key::MIN);
        while length < burst.most {
            let Some(event) = share.agenda.pop_before(burst.gate) else {
                break;
            };
            if let Some(soon) = share.agenda.upcoming(PREFETCH) {
                share.lps.prefetch(soon.to);
                self.journal.prefetch(soon.to);
            }
            (length, last) = (length + 1, event.key);
            if !self.run_event(share, event, last < burst.horizon) {
                break;
            }
        }
        (length, last)
    }

    /// Acts on an anti-event.
    fn revoke(&mut self, share: &mut Share<'_, '_, M>, address: Address) {
        self.annihilate(share, &address);
        self.revoke_unsent(share);
    }

    /// Undoes all that is not final under the last horizon.
    fn finish(&mut self, share: &mut Share<'_, '_, M>, horizon: Key) {
        // The bound is taken once. A cascade may revoke the event that set it.
        let settled = share.agenda.least().min(horizon);
        while let Some(oldest) = self.journal.settle(settled, &mut share.frontier) {
            self.roll_back(share, oldest.to, oldest.key);
        }
        debug_assert_eq!(self.journal.standing, 0);
    }
}
