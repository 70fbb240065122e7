//! A copy of a world to go back to.

use std::time::{Duration, Instant};

use crate::engine::{Helpers, Pending, World};
use crate::model::{Event, Key, Lp, Model};

/// It lies in pieces, each of which one helper makes, restores and drops.
pub(super) struct Backup<'a, M: Model> {
    lps: Vec<Vec<Lp<M::State>>>,
    events: Vec<Vec<Event<M::Event>>>,
    frontier: Key,
    /// As many as the whole pays for.
    helpers: Helpers<'a>,
}

impl<'a, M: Model> Backup<'a, M> {
    /// One thread would take about `foreseen` for the LPs.
    pub(super) fn of(world: &mut World<M>, foreseen: Duration, all: Helpers<'a>) -> Self {
        let (for_lps, for_events) = (all.for_work(foreseen), all.for_items(world.pending.len()));
        Self {
            lps: for_lps.map_pieces(&mut world.lps, |_, lps| lps.to_vec()),
            events: world.pending.copies(all),
            frontier: world.frontier,
            helpers: std::cmp::max_by_key(for_lps, for_events, |helpers| helpers.threads()),
        }
    }

    /// About how long one thread takes to copy the LPs of `world`. It tries a few, spread over all.
    pub(super) fn foreseen(world: &World<M>) -> Duration {
        let stride = 2 * world.lps.len().isqrt() + 1;
        let copy = |lp: &Lp<M::State>| {
            let started = Instant::now();
            drop(std::hint::black_box(lp.clone()));
            started.elapsed()
        };
        let mut times: Vec<_> = world.lps.iter().step_by(stride).map(copy).collect();
        // The slowest may be so for a pause of the machine.
        times.sort();
        let kept = &times[..times.len().saturating_sub(1).max(1)];
        let mean = kept.iter().sum::<Duration>() / kept.len() as u32;
        mean.mul_f64(world.lps.len() as f64)
    }

    /// What `world` held goes first, so that there are never three of anything.
    pub(super) fn restore(&mut self, world: &mut World<M>) {
        world.pending = Pending::Loose(Vec::new());
        // Events need not be `Sync`, so each helper has its piece to itself.
        let pieces = self
            .events
            .iter_mut()
            .map(|piece| piece.iter_mut().map(|event| event.clone()));
        world.pending = Pending::Loose(self.helpers.collect(pieces.collect()));
        let mut rest = &mut world.lps[..];
        let pairs = self.lps.iter_mut().map(|saved| {
            let lps = rest.split_off_mut(..saved.len());
            (lps.expect("the pieces make up the world"), saved)
        });
        (self.helpers).map(pairs.collect(), |(lps, saved)| lps.clone_from_slice(saved));
        world.frontier = self.frontier;
    }

    /// Drops it, with help if its values own anything.
    pub(super) fn discard(self) {
        if std::mem::needs_drop::<M::State>() {
            self.helpers.map(self.lps, drop);
        }
        if std::mem::needs_drop::<M::Event>() {
            self.helpers.map(self.events, drop);
        }
    }
}
