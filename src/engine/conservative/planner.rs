//! Decides, between two windows, where the next one ends, or that the leg does.

use std::ops::Add;
use std::time::{Duration, Instant};

use super::fitting::Fitting;
use super::pace::{Load, Pace};
use super::peers::{Outlook, Round};
use super::slots::Slots;
use super::survey::{self, Bags};
use crate::engine::Breach;
use crate::model::{Key, Time};
use crate::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::Relaxed};

/// The most events between two looks at the clock, which then cost under a nanosecond each.
const LONGEST_STRIDE: f64 = 64.0;
/// If so many windows in a row have under two events each, there is nothing to share or to save.
const THIN_WINDOWS: u64 = 64;
/// The next window seldom takes time further than so many times the last step.
const COUNTED_STEPS: f64 = 4.0;

/// What the workers are to do next.
#[derive(Clone, Copy)]
pub(super) struct Window {
    /// All events before `start` have run, and those before `end` are to. It is at most a lookahead on.
    pub(super) start: Key,
    pub(super) end: Key,
    /// The last slot before `end`.
    pub(super) base: u64,
    /// The workers count the events that they leave in bags that begin before this time.
    pub(super) counted_until: Time,
    /// The events between two looks at the limits below, past which the window is cut off.
    pub(super) stride: u32,
    pub(super) began: Instant,
    pub(super) allowance: Duration,
    pub(super) most_outputs: u64,
    pub(super) most_growth: i64,
}

impl Window {
    /// A leg starts with this one, in which the workers deal out loose events and find the earliest.
    pub(super) fn empty() -> Self {
        Self {
            start: Key::MIN,
            end: Key::MIN,
            base: 0,
            counted_until: 0.0,
            stride: 1,
            began: Instant::now(),
            allowance: Duration::MAX,
            most_outputs: u64::MAX,
            most_growth: i64::MAX,
        }
    }
}

/// What the workers tell each other of a window while it lasts, in large steps. It guards no data.
#[derive(Default)]
pub(super) struct Usage {
    pub(super) outputs: AtomicU64,
    pub(super) growth: AtomicI64,
    pub(super) cut: AtomicBool,
}

/// What some workers did in a window.
#[derive(Clone, Copy)]
pub(super) struct Summary {
    /// The least time of an event that is left.
    pub(super) earliest: Time,
    /// The events that left the tiles, and the most that left one tile that has several groups at work.
    pub(super) events: u64,
    pub(super) heaviest: u64,
    pub(super) outputs: u64,
    /// See [`Window::counted_until`].
    pub(super) counted: usize,
    /// The change in the number of pending events.
    pub(super) growth: i64,
    /// The greatest key of an event that they have run in this leg.
    pub(super) latest: Key,
    /// Whether some events before the end have not run.
    pub(super) cut: bool,
    /// Whether an event called `stop` or had a fault.
    pub(super) halted: bool,
    /// Whether something happened that a guess does not cover, and the send if it was one.
    pub(super) breach: Option<Option<(u32, u32, Time)>>,
}

impl Summary {
    pub(super) const NONE: Self = Self {
        earliest: Time::INFINITY,
        events: 0,
        heaviest: 0,
        outputs: 0,
        counted: 0,
        growth: 0,
        latest: Key::MIN,
        cut: false,
        halted: false,
        breach: None,
    };
}

impl Add for Summary {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            earliest: self.earliest.min(other.earliest),
            events: self.events + other.events,
            heaviest: self.heaviest.max(other.heaviest),
            outputs: self.outputs + other.outputs,
            counted: self.counted + other.counted,
            growth: self.growth + other.growth,
            latest: self.latest.max(other.latest),
            cut: self.cut || other.cut,
            halted: self.halted || other.halted,
            breach: (self.breach.filter(Option::is_some))
                .or(other.breach)
                .or(self.breach),
        }
    }
}

/// What is fixed for a leg.
pub(super) struct Terms {
    pub(super) workers: usize,
    pub(super) lookahead: Time,
    pub(super) slots: Slots,
    pub(super) limit: Key,
    pub(super) ceiling: usize,
    /// The greatest key of an event that ran before the leg.
    pub(super) latest: Key,
    pub(super) is_guess: bool,
    pub(super) fitting: Fitting,
}

