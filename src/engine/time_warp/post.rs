//! Moves messages between workers, in batches.

use std::ops::Range;

use crossbeam_utils::CachePadded;

use super::gvt::{Gvt, Signal};
use super::message::{Batch, Message, Network};
use crate::engine::jitter;
use crate::engine::partition::inbox::{Envelope, Inbox};
use crate::model::Key;

/// Emptied envelopes that a worker keeps for its own use.
const SPARES: usize = 16;

pub(super) type Parcel<'f, E> = Box<Envelope<Batch<'f, E>>>;

/// The inboxes of this process's workers, and the way to all others. Workers are numbered across
/// all ranks.
pub(super) struct Exchange<'a, 'f, E> {
    inboxes: Vec<CachePadded<Inbox<Batch<'f, E>>>>,
    network: Option<&'a dyn Network<E>>,
    /// The workers of this process.
    pub(super) here: Range<usize>,
    pub(super) workers: usize,
}

impl<'a, 'f, E> Exchange<'a, 'f, E> {
    pub(super) fn new(threads: usize, network: Option<&'a dyn Network<E>>) -> Self {
        let (rank, ranks) = network.map_or((0, 1), Network::place);
        let inboxes = (0..threads)
            .map(|_| CachePadded::new(Inbox::new()))
            .collect();
        Self {
            inboxes,
            network,
            here: rank * threads..(rank + 1) * threads,
            workers: ranks * threads,
        }
    }

    /// Moves a batch from another rank into a worker's inbox, in the `spare` parcel if there is one.
    fn deliver(&self, worker: usize, batch: &mut Batch<'f, E>, spare: Option<Parcel<'f, E>>) {
        let mut parcel = spare.unwrap_or_default();
        std::mem::swap(&mut parcel.batch, batch);
        self.inboxes[worker - self.here.start].push(parcel);
    }

    /// After the workers have ended: brings all that is still under way into the inboxes.
    pub(super) fn finish(&self, failed: bool) {
        if let Some(network) = self.network {
            network.finish(failed, &mut |worker, batch| {
                self.deliver(worker, batch, None)
            });
        }
    }
}

/// One worker's incoming and outgoing batches.
pub(super) struct Post<'a, 'f, E> {
    pub(super) exchange: &'a Exchange<'a, 'f, E>,
    me: usize,
    /// The open batch for each worker, and the workers that have one.
    open: Vec<Option<Parcel<'f, E>>>,
    addressed: Vec<usize>,
    /// Newest first.
    arrived: Vec<Parcel<'f, E>>,
    spares: Vec<Parcel<'f, E>>,
    /// Where the network decodes a batch.
    blank: Batch<'f, E>,
}

impl<'a, 'f, E> Post<'a, 'f, E> {
    pub(super) fn new(exchange: &'a Exchange<'a, 'f, E>, me: usize) -> Self {
        let open = (0..exchange.workers).map(|_| None).collect();
        Self {
            exchange,
            me,
            open,
            addressed: Vec::new(),
            arrived: Vec::new(),
            spares: Vec::new(),
            blank: Batch::default(),
        }
    }

    #[inline]
    fn batch_for(&mut self, worker: usize) -> &mut Batch<'f, E> {
        let open = self.open[worker].get_or_insert_with(|| {
            self.addressed.push(worker);
            self.spares.pop().unwrap_or_default()
        });
        &mut open.batch
    }

    /// Adds a message about the event `key` to the batch for `worker`.
    #[inline]
    pub(super) fn send(&mut self, worker: usize, key: Key, message: Message<'f, E>) {
        let batch = self.batch_for(worker);
        batch.least = Some(batch.least.map_or(key, |least| least.min(key)));
        batch.messages.push(message);
    }

    pub(super) fn signal(&mut self, worker: usize, signal: Signal) {
        self.batch_for(worker)
            .messages
            .push(Message::Signal(Box::new(signal)));
    }

    /// Counts the open batches in the open bulk. Only signals may be added before the next flush.
    #[inline]
    pub(super) fn tag(&mut self, gvt: &mut Gvt) {
        for &worker in &self.addressed {
            if let Some(parcel) = &mut self.open[worker] {
                parcel.batch.tag = parcel.batch.least.take().map(|least| gvt.sent(least));
            }
        }
    }

    /// Sends the open batches.
    #[inline]
    pub(super) fn flush(&mut self) {
        while let Some(worker) = self.addressed.pop() {
            let Some(parcel) = self.open[worker].take() else {
                continue;
            };
            jitter::pause();
            let Exchange {
                inboxes,
                network,
                here,
                ..
            } = self.exchange;
            match network.filter(|_| !here.contains(&worker)) {
                None => inboxes[worker - here.start].push(parcel),
                Some(network) => {
                    network.send(worker / here.len(), worker, &parcel.batch);
                    self.recycle(parcel);
                }
            }
        }
    }

    /// Passes on what other ranks have sent. Returns false once one of them has failed.
    #[inline]
    pub(super) fn poll(&mut self) -> bool {
        self.exchange.network.is_none_or(|network| {
            network.poll(&mut self.blank, &mut |worker, batch| {
                self.exchange.deliver(worker, batch, self.spares.pop())
            })
        })
    }

    /// Takes what is in the inbox now, for `next` to yield. Returns whether there was anything.
    #[inline]
    pub(super) fn collect(&mut self) -> bool {
        debug_assert!(self.arrived.is_empty());
        jitter::pause();
        self.exchange.inboxes[self.me - self.exchange.here.start].take(&mut self.arrived);
        !self.arrived.is_empty()
    }

    #[inline]
    pub(super) fn next(&mut self) -> Option<Parcel<'f, E>> {
        self.arrived.pop()
    }

    pub(super) fn recycle(&mut self, mut parcel: Parcel<'f, E>) {
        if self.spares.len() < SPARES {
            parcel.batch.messages.clear();
            parcel.batch.tag = None;
            self.spares.push(parcel);
        }
    }
}
