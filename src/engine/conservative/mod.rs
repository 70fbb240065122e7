//! The `conservative` engine: windows of one lookahead, and tiles of LPs that workers steal.
//!
//! Within a lookahead no group can affect another, so a window needs no order across groups. A worker
//! takes a tile, gathers its events for the window from unsorted bags, and runs them group by group.
//! That spares the global sort, and keeps a state in the cache for all its events. No state is saved, and
//! no handler runs on a state that does not arise, unless the groups are a [guess](Division::is_guess).
//!
//! After "Unison: A Parallel-Efficient and User-Transparent Network Simulation Kernel" and "PARSIR: a
//! Package for Effective Parallel Discrete Event Simulation on Multi-processor Machines".

mod bag;
mod barrier;
mod due;
mod fitting;
mod loose;
mod order;
mod pace;
mod pages;
mod peers;
mod planner;
mod post;
mod roster;
mod slots;
mod survey;
#[cfg(all(test, not(loom)))]
mod tests;
mod tiles;
mod tiling;
mod wheel;
mod worker;

use std::ops::Range;
use std::sync::PoisonError;

use crossbeam_utils::CachePadded;

use self::barrier::Barrier;
use self::fitting::Fitting;
pub(crate) use self::pace::Pace;
pub(crate) use self::peers::Dispatch;
use self::peers::Peers;
use self::planner::{Planner, Scene, Terms, Usage};
use self::roster::Roster;
use self::slots::Slots;
pub(crate) use self::tiles::Tiles;
use self::tiles::{Delivered, SharedTiles};
use self::tiling::{Shape, Tiling};
use self::worker::{Common, Worker};
use super::blocks::owner;
use super::network::Network;
use super::runtime::lps::SharedLps;
use super::runtime::threads::Crew;
use super::{Failure, Job, Outcome, Pending, Waiter, Watch, World, sequential};
use crate::model::{Groups, Key, Model, Time};
use crate::sync::{self, Mutex, Work};
use crate::timeline;

/// Groups that send to each other no sooner than a lookahead.
#[derive(Clone)]
pub(crate) struct Division {
    pub(crate) groups: Groups,
    pub(crate) lookahead: Time,
    /// If so, the world must stand at a consistent cut, and a [`Breach`] may end the leg.
    pub(crate) is_guess: bool,
}

/// Something that a guess does not cover: a send that is too soon, a stop, a fault, an irreversible
/// event that has not been run, or a window that had to be cut off. The world is spoilt. The ledger has
/// all effects from before the window, and no other.
#[derive(Clone)]
pub(crate) struct Breach {
    pub(crate) window: Range<Key>,
    /// From which LP to which, and the delay.
    pub(crate) send: Option<(u32, u32, Time)>,
}

/// What a leg needs besides its job.
pub(crate) struct Leg<'a, M: Model> {
    pub(crate) world: &'a mut World<M>,
    pub(crate) division: Division,
    pub(crate) pace: &'a mut Pace,
    pub(crate) watch: Watch<'a>,
    /// If there is one, every rank must run the same leg with the same limit.
    pub(crate) network: Option<&'a dyn Network<Dispatch<M::Event>>>,
}

pub(crate) fn run<M: Model>(job: &Job<'_, '_, M>, mut leg: Leg<'_, M>) -> Result<Outcome, Failure> {
    let ranks = leg.network.map_or(1, |network| network.place().1);
    if has_group_across_ranks(&leg.division.groups, job.rules.lp_count, ranks) {
        leg.division.lookahead = 0.0;
    }
    let Division {
        groups,
        lookahead,
        is_guess,
    } = &leg.division;
    if ranks == 1 && (*lookahead == 0.0 || groups.count() < 2) {
        return Ok(run_in_key_order(job, leg.world, leg.watch, u64::MAX));
    } else if ranks == 1 && leg.pace.in_key_order > 0 && !is_guess {
        let outcome = run_in_key_order(job, leg.world, leg.watch, leg.pace.in_key_order);
        leg.pace.in_key_order = leg
            .pace
            .in_key_order
            .saturating_sub(outcome.total().executed);
        return Ok(outcome);
    }

    let mut shape = leg.pace.shape(job.threads);
    let seed = job.jitter.filter(|_| cfg!(debug_assertions));
    shape.mixing += seed.map_or(0, |seed| seed as u32 % 2);
    let mut tiles = tiles_for(job, leg.world, &leg.division, shape, ranks);
    let (pending, network) = (tiles.len, leg.network);
    let workers = job.threads.min(tiles.tiling.tiles());
    let result = tiles.share(workers, |shared| {
        run_windows(job, &mut leg, shared, workers, pending)
    });
    if let Some(network) = network {
        network.finish(result.is_err(), &mut |_, _| {});
    }
    let (outcome, pending) = result?;
    tiles.len = pending;
    leg.world.pending = Pending::Tiled(tiles);
    Ok(outcome)
}

/// Where windows would hold one event each, the plain loop is the fastest way to run about so many.
fn run_in_key_order<M: Model>(
    job: &Job<'_, '_, M>,
    world: &mut World<M>,
    watch: Watch<'_>,
    events: u64,
) -> Outcome {
    let _recording = timeline::current().worker(0);
    sequential::run(job, world, &mut sequential::for_events(events, watch))
}

