//! Follows the chains of events through a sequential run, as in Berry and Jefferson, "Critical Path
//! Analysis of Distributed Simulation". It keeps the longest chain that ends at each LP, and at the
//! sender of each pending event.

use std::cmp::Reverse;

use super::in_flight::InFlight;
use super::stopwatch::{Stopwatch, to_seconds};
use super::windows::Windows;
use super::{Analysis, Load};
use crate::memory::prefetch;
use crate::model::{Key, Time};
use crate::simulation::Report;

const BUSIEST: usize = 5;
/// Steps are followed in batches, by which time what they need has been fetched from memory. So
/// many fit in the first-level cache.
const BATCH: usize = 128;

/// An amount of work. For the longest chain, the two may come from different chains.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Length {
    pub(super) events: u64,
    pub(super) ticks: u64,
}

impl Length {
    #[inline]
    fn max(self, other: Self) -> Self {
        Self {
            events: self.events.max(other.events),
            ticks: self.ticks.max(other.ticks),
        }
    }

    #[inline]
    fn add_event(&mut self, ticks: u64) {
        self.events += 1;
        self.ticks += ticks;
    }
}

#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct LpTrace {
    /// The longest chain that ends in its latest event.
    chain: Length,
    own: Length,
}

enum Step {
    Ran { ticks: u64 },
    Sent,
}

#[derive(Default)]
pub(super) struct Tracer {
    /// The steps still to follow, each with its event's name, or 0 for an LP's own event, and LP.
    notes: Vec<(u64, u32, Step)>,
    /// The longest chain that ends in the last event that has been followed.
    latest: Length,
    lps: Vec<LpTrace>,
    /// The chains that end in the senders of events from one LP to another. Those that were sent
    /// before the analysis have none.
    in_flight: InFlight,
    stopwatch: Stopwatch,
    lookahead: Time,
    declared: Windows,
    possible: Windows,
}

impl Tracer {
    /// Called before each leg, when the driver has checked the model.
    pub(super) fn prepare(&mut self, lp_count: usize, lookahead: Time) {
        self.lps.resize(lp_count, LpTrace::default());
        self.lookahead = lookahead;
    }

    /// Names an event by its sender and the sender's count, and is never 0. Two share a name only
    /// if one is still pending when its sender has sent 2<sup>64</sup> / LPs more.
    #[inline]
    fn name(&self, event: Key) -> u64 {
        let lps = self.lps.len() as u64;
        let first = event.count().wrapping_mul(lps);
        first.wrapping_add(event.sender().into()).max(1)
    }

    /// Notes an event that has just run on `lp`.
    #[inline]
    pub(super) fn ran(&mut self, event: Key, lp: u32, started: u64) {
        let ticks = self.stopwatch.stop(lp, started);
        let from_another_lp = event.origin().is_some_and(|sender| sender != lp as usize);
        let name = if from_another_lp { self.name(event) } else { 0 };
        self.note(name, lp, Step::Ran { ticks });
    }

    /// Notes that the event which has just run has sent `event` to another LP, `to`.
    #[inline]
    pub(super) fn sent(&mut self, event: Key, to: u32) {
        self.note(self.name(event), to, Step::Sent);
    }

    #[inline]
    fn note(&mut self, name: u64, lp: u32, step: Step) {
        prefetch(self.lps.as_ptr().wrapping_add(lp as usize));
        self.in_flight.prefetch(name);
        self.notes.push((name, lp, step));
        if self.notes.len() == BATCH {
            self.catch_up();
        }
    }

    fn catch_up(&mut self) {
        for (name, lp, step) in self.notes.drain(..) {
            let trace = &mut self.lps[lp as usize];
            match step {
                Step::Ran { ticks } => {
                    let cause = (name != 0).then(|| self.in_flight.remove(name)).flatten();
                    trace.chain = trace.chain.max(cause.unwrap_or_default());
                    trace.chain.add_event(ticks);
                    trace.own.add_event(ticks);
                    self.latest = trace.chain;
                }
                // Chains only grow, so one that is no longer than the receiver's will never matter.
                Step::Sent if trace.chain.max(self.latest) == trace.chain => {}
                Step::Sent => self.in_flight.insert(name, self.latest),
            }
        }
    }

    #[inline]
    pub(super) fn count_windows(&mut self, time: Time, least_delay: Time) {
        self.declared.count(time, self.lookahead);
        self.possible.count(time, least_delay);
    }

    pub(super) fn conclude(mut self, report: Report, lookahead: Time) -> Analysis {
        self.catch_up();
        let mut doubtful = 0;
        for (lp, excess) in self.stopwatch.outliers() {
            if excess > 0 {
                self.lps[lp as usize].own.ticks -= excess;
                doubtful += excess;
            }
        }
        let (mut critical, mut ticks) = (Length::default(), 0);
        let mut busiest: Vec<(usize, Length)> = Vec::new();
        for (lp, trace) in self.lps.iter().enumerate() {
            critical = critical.max(trace.chain);
            ticks += trace.own.ticks;
            if trace.own.events > 0 {
                busiest.push((lp, trace.own));
                busiest.sort_by_key(|(_, own)| Reverse(own.ticks));
                busiest.truncate(BUSIEST);
            }
        }
        let load = |(lp, own): (usize, Length)| Load {
            lp,
            events: own.events,
            share: own.ticks as f64 / ticks.max(1) as f64,
        };
        Analysis {
            events: report.committed,
            critical_path: critical.events,
            event_time: self.stopwatch.mean(ticks, report.committed),
            lookahead,
            events_per_lookahead: self.declared.mean(),
            least_delay: report.least_delay,
            events_per_least_delay: report.least_delay.and(self.possible.mean()),
            busiest: busiest.into_iter().map(load).collect(),
            work: to_seconds(ticks + doubtful),
            doubtful: to_seconds(doubtful),
            span: to_seconds(critical.ticks),
            report,
        }
    }
}
