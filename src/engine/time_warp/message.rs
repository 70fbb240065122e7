//! What workers send each other.

use std::borrow::Borrow;

use super::flags::Flags;
use super::gvt::{Bulk, Signal};
use crate::model::{Event, Key};

/// A model's event with its flags. One that a safe event sent cannot be cancelled, and has none.
pub(crate) struct Flagged<'f, E> {
    flags: Unpadded<'f>,
    pub(super) payload: E,
}

/// Aligned as the LP number that it follows, which keeps a small event at 40 bytes and not 48.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Unpadded<'f>(Option<&'f Flags>);

impl<'f, E> Flagged<'f, E> {
    #[inline(always)]
    pub(super) fn wrap(event: Event<E>, flags: Option<&'f Flags>) -> Queued<'f, E> {
        event.map(|payload| Self {
            flags: Unpadded(flags),
            payload,
        })
    }

    #[inline(always)]
    pub(super) fn flags(&self) -> Option<&'f Flags> {
        self.flags.0
    }
}

impl<E> Borrow<E> for Flagged<'_, E> {
    #[inline(always)]
    fn borrow(&self) -> &E {
        &self.payload
    }
}

pub(super) type Queued<'f, E> = Event<Flagged<'f, E>>;

/// What a sender keeps in order to cancel an event. One for another rank has no flags on this side.
pub(super) type Sent<'f> = Event<Option<&'f Flags>>;

/// The messages from one worker to another are acted on in the order in which they were sent.
pub(crate) enum Message<'f, E> {
    Signal(Box<Signal>),
    /// An event from another rank, which its sender will not cancel.
    Certain(Event<E>),
    /// An event from another rank, which its sender may cancel. The receiver gives it flags.
    Tentative(Event<E>),
    /// Cancels the latest tentative event with this key.
    Revoke(Event<()>),
    /// An event from a worker in this process.
    Event(Queued<'f, E>),
    /// A worker in this process has cancelled an event that had been run.
    Anti(Sent<'f>),
}

/// Messages that travel together. GVT counts a batch as one message, with the least of its keys.
pub(crate) struct Batch<'f, E> {
    pub(super) messages: Vec<Message<'f, E>>,
    /// `None` if it holds only signals.
    pub(super) tag: Option<Bulk>,
    /// The least key among the messages, until the batch is tagged.
    pub(super) least: Option<Key>,
}

impl<E> Default for Batch<'_, E> {
    fn default() -> Self {
        Self {
            messages: Vec::new(),
            tag: None,
            least: None,
        }
    }
}

/// Takes a batch for a worker, and leaves an empty one in its place.
pub(crate) type Handover<'a, 'f, E> = &'a mut dyn FnMut(usize, &mut Batch<'f, E>);

/// The way to the workers of other ranks. Batches from one worker to another stay in order.
pub(crate) trait Network<E>: Sync {
    /// This process's rank, and the number of ranks.
    fn place(&self) -> (usize, usize);

    /// Sends a batch to `worker` on `rank`, without waiting for it to be received.
    fn send(&self, rank: usize, worker: usize, batch: &Batch<'_, E>);

    /// Hands over the batches that have come, by way of `blank`, which is empty. Returns false once
    /// the run has failed on some rank.
    fn poll<'f>(&self, blank: &mut Batch<'f, E>, deliver: Handover<'_, 'f, E>) -> bool;

    /// Called on every rank when its workers have ended. Hands over all batches still under way.
    fn finish<'f>(&self, failed: bool, deliver: Handover<'_, 'f, E>);
}
