//! Turns records into a simulation, and checks all that the engines take for granted.

use std::io::ErrorKind;
use std::ops::Range;
use std::path::Path;

use rand::RngCore;
use serde::de::DeserializeOwned;

use super::file::{Body, Header};
use super::problem::ensure;
use super::records::{EventHead, LpHead, Moment, Steering, Summary};
use super::stream::Reader;
use super::{Persist, SnapshotProblem, value};
use crate::engine::{Pending, World};
use crate::memory::{Guard, Shortage, prefer_huge_pages};
use crate::model::{Core, Event, Key, Lp, Model, Rules};
use crate::simulation::{Error, Simulation, init};

pub(super) fn load<M: Persist>(path: &Path) -> Result<Simulation<M>, SnapshotProblem> {
    let Body { header, chunks } = Body::open(path)?;
    read(header, Reader::new(chunks), &|lp_count| 0..lp_count as u32)
}

/// Keeps only the LPs that `block` picks, given their number, and the events for them. What can be
/// checked only against another LP is left to the process that keeps it.
pub(in crate::simulation) fn read<M: Persist>(
    header: Header,
    mut body: Reader<'_>,
    block: &dyn Fn(usize) -> Range<u32>,
) -> Result<Simulation<M>, SnapshotProblem> {
    let name = body.bytes()?;
    if name != M::NAME.as_bytes() {
        return Err(SnapshotProblem::OtherModel {
            found: String::from_utf8_lossy(name).into_owned(),
            expected: M::NAME,
        });
    }
    let model = decode(body.bytes()?, "the model")?;
    let summary: Summary = body.head()?;
    let steering = match header.version {
        1 => Steering {
            clock: summary.frontier.key()?.time(),
            sent: 0,
        },
        _ => body.head()?,
    };
    ensure(
        steering.clock.is_finite()
            && steering.clock.is_sign_positive()
            && steering.sent <= Key::MAX_COUNT,
        "its clock or its count of events from outside is out of range",
    )?;
    let mut rules = rules_of(&model, &summary)?;
    ensure(
        summary.lps.max(summary.events) <= header.length,
        "it counts more records than it holds",
    )?;
    let block = block(rules.lp_count);
    let world = read_world::<M>(&summary, &steering, body, block.clone())?;

    rules.stopped_by = summary.stopped_by.map_or(Ok(Key::MAX), Moment::key)?;
    ensure(
        rules.stopped_by == Key::MAX || rules.stopped_by <= world.frontier,
        "it was stopped by an event that has not run",
    )?;
    // From version 2 on, the lookahead may have been raised between runs.
    ensure(
        summary.least_delay
            >= if header.version == 1 {
                rules.lookahead
            } else {
                0.0
            },
        "its least delay is below the lookahead",
    )?;

    // Outputs need not be serialisable, but the inits give the same ones again.
    let mut first_outputs = Vec::new();
    if summary.init_outputs_due {
        let start = init::start(&model, rules, summary.seed, block);
        first_outputs = start.map_err(refused)?.outputs;
    }
    Ok(Simulation {
        first_outputs,
        default_max_pending: summary.default_max_pending.try_into().unwrap_or(usize::MAX),
        least_delay: summary.least_delay,
        committed: summary.committed,
        clock: steering.clock,
        sent_from_outside: steering.sent,
        ..Simulation::assemble(model, summary.seed, rules, world)
    })
}

/// The rules of a model that has been read, if they are those under which the simulation ran.
pub(super) fn rules_of<M: Model>(model: &M, summary: &Summary) -> Result<Rules, SnapshotProblem> {
    let rules = init::rules(model).map_err(refused)?;
    if (summary.lps, summary.lookahead) != (rules.lp_count as u64, rules.lookahead) {
        return Err(SnapshotProblem::Incompatible(format!(
            "it has {} LPs and lookahead {}, but the model gives {} and {}",
            summary.lps, summary.lookahead, rules.lp_count, rules.lookahead
        )));
    }
    Ok(rules)
}

