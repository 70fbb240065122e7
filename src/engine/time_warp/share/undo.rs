//! Rollback and cancellation, within a leg and at its end.

use super::super::flags::Flags;
use super::super::message::{Message, Sent};
use super::Share;
use crate::engine::WorkerStats;

use crate::engine::jitter;
use crate::model::{Event, Key, Model};

impl<'f, M: Model> Share<'_, '_, 'f, M> {
    /// Undoes the executions of one LP from `key` on, and all that follows from them.
    #[inline(never)]
    pub(super) fn roll_back(&mut self, index: usize, key: Key) {
        self.undo(index, key);
        self.cancel_unsent();
    }

    fn undo(&mut self, index: usize, key: Key) {
        let (queue, own) = (
            &mut self.queue,
            self.first..self.first + self.lps.len() as u32,
        );
        let mut annihilated = 0;
        self.past.roll_back(
            &mut self.tools,
            index,
            &mut self.lps[index],
            key,
            &mut self.unsent,
            |event| {
                if event
                    .payload
                    .flags()
                    .is_none_or(|flags| flags.give_back(!own.contains(&event.key.sender())))
                {
                    queue.push(event);
                } else {
                    annihilated += 1;
                }
            },
        );
        self.tools.stats.annihilated += annihilated;
    }

    /// Works through a list, and not by recursion, as a cascade can be of any depth.
    pub(super) fn cancel_unsent(&mut self) {
        while let Some(sent) = self.unsent.pop() {
            jitter::pause();
            let local = self.owns(sent.to);
            match sent.payload.map(|flags| flags.cancel(!local)) {
                Some(false) => {}
                Some(true) if local => self.annihilate(&sent),
                Some(true) => self
                    .post
                    .send(self.owner(sent.to), sent.key, Message::Anti(sent)),
                None => self.post.send(
                    self.owner(sent.to),
                    sent.key,
                    Message::Revoke(sent.map(drop)),
                ),
            }
        }
    }

    /// Undoes the execution of a cancelled event, unless a rollback has done so since.
    pub(super) fn annihilate(&mut self, anti: &Sent<'f>) {
        let index = self.index(anti.to);
        let recorded = self
            .past
            .find(index, anti.key)
            .and_then(|recorded| recorded.flags());
        if recorded
            .zip(anti.payload)
            .is_some_and(|(recorded, cancelled)| std::ptr::eq(recorded, cancelled))
        {
            self.undo(index, anti.key);
        }
    }

    /// Undoes all that is not final under the last estimate, and sends the cancellations.
    pub(in crate::engine::time_warp) fn undo_speculation(&mut self, horizon: Key) {
        let settled = self
            .queue
            .peek()
            .map_or(horizon, |event| event.key.min(horizon));
        // The queue may start with a cancelled event that has the key of one that ran as safe.
        let settled = settled.max(self.tools.frontier.next());
        for index in self.past.lps_from(settled) {
            if self.past.has_reached(index, settled) {
                self.roll_back(index, settled);
            }
        }
        self.post.flush();
    }

    /// Once all workers have undone their speculation: adds the events that stand to `pending`, and
    /// returns the counts and the greatest committed key.
    pub(in crate::engine::time_warp) fn hand_back(
        mut self,
        pending: &mut Vec<Event<M::Event>>,
    ) -> (WorkerStats, Key) {
        self.post.collect();
        self.open_mail(None);
        let (queued, before) = (self.queue.len(), pending.len());
        pending.reserve_exact(queued);
        let events = self.queue.into_vec().into_iter();
        let standing =
            events.filter(|event| !event.payload.flags().is_some_and(Flags::is_cancelled));
        pending.extend(standing.map(|event| event.map(|flagged| flagged.payload)));
        self.tools.stats.annihilated += (queued - (pending.len() - before)) as u64;
        let frontier = self.past.into_frontier().max(self.tools.frontier);
        (self.tools.stats, frontier)
    }
}
