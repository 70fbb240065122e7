//! The state machine of an event. It lies in the event's own node of the queue.

use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering};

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

/// Stores release and loads acquire, so whoever reads `Executed` finds the children in the queue.
pub(super) struct Life {
    /// Written only under the lock of the event's LP.
    stage: AtomicU8,
    /// Cleared for good, under the lock of the parent's LP, when the parent is rolled back.
    valid: AtomicBool,
}

impl Life {
    #[inline]
    pub(super) fn stage(&self) -> Stage {
        [
            Stage::Pending,
            Stage::Deferred,
            Stage::Taken,
            Stage::Executed,
        ][usize::from(self.stage.load(Ordering::Acquire) & 3)]
    }

    #[inline]
    pub(super) fn set(&self, stage: Stage) {
        self.stage.store(stage as u8, Ordering::Release);
    }

    /// Whether the execution that sent this event still stands.
    ///
    /// One level is enough. An invalid parent is earlier in the queue, and is rolled back before it
    /// leaves; so by the time that this event can commit, the answer is exact.
    #[inline]
    pub(super) fn is_valid(&self) -> bool {
        self.valid.load(Ordering::Acquire)
    }

    pub(super) fn invalidate(&self) {
        self.valid.store(false, Ordering::Release);
    }
}

/// An event in the queue.
pub(super) struct Entry<E> {
    pub(super) to: u32,
    pub(super) life: Life,
    pub(super) payload: E,
}

impl<E> Entry<E> {
    #[inline]
    pub(super) fn new(to: u32, payload: E) -> Self {
        let life = Life {
            stage: AtomicU8::new(Stage::Pending as u8),
            valid: AtomicBool::new(true),
        };
        Self { to, life, payload }
    }
}

/// A history's reference to a queued event. It keeps nothing alive.
pub(super) struct LifeRef(NonNull<Life>);

// SAFETY: it gives only shared access to a `Life`, which is `Sync`.
unsafe impl Send for LifeRef {}

impl LifeRef {
    #[inline]
    pub(super) fn to(life: &Life) -> Self {
        Self(life.into())
    }

    /// # Safety
    ///
    /// The event is still in the queue, and the caller has pinned the queue.
    pub(super) unsafe fn get(&self) -> &Life {
        // SAFETY: a value stays where it is while it is queued, and then until the pin ends.
        unsafe { self.0.as_ref() }
    }
}
