//! Turns a simulation into records. The bytes do not depend on the engine that ran it.

use std::path::Path;

use serde::Serialize;

use super::file::Draft;
use super::records::{EventRecord, KeyRecord, LpRecord, Moment, Summary};
use super::{Persist, SnapshotProblem};
use crate::model::Key;
use crate::simulation::Simulation;

pub(super) fn save<M: Persist>(sim: &Simulation<M>, path: &Path) -> Result<(), SnapshotProblem> {
    if let Some(failure) = &sim.failure {
        return Err(SnapshotProblem::Unsavable(format!(
            "it has failed ({failure})"
        )));
    }
    let world = &sim.world;
    let mut events = Vec::new();
    events
        .try_reserve_exact(world.pending.len())
        .map_err(SnapshotProblem::io)?;
    events.extend(
        world
            .pending
            .iter()
            .filter(|event| !world.is_cancelled(event)),
    );
    events.sort_unstable();

    let mut draft = Draft::new(path).map_err(SnapshotProblem::io)?;
    let (mut value, mut record) = (Encoder::default(), Encoder::default());
    let mut append = |bytes: &[u8]| draft.append(bytes).map_err(SnapshotProblem::io);
    let stopped_by = sim.rules.stopped_by;
    append(record.encode(&Summary {
        name: M::NAME,
        model: value.encode(&sim.model)?,
        seed: sim.seed,
        lookahead: sim.rules.lookahead,
        least_delay: sim.least_delay,
        committed: sim.committed,
        default_max_pending: sim.default_max_pending as u64,
        init_outputs_due: !sim.first_outputs.is_empty(),
        frontier: Moment::new(world.frontier),
        stopped_by: (stopped_by != Key::MAX).then(|| Moment::new(stopped_by)),
        lps: world.lps.len() as u64,
        events: events.len() as u64,
    })?)?;
    for lp in &world.lps {
        append(record.encode(&LpRecord {
            rng: lp.core.rng.clone(),
            sent: lp.core.sent,
            state: value.encode(&lp.state)?,
        })?)?;
    }
    for event in events {
        append(record.encode(&EventRecord {
            key: KeyRecord::new(event.key),
            to: event.to,
            payload: value.encode(&event.payload)?,
        })?)?;
    }
    draft.commit().map_err(SnapshotProblem::io)
}

/// Encodes one value after another in the same buffer.
#[derive(Default)]
struct Encoder(Vec<u8>);

impl Encoder {
    fn encode<T: Serialize>(&mut self, value: &T) -> Result<&[u8], SnapshotProblem> {
        self.0.clear();
        self.0 = postcard::to_extend(value, std::mem::take(&mut self.0)).map_err(|error| {
            let name = std::any::type_name::<T>();
            SnapshotProblem::Unsavable(format!("a {name} could not be serialised ({error})"))
        })?;
        Ok(&self.0)
    }
}
