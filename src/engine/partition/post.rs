//! Moves messages between workers, in batches.

use std::ops::Range;

use crossbeam_utils::CachePadded;

use super::batch::{Address, Batch};
use super::gvt::{Board, Gvt, Signal};
use super::inbox::{Envelope, Inbox};
use crate::engine::network::Network;
use crate::engine::{Job, jitter};
use crate::memory::{prefetch, prefetch_to_write};
use crate::model::{Event, Key, Model};
use crate::sync::{self, Work};

/// Emptied envelopes that a worker keeps for its own use.
const SPARES: usize = 16;
/// One with room for more events has served a move, and is not kept.
const LARGEST_SPARE: usize = 1 << 14;

pub(super) type Parcel<E> = Box<Envelope<Batch<E>>>;

/// The inboxes of this process's workers, their board for GVT, and the way to all others. Workers are numbered across
/// all ranks.
pub(super) struct Exchange<'a, E> {
    inboxes: Vec<CachePadded<Inbox<Batch<E>>>>,
    board: Board,
    network: Option<&'a dyn Network<Batch<E>>>,
    /// The workers of this process.
    pub(super) here: Range<usize>,
    pub(super) workers: usize,
}

impl<'a, E> Exchange<'a, E> {
    pub(super) fn new<M: Model>(
        job: &Job<'_, '_, M>,
        network: Option<&'a dyn Network<Batch<E>>>,
    ) -> Self {
        let threads = job.threads;
        let (rank, ranks) = network.map_or((0, 1), Network::place);
        let inboxes = (0..threads)
            .map(|_| CachePadded::new(Inbox::new()))
            .collect();
        Self {
            inboxes,
            board: Board::new((rank, ranks), threads, job.lookahead(), job.limit),
            network,
            here: rank * threads..(rank + 1) * threads,
            workers: ranks * threads,
        }
    }

    /// Moves a batch from another rank into a worker's inbox, in the `spare` parcel if there is one.
    fn deliver(&self, worker: usize, batch: &mut Batch<E>, spare: Option<Parcel<E>>) {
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
pub(in crate::engine) struct Post<'a, E> {
    exchange: &'a Exchange<'a, E>,
    pub(in crate::engine) me: usize,
    /// The open batch for each worker, and the workers that have one.
    open: Vec<Option<Parcel<E>>>,
    addressed: Vec<usize>,
    /// Newest first.
    arrived: Vec<Parcel<E>>,
    spares: Vec<Parcel<E>>,
    /// Where the network decodes a batch.
    blank: Batch<E>,
}

impl<'a, E> Post<'a, E> {
    pub(super) fn new(exchange: &'a Exchange<'a, E>, me: usize) -> Self {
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

    /// In all ranks together.
    pub(in crate::engine) fn workers(&self) -> usize {
        self.exchange.workers
    }

    /// This worker's part in GVT.
    pub(in crate::engine) fn gvt(&self) -> Gvt<'a> {
        Gvt::new(&self.exchange.board, self.thread())
    }

    /// This worker's number within its process.
    pub(in crate::engine) fn thread(&self) -> usize {
        self.me - self.exchange.here.start
    }

    #[inline(always)]
    fn batch_for(&mut self, worker: usize) -> &mut Batch<E> {
        let (addressed, spares) = (&mut self.addressed, &mut self.spares);
        let open = self.open[worker].get_or_insert_with(|| Self::begin(addressed, spares, worker));
        &mut open.batch
    }

    #[inline(never)]
    fn begin(addressed: &mut Vec<usize>, spares: &mut Vec<Parcel<E>>, worker: usize) -> Parcel<E> {
        addressed.push(worker);
        spares.pop().unwrap_or_default()
    }

    #[inline(always)]
    pub(in crate::engine) fn send(&mut self, worker: usize, event: Event<E>) {
        self.batch_for(worker).events.push(event);
    }

    pub(super) fn revoke(&mut self, worker: usize, address: Address) {
        let batch = self.batch_for(worker);
        batch.revoked.push((batch.events.len(), address));
    }

    pub(in crate::engine) fn signal(&mut self, worker: usize, signal: Signal) {
        self.batch_for(worker).signals.push(signal);
    }

    /// Counts the open batches in the open bulk. Only signals may be added before the next flush.
    #[inline]
    pub(in crate::engine) fn tag(&mut self, gvt: &mut Gvt<'_>) {
        for &worker in &self.addressed {
            if let Some(parcel) = &mut self.open[worker] {
                let least = parcel.batch.least();
                parcel.batch.tag = (least != Key::MAX).then(|| gvt.sent(least));
            }
        }
    }

    /// Sends the open batches.
    #[inline]
    pub(in crate::engine) fn flush(&mut self) {
        let Exchange {
            inboxes,
            network,
            here,
            ..
        } = self.exchange;
        if let [later @ .., _] = &self.addressed[..] {
            let inbox = |worker: &usize| inboxes.get(worker.wrapping_sub(here.start));
            (later.iter().rev().filter_map(inbox)).for_each(|inbox| inbox.prepare_push());
        }
        while let Some(worker) = self.addressed.pop() {
            let Some(parcel) = self.open[worker].take() else {
                continue;
            };
            jitter::pause();
            sync::count(Work::Chore, 1);
            match network.filter(|_| !here.contains(&worker)) {
                None => inboxes[worker - here.start].push(parcel),
                Some(network) => {
                    network.send(worker / here.len(), worker, &parcel.batch);
                    self.recycle(parcel);
                }
            }
        }
    }

    /// Sends the last batches of a leg, and frees what would otherwise be left to the caller's thread.
    pub(in crate::engine) fn close(&mut self) {
        self.flush();
        (self.open, self.spares) = Default::default();
    }

    /// Passes on what other ranks have sent. Returns false once one of them has failed.
    #[inline]
    pub(in crate::engine) fn poll(&mut self) -> bool {
        self.exchange.network.is_none_or(|network| {
            network.poll(&mut self.blank, &mut |worker, batch| {
                self.exchange.deliver(worker, batch, self.spares.pop())
            })
        })
    }

    pub(in crate::engine) fn is_moving_data(&self) -> bool {
        self.exchange.network.is_some_and(Network::is_moving_data)
    }

    /// Takes what is in the inbox now, for `next` to yield. Returns whether there was anything.
    #[inline]
    pub(in crate::engine) fn collect(&mut self) -> bool {
        debug_assert!(self.arrived.is_empty());
        jitter::pause();
        self.exchange.inboxes[self.thread()].take(&mut self.arrived);
        for parcel in &self.arrived {
            sync::crossing(size_of_val(&**parcel) + size_of_val(&parcel.batch.events[..]));
            parcel.batch.fetch(parcel.batch.events.len(), prefetch);
        }
        !self.arrived.is_empty()
    }

    /// The events and anti-events that have been collected.
    pub(super) fn arrived(&self) -> usize {
        let batches = self.arrived.iter().map(|parcel| &parcel.batch);
        (batches.map(|batch| batch.events.len() + batch.revoked.len())).sum()
    }

    #[inline]
    pub(super) fn next(&mut self) -> Option<Parcel<E>> {
        self.arrived.pop()
    }

    pub(super) fn recycle(&mut self, mut parcel: Parcel<E>) {
        sync::count(Work::Chore, 1);
        if self.spares.len() < SPARES && parcel.batch.events.capacity() <= LARGEST_SPARE {
            parcel.batch.clear();
            // The sender still has a copy, and each store would wait until that is gone.
            (parcel.batch).fetch(parcel.batch.events.capacity(), prefetch_to_write);
            self.spares.push(parcel);
        }
    }
}
