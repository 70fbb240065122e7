//! A worker's inbox: a lock-free stack of batches that any thread pushes and the owner empties.

use std::ptr::null_mut;

use crate::sync::atomic::{AtomicPtr, Ordering};

/// A batch in its envelope. Envelopes are used again, so a steady state allocates none.
#[derive(Default)]
pub(super) struct Envelope<T> {
    pub(super) batch: T,
    /// The envelope pushed before this one, while both are in an inbox.
    older: Link<T>,
}

struct Link<T>(*mut Envelope<T>);

impl<T> Default for Link<T> {
    fn default() -> Self {
        Self(null_mut())
    }
}

// SAFETY: a link is followed only by the thread that has taken the whole stack, which it then owns.
unsafe impl<T: Send> Send for Link<T> {}

/// Nothing is popped singly, so freeing need not be deferred. A push may link to a new envelope at
/// the address of a freed one. That is the right link, but the pointer is stale, so links are
/// followed by address.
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

    pub(super) fn push(&self, envelope: Box<Envelope<T>>) {
        let envelope = Box::into_raw(envelope);
        envelope.expose_provenance();
        // Guessing that the inbox is empty fetches its cache line once, where a load would twice.
        let mut newest = null_mut();
        loop {
            // SAFETY: the envelope is this thread's until the exchange succeeds.
            unsafe { (*envelope).older = Link(newest) };
            // Release pairs with the swap in `take`; later pushes extend its release sequence.
            match self.newest.compare_exchange_weak(
                newest,
                envelope,
                Ordering::Release,
                Ordering::Relaxed,
            ) {
                Ok(_) => return,
                Err(actual) => newest = actual,
            }
        }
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
            let envelope = unsafe { Box::from_raw(next) };
            next = std::ptr::with_exposed_provenance_mut(envelope.older.0.addr());
            out.push(envelope);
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
