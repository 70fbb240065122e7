//! A worker's inbox: a stack of batches that any thread pushes and the owner empties.
//!
//! A push is one exchange, and never has to try again, however many workers send to one at once. The
//! sender links its envelope to the rest just after that, and the owner may have to wait for this store.

use std::ptr::{null_mut, without_provenance_mut};

use crate::sync::atomic::{AtomicPtr, Ordering};
use crate::sync::{self, unreported};

/// The address in a link that its sender has yet to set. No envelope lies there.
const UNSET: usize = 1;

/// A batch in its envelope. Envelopes are used again, so a steady state allocates none.
#[derive(Default)]
pub(super) struct Envelope<T> {
    pub(super) batch: T,
    /// The envelope pushed before this one, while both are in an inbox.
    older: unreported::AtomicPtr<Envelope<T>>,
}

/// Nothing is popped singly, so freeing need not be deferred.
pub(super) struct Inbox<T> {
    newest: AtomicPtr<Envelope<T>>,
    owns: std::marker::PhantomData<Box<T>>,
}

// SAFETY: a batch passes from one thread to another and is never shared.
unsafe impl<T: Send> Sync for Inbox<T> {}

impl<T> Inbox<T> {
    pub(super) fn new() -> Self {
        Self {
            newest: AtomicPtr::new(null_mut()),
            owns: std::marker::PhantomData,
        }
    }

    /// Pushes wait for each other, but their lines can be asked for all at once.
    #[inline]
    pub(super) fn prepare_push(&self) {
        sync::prefetch_to_write(&self.newest);
    }

    pub(super) fn push(&self, mut envelope: Box<Envelope<T>>) {
        envelope.older = unreported::AtomicPtr::new(without_provenance_mut(UNSET));
        let envelope = Box::into_raw(envelope);
        // Release pairs with the swap in `take`; later pushes extend its release sequence.
        let older = self.newest.swap(envelope, Ordering::Release);
        // SAFETY: the owner does not take an envelope over until it has seen this store.
        unsafe { (*envelope).older.store(older, Ordering::Release) };
    }

    /// Appends all envelopes to `out`, newest first. Popping `out` thus yields each sender's
    /// envelopes in the order in which it pushed them.
    #[inline]
    pub(super) fn take(&self, out: &mut Vec<Box<Envelope<T>>>) {
        if self.newest.load(Ordering::Relaxed).is_null() {
            return;
        }
        let mut next = self.newest.swap(null_mut(), Ordering::Acquire);
        while !next.is_null() {
            // SAFETY: it came from `Box::into_raw` in `push`, and the swap made the whole stack ours.
            let older = unsafe { (*next).older.load(Ordering::Acquire) };
            if older.addr() == UNSET {
                unreported::yield_now();
            } else {
                // SAFETY: as above, and its sender has done with it.
                out.push(unsafe { Box::from_raw(std::mem::replace(&mut next, older)) });
            }
        }
    }
}

impl<T> Drop for Inbox<T> {
    fn drop(&mut self) {
        self.take(&mut Vec::new());
    }
}

#[cfg(all(test, not(loom)))]
mod tests;

#[cfg(all(test, loom))]
mod loom_tests;