fn read_world<M: Persist>(
    summary: &Summary,
    steering: &Steering,
    mut body: Reader<'_>,
    block: Range<u32>,
) -> Result<World<M>, SnapshotProblem> {
    let (mut lps, mut sent) = (Vec::new(), u128::from(steering.sent));
    let mut guard = Guard::for_building();
    guard.reserve(&mut lps, block.len()).map_err(lacks)?;
    for lp in 0..summary.lps as u32 {
        let (head, state): (LpHead, _) = (body.head()?, body.bytes()?);
        sent += u128::from(head.sent);
        if block.contains(&lp) {
            guard.before_item(0).map_err(lacks)?;
            let (core, state) = (read_core(head)?, decode(state, "a state")?);
            lps.push(Lp { core, state });
        }
    }

    let (frontier, mut events) = (summary.frontier.key()?, Vec::new());
    let share = u128::from(summary.events) * block.len() as u128 / u128::from(summary.lps.max(1));
    let (mut previous, mut guard) = (Key::MIN, Guard::for_building());
    guard.reserve(&mut events, share as usize).map_err(lacks)?;
    prefer_huge_pages(&mut events);
    for _ in 0..summary.events {
        let (EventHead { key, to }, payload) = (body.head()?, body.bytes()?);
        let key = key.key()?;
        ensure(
            u64::from(to) < summary.lps,
            "an event is for an LP that does not exist",
        )?;
        // Otherwise a later send could get the same key.
        let was_sent = match key.sender() {
            Key::OUTSIDE => key.count() <= steering.sent,
            sender if block.contains(&sender) => {
                key.count() <= lps[(sender - block.start) as usize].core.sent
            }
            sender => u64::from(sender) < summary.lps,
        };
        ensure(was_sent, "an event was never sent")?;
        ensure(
            // At a ragged cut, some LPs are ahead of others by less than the lookahead.
            std::mem::replace(&mut previous, key) < key
                && key != frontier
                && frontier < key.horizon(summary.lookahead)
                && key.time().max(frontier.time()) >= steering.clock,
            "an event is out of order, or in the past",
        )?;
        if block.contains(&to) {
            if events.len() == events.capacity() {
                let more = events.len() / 4 + 1;
                guard.reserve(&mut events, more).map_err(lacks)?;
            }
            guard.before_item(0).map_err(lacks)?;
            let payload = decode(payload, "an event")?;
            events.push(Event { key, to, payload });
        }
    }
    ensure(body.is_at_end()?, "it goes on after its last event")?;
    ensure(
        u128::from(summary.committed) + u128::from(summary.events) <= sent,
        "it has more events than were sent",
    )?;
    Ok(World {
        first: block.start,
        lps: lps.into(),
        pending: Pending::Loose(events),
        frontier,
    })
}

fn read_core(head: LpHead) -> Result<Core, SnapshotProblem> {
    ensure(
        head.sent <= Key::MAX_COUNT,
        "an LP's send count is out of range",
    )?;
    // A generator whose state is all zeros stays so, and some samplers would never return.
    let mut probe = head.rng.clone();
    ensure(
        (0..5).any(|_| probe.next_u64() != 0),
        "a random stream is stuck at zero",
    )?;
    Ok(Core::resume(head.rng, head.sent))
}

fn decode<T: DeserializeOwned>(bytes: &[u8], what: &str) -> Result<T, SnapshotProblem> {
    value::decode(bytes).map_err(|reason| {
        let name = std::any::type_name::<T>();
        SnapshotProblem::Incompatible(format!("{what} cannot be read as a {name} ({reason})"))
    })
}

pub(super) fn refused(error: Error) -> SnapshotProblem {
    match error {
        Error::OutOfMemory { .. } => out_of_memory(error.to_string()),
        _ => SnapshotProblem::Incompatible(error.to_string()),
    }
}

fn out_of_memory(message: String) -> SnapshotProblem {
    SnapshotProblem::Io {
        kind: ErrorKind::OutOfMemory,
        message,
    }
}

fn lacks(shortage: Shortage) -> SnapshotProblem {
    out_of_memory(format!(
        "it needs about {} MB more, but {} leaves {} MB",
        shortage.needed >> 20,
        shortage.limit,
        shortage.spare >> 20
    ))
}
