//! The `time-warp` engine: each worker owns a block of LPs and a private queue, runs its events
//! optimistically, and rolls an LP back when a straggler or an anti-event reaches it.

mod flags;
mod gvt;
mod message;
mod post;
mod share;
mod window;
#[cfg(feature = "mpi")]
mod wire;
mod worker;

use self::flags::Arena;
use self::message::Flagged;
pub(crate) use self::message::Network;
#[cfg(feature = "mpi")]
pub(crate) use self::message::{Batch, Handover};
use self::post::{Exchange, Post};
use self::share::Share;
use self::worker::Worker;
use super::partition::{block, owner};
use super::runtime::threads::Crew;
use super::{Failure, Job, Outcome, Pending, Watch, World};
use crate::model::Model;

/// Runs this process's workers. With a `network`, every rank must call this with the same limit
/// and number of threads.
pub(crate) fn run<M: Model>(
    job: &Job<'_, '_, M>,
    world: &mut World<M>,
    watch: Watch<'_>,
    network: Option<&dyn Network<M::Event>>,
) -> Result<Outcome, Failure> {
    let arena = Arena::default();
    let exchange = Exchange::new(job.threads, network);
    let crew = Crew::new(job.threads);
    let lp_count = job.rules.lp_count;

    let pending = world.pending.take();
    let headroom = job.ceiling.saturating_sub(pending.len()) / job.threads;
    let expected = pending.len() / job.threads;
    let mut events: Vec<_> = (0..job.threads)
        .map(|_| Vec::with_capacity(expected + expected / 8))
        .collect();
    for event in pending {
        let worker = owner(lp_count, event.to, exchange.workers) - exchange.here.start;
        events[worker].push(Flagged::wrap(event, None));
    }
    let mut rest = &mut world.lps[..];
    let shares = exchange.here.clone().zip(events).map(|(me, events)| {
        let block = block(lp_count, me, exchange.workers);
        let (lps, others) = std::mem::take(&mut rest).split_at_mut(block.len());
        rest = others;
        (me, block.start, lps, events)
    });

    let results = crew.run(job, watch, shares, |(me, first, lps, events)| {
        let ceiling = events.len().saturating_add(headroom);
        let share = Share::new(job, first, lps, events, &arena, Post::new(&exchange, me));
        Worker::new(job, &crew, me, share, ceiling).run()
    });
    exchange.finish(crew.failed());

    let mut outcome = Outcome {
        busy: crew.busy(),
        ..Outcome::default()
    };
    let mut pending = Vec::new();
    for share in results? {
        let (stats, frontier) = share.hand_back(&mut pending);
        outcome.workers.push(stats);
        world.frontier = world.frontier.max(frontier);
    }
    world.pending = Pending::Loose(pending);
    Ok(outcome)
}
