//! One worker's LPs with their queue and their past, and the running of their events.

mod mail;
mod past;
#[cfg(all(test, not(loom)))]
mod tests;
mod undo;

use std::collections::HashMap;

use self::past::Past;
use super::flags::{Arena, Flags, Pool};
use super::message::{Flagged, Message, Queued, Sent};
use super::post::Post;
use crate::engine::history::{Ran, Tools};
use crate::engine::partition::owner;
use crate::engine::sequential::PREFETCH;
use crate::engine::{Job, jitter};
use crate::memory::prefetch;
use crate::model::{Event, Key, Lp, Model};
use crate::queue::CalendarQueue;

pub(super) struct Share<'a, 'd, 'f, M: Model> {
    /// The number of `lps[0]`.
    first: u32,
    lps: &'a mut [Lp<M::State>],
    past: Past<'f, M>,
    queue: CalendarQueue<Queued<'f, M::Event>>,
    pub(super) tools: Tools<'a, 'd, M>,
    pub(super) post: Post<'a, 'f, M::Event>,
    /// Flags that only this thread touches are kept off the cache lines of those that travel.
    own_flags: Pool<'f>,
    shared_flags: Pool<'f>,
    /// The flags of the tentative events from other ranks, and the size at which to weed them.
    foreign: HashMap<Key, &'f Flags>,
    foreign_limit: usize,
    /// Events whose senders have been undone, and that are still to be cancelled.
    unsent: Vec<Sent<'f>>,
    /// An event that has to be safe before it runs. The worker goes no further until it is.
    deferred: Key,
    /// The event that stopped the run or had a fault. It holds GVT back for good.
    halted_at: Key,
}

impl<'a, 'd, 'f, M: Model> Share<'a, 'd, 'f, M> {
    pub(super) fn new(
        job: &Job<'a, 'd, M>,
        first: u32,
        lps: &'a mut [Lp<M::State>],
        events: Vec<Queued<'f, M::Event>>,
        arena: &'f Arena,
        post: Post<'a, 'f, M::Event>,
    ) -> Self {
        Self {
            first,
            past: Past::new(first..first + lps.len() as u32),
            lps,
            queue: events.into(),
            tools: Tools::new(job),
            post,
            own_flags: Pool::new(arena),
            shared_flags: Pool::new(arena),
            foreign: HashMap::new(),
            foreign_limit: 0,
            unsent: Vec::new(),
            deferred: Key::MAX,
            halted_at: Key::MAX,
        }
    }

    /// The index of `lp` in `lps`, which is out of range if it is another worker's.
    #[inline(always)]
    fn index(&self, lp: u32) -> usize {
        lp.wrapping_sub(self.first) as usize
    }

    #[inline(always)]
    fn owns(&self, lp: u32) -> bool {
        self.index(lp) < self.lps.len()
    }

    pub(super) fn pending(&self) -> usize {
        self.queue.len()
    }

    pub(super) fn has_halted(&self) -> bool {
        self.halted_at != Key::MAX
    }

    /// What this worker reports for GVT. Cancelled events count, as their flags are yet to be read.
    pub(super) fn least_unprocessed(&mut self) -> Key {
        self.queue
            .peek()
            .map_or(Key::MAX, |event| event.key)
            .min(self.halted_at)
    }

    #[inline]
    pub(super) fn can_run(&mut self, gate: Key, horizon: Key) -> bool {
        let next = self.least_unprocessed();
        next < gate && (next != self.deferred || next < horizon)
    }

    /// Takes up to `most` events before `gate`, and returns how many and the last one's key.
    ///
    /// An event before `horizon` is safe: it is the least in the queue, and nothing earlier will
    /// arrive.
    #[inline(never)]
    pub(super) fn run_burst(&mut self, most: u32, gate: Key, horizon: Key) -> (u32, Key) {
        let (mut length, mut last) = (0, Key::MIN);
        while length < most {
            let Some(event) = self.queue.pop_if(|event| event.key < gate) else {
                break;
            };
            (length, last) = (length + 1, event.key);
            if let Some(soon) = self.queue.upcoming(PREFETCH) {
                prefetch(self.lps.as_ptr().wrapping_add(self.index(soon.to)));
            }
            let goes_on = if event.key < horizon {
                self.run_safe(event)
            } else {
                self.speculate(event, horizon)
            };
            if !goes_on {
                break;
            }
        }
        (length, last)
    }

