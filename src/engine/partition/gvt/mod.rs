//! Global virtual time (GVT) by the Lower Bound of Event-Bulk-Time algorithm (LB-EBT).
//!
//! Each worker cuts its life into numbered *bulks*, and tags what it sends with the open one. Round
//! `n` gathers each worker's state at the moment that it closed bulk `n`: its least
//! unprocessed key, the least key that it sent in the bulk, and how many messages of each bulk it
//! has sent and received. Any worker starts a round when its bulk is full, rounds overlap, nobody
//! waits, and signals may overtake each other. The workers of a process meet on a [`Board`], and
//! the ranks in a [`tree`].
//!
//! Why the result is a lower bound: take any message or unprocessed event that exists after the
//! closes of round `n`. Following its causes back, one meets either an event that was unprocessed
//! at its worker's close, or a message that was sent before one close and received after the other.
//! Such a message leaves the count of its bulk above zero, so the least key of that bulk is
//! included. Keys never fall from cause to effect.

mod board;
mod bulletin;
mod tally;
#[cfg(all(test, not(loom)))]
mod tests;
mod tree;

use std::collections::VecDeque;

pub(in crate::engine) use self::board::Board;
pub(crate) use self::tally::Bulk;
use self::tally::{Estimate, OVERLAP, Tally};
pub(crate) use self::tree::Signal;
use crate::model::Key;

/// One worker's part of the algorithm.
pub(in crate::engine) struct Gvt<'a> {
    board: &'a Board,
    /// Its number within its process.
    thread: usize,
    /// The last round known to be started, and the last bulk closed here.
    started: Bulk,
    closed: Bulk,
    /// The open bulk.
    own: Tally,
    /// What this worker has reported as unprocessed in each round that it has no result of yet.
    promises: VecDeque<Key>,
    estimate: Estimate,
    /// With their ranks.
    outgoing: Vec<(usize, Signal)>,
}

impl<'a> Gvt<'a> {
    pub(in crate::engine) fn new(board: &'a Board, thread: usize) -> Self {
        Self {
            board,
            thread,
            started: 0,
            closed: 0,
            own: Tally::default(),
            promises: VecDeque::new(),
            // No round has a result before this worker has taken part.
            estimate: board.first,
            outgoing: Vec::new(),
        }
    }

    /// Takes up the rounds that others have started or concluded.
    #[inline]
    pub(in crate::engine) fn catch_up(&mut self) {
        self.read_estimate();
        self.started = self.started.max(self.board.started());
    }

    #[inline]
    fn read_estimate(&mut self) {
        if let Some(estimate) = self.board.result.after(self.estimate.round) {
            let before = std::mem::replace(&mut self.estimate, estimate);
            (self.promises).drain(..(self.estimate.round - before.round) as usize);
        }
    }

    #[inline]
    pub(in crate::engine) fn estimate(&self) -> &Estimate {
        &self.estimate
    }

    /// Whether no round that this worker knows of is unfinished.
    pub(in crate::engine) fn is_quiet(&self) -> bool {
        self.started <= self.estimate.round
    }

    /// The key up to which unfinished rounds may take GVT on this worker's word. It must not undo an
    /// earlier execution of its own accord, as that would have no cause that those rounds know of.
    #[inline]
    pub(in crate::engine) fn promised(&self) -> Key {
        self.promises.iter().copied().fold(Key::MIN, Key::max)
    }

    /// Counts a message whose least key is `key`, and returns its tag.
    pub(in crate::engine) fn sent(&mut self, key: Key) -> Bulk {
        self.own.least_sent = self.own.least_sent.min(key);
        self.own.count(self.closed + 1, 1);
        self.closed + 1
    }

    /// Counts a message that has been acted on.
    pub(in crate::engine) fn received(&mut self, tag: Bulk) {
        self.own.count(tag, -1);
    }

    /// Asks for the open bulk to be closed everywhere.
    pub(in crate::engine) fn start_round(&mut self) {
        if self.started == self.closed && self.closed < self.estimate.round + OVERLAP {
            self.started += 1;
            self.board.start(self.started, &mut self.outgoing);
        }
    }

    /// Acts on a signal from another rank.
    pub(in crate::engine) fn deliver(&mut self, signal: Signal) {
        self.board.deliver(signal, &mut self.outgoing);
    }

    /// Whether a round is waiting for this worker to call `close`.
    #[inline]
    pub(in crate::engine) fn is_due(&self) -> bool {
        self.closed < self.started && !self.estimate.last
    }

    /// Closes the open bulk. `unprocessed` is the least key that the worker has yet to run, and all
    /// that it has sent must have been counted. With `halt`, this round is the last.
    pub(in crate::engine) fn close(&mut self, unprocessed: Key, halt: bool) {
        debug_assert!(self.is_due());
        self.closed += 1;
        self.promises.push_back(unprocessed);
        (self.own.unprocessed, self.own.halt) = (unprocessed, halt);
        (self.board).close(
            (self.thread, self.closed),
            &mut self.own,
            &mut self.outgoing,
        );
        self.read_estimate();
    }

    /// The signals for the transport to deliver, in any order, each with the worker that it is for.
    pub(in crate::engine) fn take_signals(&mut self) -> impl Iterator<Item = (usize, Signal)> {
        let threads = self.board.threads;
        (self.outgoing.drain(..)).map(move |(rank, signal)| (rank * threads, signal))
    }
}
