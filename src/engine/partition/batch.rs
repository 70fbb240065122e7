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
    /// `None` if it holds only signals, or the events of LPs that move.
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

#[cfg(feature = "mpi")]
impl<E: serde::Serialize + serde::de::DeserializeOwned> crate::engine::network::Wire for Batch<E> {
    fn encode(&self, bytes: &mut Vec<u8>) -> postcard::Result<()> {
        let head = (self.tag, &self.signals, &self.revoked);
        crate::engine::network::encode(&head, &self.events, bytes)
    }

    fn decode(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        (self.tag, self.signals, self.revoked) =
            crate::engine::network::decode(bytes, &mut self.events)?;
        Ok(())
    }
}