/// What the planner sees of the rest, while all workers wait.
pub(super) struct Scene<'a> {
    pub(super) bags: &'a dyn Bags,
    /// A round with the other ranks, if there are any.
    pub(super) exchange: Option<&'a mut dyn FnMut(Outlook) -> Option<Round>>,
    pub(super) usage: &'a Usage,
    pub(super) halting: bool,
    /// Whether the ledger holds as many outputs as it should, and those that the callback takes in a short time.
    pub(super) is_full: bool,
    pub(super) deliverable: usize,
}

pub(super) struct Planner<'a> {
    terms: Terms,
    pace: &'a mut Pace,
    last: Window,
    pub(super) pending: usize,
    pub(super) breach: Option<Breach>,
    /// The windows and their events since the last look at whether they are thin.
    spell: (u64, u64),
    /// Since outputs began to pile up behind a ragged edge: the cuts, and the single events still to run.
    blocked: (u32, u64),
}

impl<'a> Planner<'a> {
    pub(super) fn new(terms: Terms, pace: &'a mut Pace, pending: usize) -> Self {
        Self {
            terms,
            pace,
            last: Window::empty(),
            pending,
            breach: None,
            spell: (0, 0),
            blocked: (0, 0),
        }
    }

    /// The next window, or `None` if the leg is over. All ranks come to the same.
    pub(super) fn plan(&mut self, done: Summary, mut scene: Scene<'_>) -> Option<Window> {
        let (now, last) = (Instant::now(), self.last);
        let has_run = last.end > Key::MIN;
        self.pending = self.pending.wrapping_add_signed(done.growth as isize);
        if done.cut
            || scene.usage.outputs.load(Relaxed) > 0
            || scene.usage.growth.load(Relaxed) != 0
        {
            scene.usage.outputs.store(0, Relaxed);
            scene.usage.growth.store(0, Relaxed);
            scene.usage.cut.store(false, Relaxed);
        }
        let mut ends_leg = scene.halting || done.halted;
        if has_run {
            let took = now - last.began;
            self.pace.note_window(took, done.events, done.outputs);
            self.pace.was_cut = done.cut;
            ends_leg |= self.pending > self.terms.ceiling;
            ends_leg |=
                (self.terms.fitting).calls_for_other_tiles(&done, took, self.pending, self.pace);
            ends_leg |= scene.exchange.is_none() && !self.terms.is_guess && self.is_thin(&done);
        }
        // After a cut some groups are ahead, and a send that a guess does not cover could go unnoticed.
        if self.terms.is_guess && (done.cut || done.breach.is_some()) {
            self.pace.fit_span(
                last.end.time() - last.start.time(),
                if done.breach.is_some() {
                    1.0
                } else {
                    Pace::CUT
                },
                0.0,
            );
            self.pace.was_cut = false;
            self.breach = Some(Breach {
                window: last.start..last.end,
                send: done.breach.flatten(),
            });
            return None;
        }

        let load = Load {
            workers: self.terms.workers,
            pending: self.pending,
            deliverable: scene.deliverable,
        };
        let budget = self.pace.budget(load, 0);
        let own = self.outlook(&done, &scene, budget, ends_leg);
        let mut outlook = self.agree(&mut scene, own)?;
        let start = outlook.least;
        if has_run && start < Key::MAX {
            let since = |key: Key| key.time() - last.start.time();
            self.pace
                .fit_span(since(last.end), outlook.slack, since(start));
        }
        if outlook.ends_leg || start >= self.terms.limit {
            return None;
        }

        outlook.end = self.end_after(start, outlook.single);
        let mut budget = budget;
        // The workers' count spares a survey, which could take longer than a small window does.
        let is_small = scene.exchange.is_none()
            && outlook.end.time() < last.counted_until
            && done.counted as f64 <= 2.0 * budget;
        if outlook.crowded && !is_small && outlook.end > start.next() {
            let ties = survey::count(scene.bags, outlook.end);
            budget = self.pace.budget(load, ties);
            if ties as f64 > 2.0 * budget {
                let bound = survey::bound_after(scene.bags, budget as usize, outlook.end);
                outlook.end = bound.unwrap_or(outlook.end);
            }
            outlook.end = self.agree(&mut scene, outlook)?.end;
        }
        let headroom = self.terms.ceiling.saturating_sub(self.pending);
        self.last = Window {
            start,
            end: outlook.end,
            base: self.terms.slots.last_before(outlook.end),
            counted_until: if outlook.crowded {
                outlook.end.time() + COUNTED_STEPS * (outlook.end.time() - last.end.time())
            } else {
                0.0
            },
            stride: (budget / self.terms.workers as f64 / LONGEST_STRIDE).clamp(1.0, LONGEST_STRIDE)
                as u32,
            began: if outlook.crowded || scene.exchange.is_some() {
                Instant::now()
            } else {
                now
            },
            allowance: self.pace.allowance(budget),
            most_outputs: load.most_outputs(),
            // Group by group, the population may peak higher than it does in key order.
            most_growth: (self.pending + headroom)
                .saturating_add(headroom)
                .try_into()
                .unwrap_or(i64::MAX),
        };
        Some(self.last)
    }

