//! What workers send each other.

use super::gvt::{Bulk, Signal};
use crate::model::{Event, Key};

/// An event's key and LP: what it takes to revoke it.
pub(in crate::engine) type Address = Event<()>;

/// Mail that travels together. GVT counts a batch as one message, with the least of its keys.
pub(crate) struct Batch<E> {
    pub(super) events: Vec<Event<E>>,
    /// The anti-events, each with the number of `events` that were sent before it. The order
    /// matters, as an event can be sent, revoked, and followed by another with its key.
    pub(super) revoked: Vec<(usize, Address)>,
    pub(super) signals: Vec<Signal>,
    /// `None` if it holds only signals.
    pub(super) tag: Option<Bulk>,
}

impl<E> Default for Batch<E> {
    fn default() -> Self {
        Self {
            events: Vec::new(),
            revoked: Vec::new(),
            signals: Vec::new(),
            tag: None,
        }
    }
}

impl<E> Batch<E> {
    /// The least key of an event or an anti-event, or `Key::MAX`.
    pub(super) fn least(&self) -> Key {
        let revoked = self.revoked.iter().map(|(_, address)| address.key);
        let keys = self.events.iter().map(|event| event.key).chain(revoked);
        keys.fold(Key::MAX, Key::min)
    }

    /// Asks for the lines of the first `events` events all at once. They are in another core's
    /// cache, and would otherwise cross one after the other.
    pub(super) fn fetch(&self, events: usize, line: impl Fn(*const u8)) {
        /// A usual batch is shorter, and the CPU follows a longer one by itself.
        const MOST_BYTES: usize = 2048;
        let start = self.events.as_ptr().cast::<u8>();
        let bytes = MOST_BYTES.min(events.saturating_mul(size_of::<Event<E>>()));
        (0..bytes)
            .step_by(64)
            .for_each(|offset| line(start.wrapping_add(offset)));
        if self.signals.capacity() > 0 {
            line(self.signals.as_ptr().cast());
        }
    }

    pub(super) fn clear(&mut self) {
        self.events.clear();
        self.revoked.clear();
        self.signals.clear();
        self.tag = None;
    }
}

/// Takes a batch for a worker, and leaves an empty one in its place.
pub(crate) type Handover<'a, E> = &'a mut dyn FnMut(usize, &mut Batch<E>);

/// The way to the workers of other ranks. Batches from one worker to another stay in order.
pub(crate) trait Network<E>: Sync {
    /// This process's rank, and the number of ranks.
    fn place(&self) -> (usize, usize);

    /// Sends a batch to `worker` on `rank`, without waiting for it to be received.
    fn send(&self, rank: usize, worker: usize, batch: &Batch<E>);

    /// Hands over the batches that have come, by way of `blank`, which is empty. Returns false once
    /// the run has failed on some rank.
    fn poll(&self, blank: &mut Batch<E>, deliver: Handover<'_, E>) -> bool;

    /// Whether data is under way that moves only while this rank polls. No worker sleeps then.
    fn is_moving_data(&self) -> bool;

    /// Called on every rank when its workers have ended. Hands over all batches still under way.
    fn finish(&self, failed: bool, deliver: Handover<'_, E>);
}
