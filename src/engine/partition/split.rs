//! The pending events between two legs, still in the queues of their workers.

use std::cmp::Reverse;
use std::ops::Range;

use super::agenda::Agenda;
use super::owners::Owners;
use crate::engine::runtime::helpers::join;
use crate::engine::{Helpers, Pending};
use crate::model::{Event, Key};

pub(crate) struct Split<E> {
    owners: Owners,
    /// One for each worker of this process, with the events of its LPs.
    agendas: Vec<Agenda<E>>,
}

/// What a worker starts with. It queues its new events itself, at the same time as the others.
#[expect(clippy::large_enum_variant, reason = "there is one for each worker")]
pub(super) enum Part<E> {
    /// The queue that it had in the last leg.
    Kept(Agenda<E>),
    Dealt(Vec<Vec<Event<E>>>),
}

impl<E> Part<E> {
    pub(super) fn open(self) -> Agenda<E> {
        match self {
            Self::Kept(agenda) => agenda,
            Self::Dealt(mut pieces) => {
                pieces.sort_unstable_by_key(|piece| Reverse(piece.len()));
                join(pieces).into()
            }
        }
    }
}

impl<E> Split<E> {
    pub(super) fn new(owners: Owners, agendas: Vec<Agenda<E>>) -> Self {
        Self { owners, agendas }
    }

    /// Takes all of `pending`, and returns the events of each of the workers `here`. Returns as well
    /// whether they have kept queues from other `owners`, which may hold events for LPs that have left.
    pub(super) fn deal(
        pending: &mut Pending<E>,
        owners: &Owners,
        here: &Range<usize>,
        helpers: Helpers<'_>,
    ) -> (Vec<Part<E>>, bool)
    where
        E: Send,
    {
        if let Pending::Split(split) = pending
            && split.owners.workers == owners.workers
        {
            let kept = split.agendas.drain(..).map(Part::Kept);
            return (kept.collect(), !split.owners.is(owners));
        }
        let helpers = helpers.for_items(pending.len());
        let bin_of = |event: &Event<E>| owners.of(event.to) - here.start;
        let bins = helpers.scatter(pending.take_with(helpers), here.len(), bin_of);
        (bins.into_iter().map(Part::Dealt).collect(), false)
    }

    /// Drops the events that are `unwanted`.
    pub(crate) fn purge(
        &mut self,
        helpers: Helpers<'_>,
        unwanted: impl Fn(&Event<E>) -> bool + Sync,
    ) where
        E: Send,
    {
        let agendas = self.agendas.iter_mut().collect();
        helpers.map(agendas, |agenda| agenda.extract(&unwanted, drop));
    }

    /// Drops all events.
    pub(crate) fn clear(&mut self, helpers: Helpers<'_>)
    where
        E: Send,
    {
        helpers.map(std::mem::take(&mut self.agendas), drop);
    }

    /// Takes all events.
    pub(crate) fn collect(&mut self, helpers: Helpers<'_>) -> Vec<Event<E>>
    where
        E: Send,
    {
        let helpers = helpers.for_items(self.len());
        helpers.concat(helpers.map(std::mem::take(&mut self.agendas), Agenda::into_vec))
    }

    pub(crate) fn len(&self) -> usize {
        self.agendas.iter().map(Agenda::len).sum()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Event<E>> {
        self.agendas.iter().flat_map(Agenda::iter)
    }

    pub(crate) fn least(&mut self) -> Key {
        let leasts = self.agendas.iter_mut().map(Agenda::least);
        leasts.fold(Key::MAX, Key::min)
    }

    /// Only for a run in one process, whose first worker is number 0.
    pub(crate) fn push(&mut self, event: Event<E>) {
        self.agendas[self.owners.of(event.to)].push(event);
    }

    pub(crate) fn pop(&mut self) -> Option<Event<E>> {
        let end = self.least().next();
        let mut agendas = self.agendas.iter_mut();
        agendas.find_map(|agenda| agenda.pop_before(end))
    }

    pub(crate) fn into_vec(self) -> Vec<Event<E>> {
        join(self.agendas.into_iter().map(Agenda::into_vec).collect())
    }
}
