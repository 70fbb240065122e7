//! The pending events and who holds which, all under one lock, and the rule for what is safe.
//!
//! An event that a worker holds is *safe* when no earlier event can still reach its LP:
//!
//! 1. it lies before the horizon of the least key that is held or queued, so no other LP can send
//!    it one;
//! 2. no other worker holds an earlier event of that LP; and
//! 3. none is queued. None was when it was fetched, being the least. If one is queued later, the
//!    worker is told to hand its event back.
//!
//! The thesis has each worker scan `processing[]` for itself. Here the holder of the lock judges
//! for everyone, because a scan without the lock is no snapshot, and posts each verdict in one word
//! that a transaction can read.

use crossbeam_utils::CachePadded;

use super::notice::{Notice, Verdict};
use super::throttle::Throttle;
use crate::engine::runtime::reach::Reach;
use crate::model::{Event, Key, Time};
use crate::queue::CalendarQueue;

/// One worker's entry in the thesis's `processing[]` and `destination[]`.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Seat {
    /// `Key::MAX` while the worker holds no event.
    processing: Key,
    destination: u32,
    /// The LPs of the safe events that it has taken along.
    followers: [u32; FOLLOWERS],
    verdict: Verdict,
    /// Whether the worker has been allowed to change the LP.
    admitted: bool,
}

/// The most events that a worker takes along with its first. With these a seat is one cache line.
const FOLLOWERS: usize = 6;
const NOBODY: u32 = u32::MAX;

const VACANT: Seat = Seat {
    processing: Key::MAX,
    destination: NOBODY,
    followers: [NOBODY; FOLLOWERS],
    verdict: Verdict::Safe,
    admitted: false,
};

pub(super) struct Terms {
    pub(super) limit: Key,
    pub(super) ceiling: usize,
    pub(super) lookahead: Time,
    /// Whether speculation changes the LP in place, and so needs it to itself.
    pub(super) exclusive: bool,
}

/// Events between two updates of the reach.
const REACH_EVERY: u64 = 64;

#[repr(C)]
pub(super) struct Board<'a, E> {
    // What every visit writes comes first, to share the lock's cache line.
    /// No event before this is held or queued.
    gvt: Key,
    commits: u64,
    queue: CalendarQueue<Event<E>>,
    seats: Box<[Seat]>,
    notices: &'a [CachePadded<Notice>],
    terms: Terms,
    /// Once closed, no event is fetched or found safe.
    closed: bool,
    napping: usize,
    reach: Reach,
    throttle: Option<Throttle>,
}

impl<'a, E> Board<'a, E> {
    pub(super) fn new(
        queue: CalendarQueue<Event<E>>,
        terms: Terms,
        notices: &'a [CachePadded<Notice>],
        throttle: Option<Throttle>,
    ) -> Self {
        let seats = vec![VACANT; notices.len()].into();
        Self {
            gvt: Key::MIN,
            commits: 0,
            queue,
            seats,
            notices,
            terms,
            closed: false,
            napping: 0,
            reach: Reach::default(),
            throttle,
        }
    }

    pub(super) fn into_queue(self) -> CalendarQueue<Event<E>> {
        self.queue
    }

    pub(super) fn gvt(&self) -> Key {
        self.gvt
    }

    pub(super) fn alpha(&self) -> f64 {
        self.throttle.as_ref().map_or(0.0, Throttle::alpha)
    }

    pub(super) fn close(&mut self) {
        self.closed = true;
    }

    /// Whether a worker that could fetch nothing will never be able to.
    pub(super) fn is_over(&self) -> bool {
        self.closed || self.gvt >= self.terms.limit
    }

    /// Lets a worker go to sleep, unless it is the last one awake. Returns how many then sleep.
    pub(super) fn try_nap(&mut self) -> Option<u32> {
        (self.napping + 1 < self.seats.len()).then(|| {
            self.napping += 1;
            self.napping as u32
        })
    }

    pub(super) fn wake(&mut self) {
        self.napping -= 1;
    }

    pub(super) fn count_commit(&mut self) {
        self.commits += 1;
        if self.commits.is_multiple_of(REACH_EVERY) || self.commits.is_power_of_two() {
            self.reach.observe(self.gvt);
            if let Some(throttle) = &mut self.throttle {
                throttle.observe(self.commits);
            }
        }
    }