pub(crate) fn has_group_across_ranks(groups: &Groups, lp_count: usize, ranks: usize) -> bool {
    if ranks == 1 || groups.are_singles() {
        return false;
    }
    let mut homes = vec![None; groups.count()];
    (0..lp_count as u32).any(|lp| {
        let rank = owner(lp_count, lp, ranks);
        *homes[groups.of(lp) as usize].get_or_insert(rank) != rank
    })
}

/// Takes the world's pending events, in the tiles of the last leg if those still suit.
fn tiles_for<M: Model>(
    job: &Job<'_, '_, M>,
    world: &mut World<M>,
    division: &Division,
    shape: Shape,
    ranks: usize,
) -> Tiles<M::Event> {
    let (groups, slots) = (&division.groups, Slots::new(division.lookahead));
    let lps = world.first..world.first + world.lps.len() as u32;
    let tiling = || {
        Tiling::new(
            groups.within(lps.clone()),
            lps,
            (job.rules.lp_count, ranks),
            shape,
        )
    };
    match std::mem::replace(&mut world.pending, Pending::Loose(Vec::new())) {
        Pending::Tiled(mut tiles) => {
            if tiles.groups != *groups || tiles.slots != slots || !tiles.tiling.suits(shape) {
                tiles.retile(tiling(), slots, groups.clone());
            }
            tiles
        }
        mut other => Tiles::new(
            other.take_with(job.helpers()),
            tiling(),
            slots,
            groups.clone(),
        ),
    }
}

/// Returns the number of pending events as well.
fn run_windows<M: Model>(
    job: &Job<'_, '_, M>,
    leg: &mut Leg<'_, M>,
    tiles: &SharedTiles<'_, M::Event>,
    workers: usize,
    pending: usize,
) -> Result<(Outcome, usize), Failure> {
    let own = &tiles.tiles[..tiles.tiling.tiles()];
    let mut holders: Vec<_> = own.iter().map(|tile| tile.lock().holder).collect();
    let roster = Roster::new(&mut holders, workers);
    (own.iter().zip(holders)).for_each(|(tile, holder)| tile.lock().holder = holder);
    let terms = Terms {
        workers,
        lookahead: leg.division.lookahead,
        slots: tiles.slots,
        limit: job.limit,
        ceiling: job.ceiling,
        latest: leg.world.frontier,
        is_guess: leg.division.is_guess,
        fitting: Fitting::new((job.threads, workers), tiles.tiling),
    };
    let planner = Mutex::new((
        Planner::new(terms, leg.pace, pending),
        leg.network.map(Peers::new),
    ));
    let (crew, barrier, usage) = (
        Crew::new(workers),
        Barrier::new(workers),
        CachePadded::<Usage>::default(),
    );
    let common = Common {
        job,
        tiles,
        lps: &SharedLps::new(&mut leg.world.lps),
        roster: &roster,
        usage: &usage,
        crew: &crew,
        is_guess: leg.division.is_guess,
    };

    let plan = |done, tiles: &Delivered<'_, '_, M::Event>| {
        sync::count(Work::Chore, 4);
        let (planner, peers) = &mut *planner.lock().unwrap_or_else(PoisonError::into_inner);
        let mut exchange = peers.as_mut().map(|peers| |own| peers.exchange(tiles, own));
        let scene = Scene {
            bags: &tiles.bags(),
            exchange: exchange.as_mut().map(|exchange| exchange as _),
            usage: &usage,
            halting: crew.halting(),
            is_full: job.ledger.is_full(),
            deliverable: job.ledger.room(),
        };
        planner.plan(done, scene)
    };
    let work = |me: usize, between: &mut dyn FnMut()| {
        let (mut worker, mut waiter) = (Worker::new(&common, me), Waiter::default());
        let (mut seat, mut done) = (barrier.seat(me), worker.deal());
        crew.ready();
        loop {
            let wait = &mut || {
                !crew.failed() && {
                    waiter.wait();
                    true
                }
            };
            let round = worker.outbox.last_round();
            // SAFETY: the barrier calls this while all workers meet, each after the same round.
            let plan = &mut |done| plan(done, &unsafe { tiles.after(round) });
            let Some(Some(window)) = seat.meet(done, plan, wait) else {
                break;
            };
            waiter.done();
            worker.stats.waiting = waiter.total();
            if me == 0 {
                // The others take this worker's tiles meanwhile.
                timeline::gvt(window.start.time());
                job.ledger.release(window.start);
            }
            // SAFETY: they have just met.
            done = unsafe { worker.run(window) };
            between();
        }
        worker.stats.waiting = waiter.total();
        (worker.stats, worker.frontier, worker.stolen_lps)
    };
    let results = crew.run_numbered(job, leg.watch, &work)?;

    let mut outcome = Outcome {
        busy: crew.busy(),
        ..Outcome::default()
    };
    for (stats, frontier, stolen_lps) in results {
        outcome.workers.push(stats);
        outcome.stolen_lps += stolen_lps;
        leg.world.frontier.raise_to(frontier);
    }
    if leg.network.is_some() {
        outcome.workers.resize(job.threads, Default::default());
    }
    let (planner, _) = planner.into_inner().unwrap_or_else(PoisonError::into_inner);
    if let Some(breach) = &planner.breach {
        job.ledger.discard_from(breach.window.start);
    }
    outcome.breach = planner.breach;
    Ok((outcome, planner.pending))
}