    fn outlook(
        &mut self,
        done: &Summary,
        scene: &Scene<'_>,
        budget: f64,
        ends_leg: bool,
    ) -> Outlook {
        let mut least = Key::start_of(done.earliest);
        if !done.cut && !done.halted {
            least = least.max(self.last.end);
        }
        // A window that is cut off may not have reached the earliest event. And the outputs of the groups
        // that got ahead in it have to wait for all before them, so no more may pile up.
        let is_ragged = least <= done.latest.max(self.terms.latest);
        let is_blocked = is_ragged && scene.is_full;
        // Over MPI each such event takes a round. So windows are tried again, which leave no outputs behind
        // unless they are cut off. Each cut doubles the single events before the next try.
        let (cuts, singles) = &mut self.blocked;
        (*cuts, *singles) = match (is_blocked, done.cut) {
            (false, _) => (0, 0),
            (true, true) => (*cuts + 1, 2_u64.saturating_pow(*cuts)),
            (true, false) => (*cuts, singles.saturating_sub(1)),
        };
        let tries_again = scene.exchange.is_some() && *singles == 0;
        let single = self.pace.was_cut || (is_blocked && !tries_again);
        let is_instant = least.horizon(self.terms.lookahead) == least.next();
        if !ends_leg && (single || is_instant || scene.exchange.is_some()) {
            least = survey::least(scene.bags);
        }
        Outlook {
            least,
            end: Key::MAX,
            slack: if done.cut {
                Pace::CUT
            } else {
                budget / done.events as f64
            },
            single,
            crowded: self.pending as f64 > 2.0 * budget,
            ends_leg,
        }
    }

    fn agree(&mut self, scene: &mut Scene<'_>, own: Outlook) -> Option<Outlook> {
        let Some(exchange) = &mut scene.exchange else {
            return Some(own);
        };
        let round = exchange(own)?;
        self.pending = self.pending.wrapping_add_signed(round.growth as isize);
        Some(round.outlook)
    }

    fn end_after(&self, start: Key, single: bool) -> Key {
        let Terms {
            lookahead,
            slots,
            limit,
            ..
        } = self.terms;
        let wanted = start.time() + self.pace.span.min(lookahead);
        let end = Key::start_of(slots.round_end(start.time(), wanted.min(Time::MAX)));
        let end = if single { start.next() } else { end };
        end.min(start.horizon(lookahead)).min(limit)
    }

    /// Whether the events are to run in key order for a while.
    fn is_thin(&mut self, done: &Summary) -> bool {
        self.spell = (self.spell.0 + 1, self.spell.1 + done.events);
        if self.spell.0 < THIN_WINDOWS {
            return false;
        }
        let is_thin = std::mem::take(&mut self.spell).1 < 2 * THIN_WINDOWS;
        self.pace.thin_spells = if is_thin {
            self.pace.thin_spells + 1
        } else {
            0
        };
        // Long enough to pay for changing the queues twice, and twice as long each time.
        let events =
            (THIN_WINDOWS * THIN_WINDOWS + 4 * self.pending as u64) << self.pace.thin_spells.min(8);
        self.pace.in_key_order = if is_thin { events } else { 0 };
        is_thin
    }
}