    /// Returns whether the burst may go on.
    #[inline(always)]
    fn run_safe(&mut self, event: Queued<'f, M::Event>) -> bool {
        let (key, me, index) = (event.key, event.to, self.index(event.to));
        if event.payload.flags().is_some_and(Flags::is_cancelled) {
            self.tools.stats.annihilated += 1;
            return true;
        }
        if self.past.has_reached(index, key) {
            self.roll_back(index, key);
        }
        let ran = if self.past.has_history(index) {
            self.past.run_safe(
                &mut self.tools,
                index,
                &mut self.lps[index],
                key,
                event.payload,
            )
        } else {
            self.tools
                .run_safe::<Self>(&mut self.lps[index], me, key, &event.payload.payload)
        };
        while let Some(sent) = self.tools.executor.next_send() {
            self.tools.stats.remote_sends += u64::from(sent.to != me);
            if self.owns(sent.to) {
                self.queue.push(Flagged::wrap(sent, None));
            } else {
                self.send_away(sent, false);
            }
        }
        if ran == Ran::Halts {
            self.halted_at = key;
        }
        ran != Ran::Halts
    }

    /// Returns whether the burst may go on.
    #[inline(always)]
    fn speculate(&mut self, event: Queued<'f, M::Event>, horizon: Key) -> bool {
        let (key, me, index) = (event.key, event.to, self.index(event.to));
        if let Some(soon) = self.queue.upcoming(PREFETCH) {
            self.past.prefetch(self.index(soon.to));
            prefetch(
                soon.payload
                    .flags()
                    .map_or(std::ptr::null(), std::ptr::from_ref),
            );
        }
        if self
            .tools
            .executor
            .model
            .irreversible(&event.payload.payload)
        {
            self.queue.push(event);
            self.deferred = key;
            return false;
        }
        jitter::pause();
        if event
            .payload
            .flags()
            .is_some_and(|flags| !flags.take(!self.owns(key.sender())))
        {
            self.tools.stats.annihilated += 1;
            return true;
        }
        if self.past.has_reached(index, key) {
            self.roll_back(index, key);
        }
        if self
            .past
            .speculate(&mut self.tools, index, &mut self.lps[index], event, horizon)
            == Ran::Halts
        {
            self.roll_back(index, key);
            self.deferred = key;
            return false;
        }
        while let Some(sent) = self.tools.executor.next_send() {
            let (key, to) = (sent.key, sent.to);
            self.tools.stats.remote_sends += u64::from(to != me);
            let flags = if self.owns(to) {
                let flags = Some(self.own_flags.issue(key));
                self.queue.push(Flagged::wrap(sent, flags));
                flags
            } else {
                self.send_away(sent, true)
            };
            self.past.note_sent(
                index,
                Event {
                    key,
                    to,
                    payload: flags,
                },
            );
        }
        true
    }

    fn owner(&self, lp: u32) -> usize {
        owner(
            self.tools.executor.rules.lp_count,
            lp,
            self.post.exchange.workers,
        )
    }

    /// Sends an event to another worker, and returns its flags if it has any on this side.
    #[inline(always)]
    fn send_away(&mut self, event: Event<M::Event>, tentative: bool) -> Option<&'f Flags> {
        let (key, worker) = (event.key, self.owner(event.to));
        let here = self.post.exchange.here.contains(&worker);
        let flags = (here && tentative).then(|| self.shared_flags.issue(key));
        let message = match (here, tentative) {
            (true, _) => Message::Event(Flagged::wrap(event, flags)),
            (false, true) => Message::Tentative(event),
            (false, false) => Message::Certain(event),
        };
        self.post.send(worker, key, message);
        flags
    }

    pub(super) fn collect_fossils(&mut self, gvt: Key) {
        self.tools.ledger.release(gvt);
        self.own_flags.reclaim(gvt);
        self.shared_flags.reclaim(gvt);
        if self.foreign.len() > self.foreign_limit {
            self.foreign.retain(|&key, _| key >= gvt);
            self.foreign_limit = 2 * self.foreign.len() + 1024;
        }
        self.past.trim(&self.tools, gvt);
    }
}
