//! The state machine of an event, and validity by the parent's epoch.

use std::borrow::Borrow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// Where an event is in its life. It commits by being unlinked from the queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    /// New, or rolled back.
    Pending,
    /// Pending, and to be run only when safe: it is irreversible, or called `stop` or had a fault.
    Deferred,
    /// A worker is running it or has dealt with it for good. It is nobody else's business.
    Taken,
    /// Run speculatively, with all its children queued.
    Executed,
}

/// The part of an event that its LP's history and its children refer to.
pub(super) struct Life<E> {
    /// | Bits | Meaning |
    /// |---|---|
    /// | 0, 1 | the [`Stage`] |
    /// | 2 to 63 | the epoch: how often the event has been rolled back |
    ///
    /// It is written only under the lock of the event's LP. Stores release and loads acquire, so
    /// whoever reads `Executed` finds the children in the queue.
    word: AtomicU64,
    pub(super) payload: E,
}

impl<E> Life<E> {
    #[inline]
    pub(super) fn stage(&self) -> Stage {
        [
            Stage::Pending,
            Stage::Deferred,
            Stage::Taken,
            Stage::Executed,
        ][self.word.load(Ordering::Acquire) as usize & 3]
    }

    #[inline]
    fn epoch(&self) -> u64 {
        self.word.load(Ordering::Acquire) >> 2
    }

    #[inline]
    pub(super) fn set(&self, stage: Stage) {
        self.word
            .store(self.epoch() << 2 | stage as u64, Ordering::Release);
    }

    /// Starts a new epoch, which invalidates all children at once, with no anti-message.
    pub(super) fn undo(&self) {
        self.word.store(
            (self.epoch() + 1) << 2 | Stage::Pending as u64,
            Ordering::Release,
        );
    }
}

/// A history's reference to an event.
pub(super) struct Shared<E>(pub(super) Arc<Life<E>>);

impl<E> Borrow<E> for Shared<E> {
    fn borrow(&self) -> &E {
        &self.0.payload
    }
}

/// An event in the queue.
pub(super) struct Entry<E> {
    pub(super) to: u32,
    pub(super) life: Arc<Life<E>>,
    /// The parent and its epoch at the time, unless it was safe. A `Life` does not refer to its own
    /// parent, so no chain of ancestors is kept alive.
    parent: Option<(Arc<Life<E>>, u64)>,
}

impl<E> Entry<E> {
    #[inline]
    pub(super) fn new(to: u32, payload: E, speculative_parent: Option<&Arc<Life<E>>>) -> Self {
        let life = Arc::new(Life {
            word: AtomicU64::new(Stage::Pending as u64),
            payload,
        });
        Self {
            to,
            life,
            parent: speculative_parent.map(|parent| (parent.clone(), parent.epoch())),
        }
    }

    /// Whether the execution that sent this event still stands. Once false, it stays false.
    ///
    /// One level is enough. An invalid parent is earlier in the queue, and is rolled back before it
    /// leaves; so by the time that this event can commit, the answer is exact.
    #[inline]
    pub(super) fn is_valid(&self) -> bool {
        self.parent
            .as_ref()
            .is_none_or(|(parent, epoch)| parent.epoch() == *epoch)
    }
}
