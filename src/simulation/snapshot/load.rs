//! Turns records into a simulation, and checks all that the engines take for granted.

use std::io::ErrorKind;
use std::path::Path;

use rand::RngCore;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::problem::ensure;
use super::records::{EventRecord, LpRecord, Moment, Summary};
use super::{Persist, SnapshotProblem, file};
use crate::engine::{Pending, World};
use crate::model::{Core, Event, Key, Lp, Rules};
use crate::simulation::{Error, Simulation, init, limits};

pub(super) fn load<M: Persist>(path: &Path) -> Result<Simulation<M>, SnapshotProblem> {
    let body = file::read_body(path)?;
    let mut records = Records(&body);
    let summary: Summary<'_> = records.read()?;
    let (model, mut rules) = read_model::<M>(&summary)?;
    let world = read_world::<M>(&summary, records)?;

    rules.stopped_by = summary.stopped_by.map_or(Ok(Key::MAX), Moment::key)?;
    ensure(
        rules.stopped_by == Key::MAX || rules.stopped_by <= world.frontier,
        "it was stopped by an event that has not run",
    )?;
    ensure(
        summary.least_delay >= rules.lookahead,
        "its least delay is below the lookahead",
    )?;
    let sent: u128 = world.lps.iter().map(|lp| u128::from(lp.core.sent)).sum();
    ensure(
        u128::from(summary.committed) + u128::from(summary.events) <= sent,
        "it has more events than were sent",
    )?;

    // Outputs need not be serialisable, but the inits give the same ones again.
    let mut first_outputs = Vec::new();
    if summary.init_outputs_due {
        let start = init::start(&model, rules, summary.seed, 0..rules.lp_count as u32);
        first_outputs = start.map_err(refused)?.outputs;
    }
    Ok(Simulation {
        first_outputs,
        default_max_pending: summary.default_max_pending.try_into().unwrap_or(usize::MAX),
        least_delay: summary.least_delay,
        committed: summary.committed,
        ..Simulation::assemble(model, summary.seed, rules, world)
    })
}

fn read_model<M: Persist>(summary: &Summary<'_>) -> Result<(M, Rules), SnapshotProblem> {
    if summary.name != M::NAME {
        return Err(SnapshotProblem::OtherModel {
            found: summary.name.to_owned(),
            expected: M::NAME,
        });
    }
    let model = decode(summary.model, "the model")?;
    let rules = init::rules(&model).map_err(refused)?;
    if (summary.lps, summary.lookahead) != (rules.lp_count as u64, rules.lookahead) {
        return Err(SnapshotProblem::Incompatible(format!(
            "it has {} LPs and lookahead {}, but the model gives {} and {}",
            summary.lps, summary.lookahead, rules.lp_count, rules.lookahead
        )));
    }
    Ok((model, rules))
}

fn read_world<M: Persist>(
    summary: &Summary<'_>,
    mut records: Records<'_>,
) -> Result<World<M>, SnapshotProblem> {
    let lps = records.read_many(summary.lps, read_lp)?;
    let frontier = summary.frontier.key()?;
    let mut previous = frontier;
    let events = records.read_many(summary.events, |record| {
        let event = read_event(record, &lps)?;
        ensure(
            std::mem::replace(&mut previous, event.key) < event.key,
            "an event is out of order, or in the past",
        )?;
        Ok(event)
    })?;
    ensure(records.0.is_empty(), "it goes on after its last event")?;
    Ok(World {
        first: 0,
        lps,
        pending: Pending::Loose(events),
        frontier,
    })
}

fn read_lp<S: DeserializeOwned>(record: LpRecord<'_>) -> Result<Lp<S>, SnapshotProblem> {
    ensure(
        record.sent <= Key::MAX_COUNT,
        "an LP's send count is out of range",
    )?;
    // A generator whose state is all zeros stays so, and some samplers would never return.
    let mut probe = record.rng.clone();
    ensure(
        (0..5).any(|_| probe.next_u64() != 0),
        "a random stream is stuck at zero",
    )?;
    Ok(Lp {
        core: Core::resume(record.rng, record.sent),
        state: decode(record.state, "a state")?,
    })
}

fn read_event<S, E: DeserializeOwned>(
    record: EventRecord<'_>,
    lps: &[Lp<S>],
) -> Result<Event<E>, SnapshotProblem> {
    let key = record.key.key()?;
    ensure(
        (record.to as usize) < lps.len(),
        "an event is for an LP that does not exist",
    )?;
    // Otherwise a later send could get the same key.
    let sender = lps.get(key.sender() as usize);
    ensure(
        sender.is_some_and(|sender| key.count() <= sender.core.sent),
        "an event was never sent",
    )?;
    Ok(Event {
        key,
        to: record.to,
        payload: decode(record.payload, "an event")?,
    })
}

/// Decodes a value of one of the model's own types, which must use up `bytes`.
fn decode<T: DeserializeOwned>(bytes: &[u8], what: &str) -> Result<T, SnapshotProblem> {
    let reason = match postcard::take_from_bytes(bytes) {
        Ok((value, [])) => return Ok(value),
        Ok(_) => "bytes are left over".to_owned(),
        Err(postcard::Error::SerdeDeCustom) => "the type refuses its value".to_owned(),
        Err(error) => error.to_string(),
    };
    Err(SnapshotProblem::Incompatible(format!(
        "{what} cannot be read as a {} ({reason})",
        std::any::type_name::<T>()
    )))
}

fn refused(error: Error) -> SnapshotProblem {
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

/// The part of the body that has not been read.
struct Records<'a>(&'a [u8]);

impl<'a> Records<'a> {
    fn read<R: Deserialize<'a>>(&mut self) -> Result<R, SnapshotProblem> {
        let (record, rest) = postcard::take_from_bytes(self.0).map_err(|error| {
            SnapshotProblem::Damaged(format!("a record cannot be read ({error})"))
        })?;
        self.0 = rest;
        Ok(record)
    }

    fn read_many<R: Deserialize<'a>, T>(
        &mut self,
        count: u64,
        mut convert: impl FnMut(R) -> Result<T, SnapshotProblem>,
    ) -> Result<Vec<T>, SnapshotProblem> {
        ensure(
            count <= self.0.len() as u64,
            "it counts more records than it holds",
        )?;
        let needed = size_of::<T>().saturating_mul(count as usize);
        let mut items = Vec::new();
        if limits::spare_memory().is_some_and(|spare| needed > spare)
            || items.try_reserve_exact(count as usize).is_err()
        {
            return Err(out_of_memory(format!(
                "it needs {} MB more, which the memory limit (ulimit -v) does not leave",
                needed >> 20
            )));
        }
        for _ in 0..count {
            items.push(convert(self.read()?)?);
        }
        Ok(items)
    }
}
