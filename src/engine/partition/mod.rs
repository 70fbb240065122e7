//! How the workers of `time-warp` divide a model: each owns some of the LPs and a queue of their
//! events, exchanges mail with the others, and takes part in GVT.

mod agenda;
mod batch;
mod countdown;
mod gvt;
mod headroom;
mod inbox;
mod owners;
mod placement;
mod post;
mod share;
mod split;
#[cfg(all(test, not(loom)))]
pub(super) mod tests;

use std::time::{Duration, Instant};

pub(super) use self::batch::Address;
pub(crate) use self::batch::Batch;
use self::countdown::Countdown;
pub(super) use self::gvt::Gvt;
pub(super) use self::headroom::Headroom;
pub(crate) use self::placement::Placement;
use self::post::{Exchange, Post};
pub(super) use self::share::Share;
use self::split::Part;
pub(crate) use self::split::Split;
use super::network::Network;
use super::runtime::lps::SharedLps;
use super::runtime::threads::Crew;
use super::{Failure, Job, Outcome, Pending, Pulse, Watch, World};
use crate::model::Model;
use crate::timeline;

/// What it takes to act on an anti-event that comes after the last round.
const OPENING: Duration = Duration::from_nanos(100);

/// What a leg needs besides its job.
pub(crate) struct Leg<'a, M: Model> {
    pub(crate) world: &'a mut World<M>,
    pub(crate) placement: &'a mut Placement,
    pub(crate) watch: Watch<'a>,
    /// If there is one, every rank must run the same leg with the same limit and number of threads.
    pub(crate) network: Option<&'a dyn Network<Batch<M::Event>>>,
}

/// Runs `work` on each worker of this process, with its share and the events by which the agendas may
/// grow. The leg ends early when LPs are to move, which the next one then begins with.
pub(super) fn run<'d, M: Model>(
    job: &Job<'_, 'd, M>,
    leg: Leg<'_, M>,
    work: impl for<'a> Fn(&'a Crew, Share<'a, 'd, M>, &'a Headroom) -> Share<'a, 'd, M> + Sync,
) -> Result<Outcome, Failure> {
    let (world, placement, threads) = (leg.world, leg.placement, job.threads);
    let exchange = Exchange::new(job, leg.network);
    let crew = Crew::new(threads);
    let pending = world.pending.len();
    let (planner, measures) = placement.of(job.rules.lp_count, &exchange.here, exchange.workers);
    if cfg!(debug_assertions) && job.jitter.is_some() {
        planner.ignore_costs();
    }
    let (owners, moved) = (planner.owners.clone(), planner.moved.take());
    let started = Instant::now();
    let (parts, is_moving) =
        Split::deal(&mut world.pending, &owners, &exchange.here, job.helpers());
    let is_dealt = is_moving || matches!(parts[0], Part::Dealt(_));
    let movers = Countdown::new(threads);
    let headroom = Headroom::new(job.ceiling.saturating_sub(pending), threads);
    let (lps, first) = (SharedLps::new(&mut world.lps), world.first);
    let watch = &mut |pulse: Pulse| {
        let (wait, now) = ((leg.watch)(pulse)?, pulse.time.max(world.frontier.time()));
        let setup = is_dealt.then(|| started.elapsed().saturating_sub(pulse.busy));
        planner.note_setup(pending, setup);
        Some(wait.min(planner.look(pulse, now)?))
    };
    let shares = exchange.here.clone().zip(parts).zip(measures);
    let results = crew.run(job, watch, shares, |((me, part), measures)| {
        if let (0, Some(lps @ 1..)) = (me, moved) {
            timeline::moved(lps);
        }
        let post = Post::new(&exchange, me);
        // SAFETY: all workers have the same `owners` and a number of their own. `deal` has given each
        // the events of its own LPs, but for those that are sent off here.
        let mut share =
            unsafe { Share::new(job, (&lps, first), &owners, part.open(), post, measures) };
        if is_moving {
            share.send_off_leavers();
            movers.arrive_and_wait(&crew);
        }
        work(&crew, share, &headroom)
    });
    exchange.finish(crew.failed());

    let mut outcome = Outcome {
        busy: crew.busy(),
        moved,
        ..Outcome::default()
    };
    let (mut shares, mut agendas) = (results?, Vec::new());
    shares.iter_mut().for_each(|share| _ = share.post.collect());
    let mail: usize = shares.iter().map(|share| share.post.arrived()).sum();
    let ends = job
        .helpers()
        .for_work(OPENING.mul_f64(mail as f64))
        .map(shares, |mut share| {
            share.open_mail(None, &mut |share, address| share.agenda.revoke(address.key));
            // Finding the least may take a sort, which would otherwise be left to the caller.
            share.agenda.least();
            (share.stats, share.frontier, share.agenda)
        });
    for (stats, frontier, agenda) in ends {
        outcome.workers.push(stats);
        world.frontier = world.frontier.max(frontier);
        agendas.push(agenda);
    }
    let total = outcome.total();
    planner.end_leg(Pulse {
        events: total.net(),
        busy: outcome.busy,
        rolled_back: total.rolled_back,
        crossed: total.crossed,
        waiting: total.waiting,
        ..Pulse::default()
    });
    world.pending = Pending::Split(Split::new(owners, agendas));
    Ok(outcome)
}
