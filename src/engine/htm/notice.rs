//! How a worker learns the verdict on its event.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::thread::{self, Thread};
use std::time::Duration;

/// What a worker may do with the event that it holds. `Safe` and `HandBack` are final, and leave to
/// speculate is only ever followed by one of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    /// Run it, or commit its speculative execution.
    Safe,
    /// Undo any speculation and put it back in the queue.
    HandBack,
    /// Do not touch its LP.
    Wait,
    /// It may be run speculatively. This many workers held earlier events: the thesis's K.
    Speculate(u32),
}

/// The verdict on one worker's event. Only the holder of the board's lock writes it.
#[derive(Default)]
pub(super) struct Notice {
    word: AtomicU32,
    /// Only a hint to wake `worker`: if a verdict misses it, the sleep lasts its full length.
    asleep: AtomicBool,
    worker: OnceLock<Thread>,
}

impl Notice {
    /// Not a value that a stray write from a doomed transaction is likely to have.
    const SAFE: u32 = 0xc71e_5afe;

    /// Acquire pairs with the store in `post`, which follows the lock that the LP's last user took
    /// when it was done. So a worker that is given an LP sees that user's writes.
    #[inline]
    pub(super) fn read(&self) -> Verdict {
        match self.word.load(Ordering::Acquire) {
            Self::SAFE => Verdict::Safe,
            0 => Verdict::HandBack,
            1 => Verdict::Wait,
            word => Verdict::Speculate(word - 2),
        }
    }

    #[inline]
    pub(super) fn post(&self, verdict: Verdict) {
        let word = match verdict {
            Verdict::Safe => Self::SAFE,
            Verdict::HandBack => 0,
            Verdict::Wait => 1,
            Verdict::Speculate(ahead) => ahead + 2,
        };
        self.word.store(word, Ordering::Release);
        if self.asleep.load(Ordering::Relaxed)
            && let Some(worker) = self.worker.get()
        {
            worker.unpark();
        }
    }

    /// Sleeps for `length`, or until the next verdict. Workers commit in turn, so a row of them that
    /// each slept its full length would hardly move.
    pub(super) fn sleep(&self, length: Duration) {
        self.worker.get_or_init(thread::current);
        self.asleep.store(true, Ordering::Relaxed);
        thread::park_timeout(length);
        self.asleep.store(false, Ordering::Relaxed);
    }
}