    /// Frees worker `me` of its events, and queues `events`: what they sent, and any that did not run.
    #[inline]
    pub(super) fn flush(&mut self, me: usize, events: &mut Vec<Event<E>>) {
        self.seats[me] = VACANT;
        while let Some(event) = events.pop() {
            for worker in 0..self.seats.len() {
                let seat = &self.seats[worker];
                if seat.destination == event.to && event.key < seat.processing {
                    debug_assert_ne!(seat.verdict, Verdict::Safe);
                    self.post(worker, Verdict::HandBack);
                }
            }
            self.queue.push(event);
        }
        if self.queue.len() > self.terms.ceiling {
            self.close();
        }
    }

    /// Gives worker `me` the least event.
    #[inline]
    pub(super) fn fetch(&mut self, me: usize) -> Option<Event<E>> {
        let event = self
            .queue
            .pop_if(|event| event.key < self.terms.limit && !self.closed)?;
        self.seats[me] = Seat {
            processing: event.key,
            destination: event.to,
            ..VACANT
        };
        self.post(me, Verdict::Wait);
        Some(event)
    }

    /// Gives worker `me`, if its event is safe, further events that are safe too, so that one hold
    /// of the lock serves several. Each is of an LP that nobody holds. Half of the lookahead is left
    /// to the other workers, as GVT stays where it is until all of these have run.
    #[inline]
    pub(super) fn fetch_followers(&mut self, me: usize, most: usize, events: &mut Vec<Event<E>>) {
        if self.seats[me].verdict != Verdict::Safe {
            return;
        }
        let bound = self
            .horizon(self.terms.lookahead / 2.0)
            .min(self.terms.limit);
        for place in 0..most.min(FOLLOWERS) {
            let is_held = |lp| {
                self.seats
                    .iter()
                    .any(|seat| seat.destination == lp || seat.followers.contains(&lp))
            };
            let Some(event) = self
                .queue
                .pop_if(|event| event.key < bound && !is_held(event.to))
            else {
                return;
            };
            self.seats[me].followers[place] = event.to;
            events.push(event);
        }
    }

    #[inline]
    fn horizon(&self, lookahead: Time) -> Key {
        self.gvt.horizon(lookahead).min(self.reach.bound(self.gvt))
    }

    /// Brings all verdicts up to date. It follows every flush, in the same hold of the lock.
    /// With `in_order`, only the earliest event is safe.
    #[inline]
    pub(super) fn judge(&mut self, in_order: bool) {
        let least_held = self
            .seats
            .iter()
            .map(|seat| seat.processing)
            .min()
            .unwrap_or(Key::MAX);
        self.gvt = self
            .queue
            .peek()
            .map_or(least_held, |event| event.key.min(least_held));
        let lookahead = if in_order { 0.0 } else { self.terms.lookahead };
        let horizon = self.horizon(lookahead);
        for worker in 0..self.seats.len() {
            let Seat {
                verdict: old,
                processing,
                ..
            } = self.seats[worker];
            let stands = match old {
                Verdict::Safe | Verdict::HandBack => true,
                Verdict::Speculate(_) => {
                    !self.closed && processing >= horizon && processing > least_held
                }
                Verdict::Wait => false,
            };
            if !stands {
                let new = self.verdict(worker, horizon);
                // Writing the word aborts a transaction that has read it, so K is posted once.
                if std::mem::discriminant(&new) != std::mem::discriminant(&old)
                    && new != Verdict::Wait
                {
                    self.post(worker, new);
                }
            }
        }
    }

    #[inline]
    fn verdict(&self, me: usize, horizon: Key) -> Verdict {
        let mine = &self.seats[me];
        let (mut ahead, mut behind_on_lp, mut lp_taken) = (0, false, false);
        for (worker, seat) in self.seats.iter().enumerate() {
            let earlier = (seat.processing, worker) < (mine.processing, me);
            let same_lp = worker != me && seat.destination == mine.destination;
            ahead += u32::from(earlier);
            behind_on_lp |= (same_lp && earlier) || seat.followers.contains(&mine.destination);
            lp_taken |= same_lp && seat.admitted;
        }
        if self.closed {
            Verdict::HandBack
        } else if self.terms.exclusive && (lp_taken || behind_on_lp) {
            Verdict::Wait
        } else if mine.processing < horizon && !behind_on_lp {
            Verdict::Safe
        } else if ahead == 0 {
            // It waits for a queued event, which no other worker is bound to fetch.
            Verdict::HandBack
        } else {
            Verdict::Speculate(ahead)
        }
    }

    #[inline]
    fn post(&mut self, worker: usize, verdict: Verdict) {
        let seat = &mut self.seats[worker];
        seat.verdict = verdict;
        seat.admitted |= matches!(verdict, Verdict::Safe | Verdict::Speculate(_));
        self.notices[worker].post(verdict);
    }
}

#[cfg(test)]
mod tests;
