//! What the driver and the engines keep from one run of a simulation to the next.

use std::sync::{Mutex, PoisonError};

use crate::engine::partition::Placement;
use crate::engine::{Backlog, Pool, World};
use crate::model::{Fault, Key, Model};
use crate::simulation::auto::{Pilot, Prospect, Terms};

pub(in crate::simulation) struct Lasting<O> {
    pub(super) pool: Pool,
    pub(super) placement: Placement,
    pub(super) pilot: Option<Pilot>,
    /// After a ragged end: the effects and the earliest fault of the events that ran ahead. The
    /// lock is there only to keep a simulation `Sync` whatever its outputs.
    pub(super) backlog: Mutex<Backlog<O>>,
    pub(super) fault: Option<Fault>,
}

impl<O> Default for Lasting<O> {
    fn default() -> Self {
        Self {
            pool: Pool::default(),
            placement: Placement::default(),
            pilot: None,
            backlog: Mutex::default(),
            fault: None,
        }
    }
}

impl<O> Lasting<O> {
    /// Whether outputs or a fault are waiting for the events before them.
    #[cfg(feature = "serde")]
    pub(in crate::simulation) fn holds_effects(&self) -> bool {
        let backlog = self.backlog.lock().unwrap_or_else(PoisonError::into_inner);
        self.fault.is_some() || backlog.has_outputs()
    }

    pub(super) fn take_backlog(&mut self) -> Backlog<O> {
        std::mem::take(
            self.backlog
                .get_mut()
                .unwrap_or_else(PoisonError::into_inner),
        )
    }

    /// The pilot of the last run under `auto`, or a new one if the terms have changed.
    pub(super) fn take_pilot<M: Model>(
        &mut self,
        terms: Terms,
        world: &World<M>,
        until: Key,
    ) -> Pilot {
        let kept = self.pilot.take().filter(|pilot| pilot.terms() == terms);
        kept.unwrap_or_else(|| {
            // A thousand events tell a share within a few in a hundred.
            let stride = world.pending.len() / 1024;
            let mut keys = Vec::new();
            if world.pending.len() >= Pilot::LARGE {
                keys.extend(world.pending.iter().step_by(stride).map(|event| event.key));
            }
            let before = |bound: Key| stride * keys.iter().filter(|&&key| key < bound).count();
            let least = keys.iter().copied().fold(Key::MAX, Key::min);
            let prospect = Prospect {
                due: before(until),
                in_window: before(least.horizon(terms.lookahead)).saturating_sub(stride),
            };
            Pilot::new(terms, prospect)
        })
    }
}
