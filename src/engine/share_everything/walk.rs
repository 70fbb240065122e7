//! A walk over the queue from its least event, which picks the events that need work.
//!
//! # Why the test for safety holds
//!
//! `min` is linearizable, so at one instant its event `g` was the least: all earlier events had
//! left, and none can appear again. If `g` is valid, it is safe to run, or to commit if it has run.
//!
//! A later event `e` is safe if it is before the horizon of `g` and no earlier event of its LP
//! exists. Those from other LPs were sent by events before `g`, so they were queued before the walk
//! began, and the walk meets them unless they have been dealt with. The queue's guarantees allow it
//! to miss one that the LP sent itself meanwhile. That takes a send shorter than the lookahead by an
//! event from `g` on, and the LP's control block records those.

use super::life::Stage;
use super::{Node, Queue};
use crate::engine::jitter;
use crate::model::Key;

/// The size of the table of LPs that a walk has passed: 8 KiB, and seldom a collision among the
/// hundred or so of one walk.
const MARKS: usize = 4096;

/// Which LPs the current walk has passed. A collision, of LPs or with an old walk, only makes the
/// worker more cautious.
pub(super) struct Marks {
    /// By LP, hashed: `walk` if it has passed only executed events of it, and `walk + 1` otherwise.
    table: Box<[u16; MARKS]>,
    /// An even number.
    walk: u16,
}

impl Marks {
    pub(super) fn new() -> Self {
        Self {
            table: Box::new([0; MARKS]),
            walk: 0,
        }
    }
}

/// What a walk knows of whether an event is safe.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Safety {
    /// It is the least of all.
    Least,
    /// It is, unless its LP has sent itself a short event from GVT on.
    FirstOfLp,
    Unsafe,
}

pub(super) struct Walk<'p, E> {
    queue: &'p Queue<'p, E>,
    /// The last event that was looked at, or the least if none has been.
    at: Node<'p, E>,
    passed: usize,
    /// How many events it may pass.
    window: usize,
    horizon: Key,
    limit: Key,
}

impl<'p, E> Walk<'p, E> {
    #[inline]
    pub(super) fn new(
        queue: &'p Queue<'p, E>,
        least: Node<'p, E>,
        marks: &mut Marks,
        window: usize,
        (horizon, limit): (Key, Key),
    ) -> Self {
        marks.walk = marks.walk.wrapping_add(2);
        Self {
            queue,
            at: least,
            passed: 0,
            window,
            horizon,
            limit,
        }
    }

    /// The next event that needs work.
    #[inline]
    pub(super) fn pick(&mut self, marks: &mut Marks) -> Option<(Node<'p, E>, Safety)> {
        while self.passed < self.window {
            jitter::pause();
            if self.passed > 0 {
                let next = self.queue.next(&self.at);
                self.at = next.filter(|next| *next.key() < self.limit)?;
            }
            self.passed += 1;
            let entry = self.at.value();
            let mark = &mut marks.table[entry.to as usize % MARKS];
            let (passed_any, passed_unrun) = (*mark & !1 == marks.walk, *mark == marks.walk + 1);
            let safety = match self.passed {
                1 => Safety::Least,
                _ if !passed_any && *self.at.key() < self.horizon => Safety::FirstOfLp,
                _ => Safety::Unsafe,
            };
            let stage = entry.life.stage();
            *mark = marks.walk + u16::from(passed_unrun || stage != Stage::Executed);
            let needs_work = match stage {
                // Running it would be in vain while an earlier event of its LP has not run.
                Stage::Pending => !passed_unrun,
                Stage::Deferred => safety != Safety::Unsafe || !entry.life.is_valid(),
                Stage::Executed => !entry.life.is_valid(),
                Stage::Taken => false,
            };
            if needs_work {
                return Some((self.at, safety));
            }
        }
        None
    }
}

/// Commits executed events from the front of the queue, and returns the least event that is left.
/// It needs no lock: only an earlier event could roll the least one back.
#[inline]
pub(super) fn commit_executed<'p, E>(queue: &'p Queue<'p, E>) -> Option<Node<'p, E>> {
    queue.min_after_removing(|least| {
        jitter::pause();
        least.life.stage() == Stage::Executed && least.life.is_valid()
    })
}
