//! The pending events between two legs, still in the queues of their workers.

use std::ops::Range;

use super::agenda::Agenda;
use super::owners::Owners;
use crate::engine::Pending;
use crate::memory::prefer_huge_pages;
use crate::model::{Event, Key};

pub(crate) struct Split<E> {
    owners: Owners,
    /// One for each worker of this process, with the events of its LPs.
    agendas: Vec<Agenda<E>>,
}

/// What a worker starts with. It builds a new queue itself, at the same time as the others.
#[expect(clippy::large_enum_variant, reason = "there is one per worker")]
pub(super) enum Part<E> {
    Loose(Vec<Event<E>>),
    Kept(Agenda<E>),
}

impl<E> Part<E> {
    pub(super) fn open(self) -> Agenda<E> {
        match self {
            Self::Loose(events) => events.into(),
            Self::Kept(agenda) => agenda,
        }
    }
}

impl<E> Split<E> {
    pub(super) fn new(owners: Owners, agendas: Vec<Agenda<E>>) -> Self {
        Self { owners, agendas }
    }

    /// Takes all of `pending`, and returns the events of each of the workers `here`.
    pub(super) fn deal(
        pending: &mut Pending<E>,
        owners: &Owners,
        here: &Range<usize>,
    ) -> Vec<Part<E>> {
        if let Pending::Split(split) = pending
            && split.owners.is(owners)
        {
            return split.agendas.drain(..).map(Part::Kept).collect();
        }
        let mut events = pending.take();
        let expected = events.len() / here.len();
        let with_room = |_| {
            let mut events = Vec::with_capacity(expected + expected / 8);
            prefer_huge_pages(&mut events);
            events
        };
        let mut others: Vec<_> = (1..here.len()).map(with_room).collect();
        // The first worker's events stay where they are, in memory that is mapped already.
        let first = owners.seen_by(here.start);
        for event in events.extract_if(.., |event| !first.contains(event.to)) {
            others[owners.of(event.to) - here.start - 1].push(event);
        }
        events.shrink_to_fit();
        [events]
            .into_iter()
            .chain(others)
            .map(Part::Loose)
            .collect()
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
        let len = self.len();
        let mut parts = self.agendas.into_iter().map(Agenda::into_vec);
        let mut events = parts.next().unwrap_or_default();
        events.reserve_exact(len - events.len());
        parts.for_each(|mut part| events.append(&mut part));
        events
    }
}
