//! Follows the chains of events through a sequential run, as in Berry and Jefferson, "Critical Path
//! Analysis of Distributed Simulation". It keeps the longest chain that ends at each LP, and at the
//! sender of each pending event.

use std::cmp::Reverse;

use super::in_flight::InFlight;
use super::stopwatch::{Stopwatch, to_seconds};
use super::windows::Windows;
use super::{Analysis, Load};
use crate::model::{Key, Time};
use crate::simulation::Report;

const BUSIEST: usize = 5;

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

#[derive(Default)]
pub(super) struct Tracer {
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

    /// Notes an event that has just run on `lp`. Returns the longest chain that ends in it.
    #[inline]
    pub(super) fn ran(&mut self, event: Key, lp: u32, started: u64) -> Length {
        let ticks = self.stopwatch.stop(started);
        let from_another_lp = event.sender() != lp && (event.sender() as usize) < self.lps.len();
        let cause = from_another_lp
            .then(|| self.in_flight.remove(self.name(event)))
            .flatten();
        let trace = &mut self.lps[lp as usize];
        trace.chain = trace.chain.max(cause.unwrap_or_default());
        trace.chain.add_event(ticks);
        trace.own.add_event(ticks);
        trace.chain
    }

    /// Notes that the last event of `chain` has sent `event` to another LP, `to`.
    #[inline]
    pub(super) fn sent(&mut self, event: Key, to: u32, chain: Length) {
        // Chains only grow, so one that is no longer than the receiver's will never matter.
        let known = self.lps[to as usize].chain;
        if known.max(chain) != known {
            self.in_flight.insert(self.name(event), chain);
        }
    }

    #[inline]
    pub(super) fn count_windows(&mut self, time: Time, least_delay: Time) {
        self.declared.count(time, self.lookahead);
        self.possible.count(time, least_delay);
    }

    pub(super) fn conclude(self, report: Report, lookahead: Time) -> Analysis {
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
            work: to_seconds(ticks),
            span: to_seconds(critical.ticks),
            report,
        }
    }
}
