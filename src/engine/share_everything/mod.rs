//! The `share-everything` engine, after Ianni et al., "The Ultimate Share-Everything PDES System":
//! Time Warp in which any worker takes any event from one lock-free queue.
//!
//! An event stays in the queue until it is committed or found invalid, and its children are queued
//! before it leaves. The least key in the queue is therefore GVT.

mod life;
mod worker;

use std::sync::Arc;

use self::life::{Entry, Life, Stage};
use self::worker::Worker;
use super::history::{History, Tools};
use super::runtime::threads::Crew;
use super::runtime::world::SharedLps;
use super::{Failure, Job, Outcome, Pending, Watch, World};
use crate::model::{Event, Key, Lp, Model, Time};
use crate::queue::{LockFreeQueue, SpinLock};

/// What the workers share.
struct Commons<'a, M: Model> {
    queue: LockFreeQueue<Key, Entry<M::Event>>,
    /// The lock of a control block also covers its LP.
    controls: Vec<SpinLock<Control<M>>>,
    lps: SharedLps<'a, M::State>,
    crew: Crew,
}

/// What the engine knows of an LP.
struct Control<M: Model> {
    /// The latest time at which the LP sent itself an event sooner than the lookahead.
    last_short_send: Time,
    /// Set during a rollback, and for good if that panics. The lock itself does not poison.
    spoilt: bool,
    history: History<M::State, life::Shared<M::Event>, ()>,
}

impl<M: Model> Control<M> {
    /// Undoes the LP's executions from `key` on.
    fn roll_back(&mut self, tools: &mut Tools<'_, '_, M>, lp: &mut Lp<M::State>, key: Key) {
        self.spoilt = true;
        self.history
            .roll_back(tools, lp, key, &mut Vec::new(), |event| {
                event.payload.0.undo()
            });
        self.spoilt = false;
    }
}

/// What the engine allocates for each LP when it starts.
pub(crate) fn lp_bytes<M: Model>() -> usize {
    size_of::<SpinLock<Control<M>>>()
}

pub(crate) fn run<M: Model>(
    job: &Job<'_, '_, M>,
    world: &mut World<M>,
    watch: Watch<'_>,
) -> Result<Outcome, Failure> {
    let entry = |event: Event<_>| (event.key, Entry::new(event.to, event.payload, None));
    let control = |_| {
        SpinLock::new(Control {
            last_short_send: Time::NEG_INFINITY,
            spoilt: false,
            history: History::default(),
        })
    };
    let commons = Commons {
        queue: world.pending.take().into_iter().map(entry).collect(),
        controls: world.lps.iter().map(control).collect(),
        lps: SharedLps::new(&mut world.lps),
        crew: Crew::new(job.threads),
    };
    let mut tools = commons.crew.run(job, watch, 0..job.threads, |me| {
        Worker::new(job, &commons, me).run()
    })?;

    let busy = commons.crew.busy();
    let entries = commons.queue.into_vec();
    let controls = commons.controls;
    for (key, entry) in entries
        .iter()
        .filter(|(_, entry)| entry.life.stage() == Stage::Executed)
    {
        let lp = entry.to as usize;
        // It may have been undone along with an earlier one; a second rollback then finds nothing.
        controls[lp]
            .lock()
            .roll_back(&mut tools[0], &mut world.lps[lp], *key);
    }
    let frontiers = controls
        .into_iter()
        .map(|control| control.into_inner().history.into_frontier());
    world.frontier = frontiers
        .chain(tools.iter().map(|tools| tools.frontier))
        .fold(world.frontier, Key::max);
    world.pending = Pending::Loose(standing(entries, &mut tools[0]));
    Ok(Outcome {
        workers: tools.iter().map(|tools| tools.stats).collect(),
        busy,
        ..Outcome::default()
    })
}

/// The events that are still to be run, once all speculation is undone.
fn standing<M: Model>(
    entries: Vec<(Key, Entry<M::Event>)>,
    tools: &mut Tools<'_, '_, M>,
) -> Vec<Event<M::Event>> {
    let mut events = Vec::with_capacity(entries.len());
    for (key, entry) in entries {
        if !entry.is_valid() {
            tools.stats.annihilated += 1;
        } else if entry.life.stage() != Stage::Taken {
            let payload = Arc::try_unwrap(entry.life)
                .map_or_else(|life| life.payload.clone(), |life: Life<_>| life.payload);
            events.push(Event {
                key,
                to: entry.to,
                payload,
            });
        }
    }
    events
}
