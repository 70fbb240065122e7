//! The body of a snapshot, in postcard's encoding: the model's name, the model, a [`Summary`] and,
//! from version 2 on, a [`Steering`]; an [`LpHead`] and the state of each LP in order; and an
//! [`EventHead`] and the payload of each pending event in key order.
//!
//! Every later release has to read these, so they never change; a new version gets new types. The
//! same holds for the serialised forms of [`LpRng`], [`Timer`](crate::Timer) and
//! [`Topology`](crate::topology::Topology).
//!
//! Values of the model's own types are nested as byte strings, so that a type that has changed
//! shows as one that does not use up its bytes exactly.

use serde::{Deserialize, Serialize};

use super::problem::{SnapshotProblem, ensure};
use crate::model::{Key, LpRng};

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::simulation) struct Summary {
    pub(super) seed: u64,
    pub(super) lookahead: f64,
    /// Infinite if no LP has sent to another.
    pub(super) least_delay: f64,
    pub(super) committed: u64,
    pub(super) default_max_pending: u64,
    /// Whether the inits emitted outputs that no run has taken yet.
    pub(super) init_outputs_due: bool,
    /// What ran last.
    pub(super) frontier: Moment,
    /// What called a `stop` that has not yet ended a run.
    pub(super) stopped_by: Option<Moment>,
    pub(in crate::simulation) lps: u64,
    pub(in crate::simulation) events: u64,
}

/// All ranks agree on it.
#[derive(Serialize, Deserialize)]
pub(super) struct Steering {
    pub(super) clock: f64,
    /// The events that were sent from outside. Their sender is 2^32 - 1.
    pub(super) sent: u64,
}

#[derive(Serialize, Deserialize)]
pub(in crate::simulation) struct LpHead {
    pub(super) rng: LpRng,
    pub(super) sent: u64,
}

/// A cancelled timer has no record, since it would do nothing.
#[derive(Serialize, Deserialize)]
pub(in crate::simulation) struct EventHead {
    pub(in crate::simulation) key: KeyRecord,
    pub(in crate::simulation) to: u32,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum Moment {
    Init,
    Event(KeyRecord),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(in crate::simulation) struct KeyRecord {
    time: f64,
    step: u32,
    priority: i16,
    sender: u32,
    count: u64,
}

#[cfg(feature = "mpi")]
impl Summary {
    /// The summary of two ranks together. Between runs they agree on all that is not named here.
    pub(in crate::simulation) fn merge(self, other: Self) -> Self {
        Self {
            committed: self.committed + other.committed,
            init_outputs_due: self.init_outputs_due || other.init_outputs_due,
            // Before the first run, only its own rank knows of an init that called `stop`.
            stopped_by: self.stopped_by.or(other.stopped_by),
            lps: self.lps + other.lps,
            events: self.events + other.events,
            ..self
        }
    }
}

impl EventHead {
    pub(in crate::simulation) fn new(key: Key, to: u32) -> Self {
        let key = KeyRecord::new(key);
        Self { key, to }
    }
}

impl Moment {
    pub(super) fn new(key: Key) -> Self {
        if key == Key::MIN {
            Self::Init
        } else {
            Self::Event(KeyRecord::new(key))
        }
    }

    pub(super) fn key(self) -> Result<Key, SnapshotProblem> {
        match self {
            Self::Init => Ok(Key::MIN),
            Self::Event(record) => record.key(),
        }
    }
}

impl KeyRecord {
    fn new(key: Key) -> Self {
        Self {
            time: key.time(),
            step: key.step(),
            priority: key.priority(),
            sender: key.sender(),
            count: key.count(),
        }
    }

    pub(in crate::simulation) fn key(self) -> Result<Key, SnapshotProblem> {
        ensure(
            self.time.is_finite() && self.time.is_sign_positive(),
            "a time is negative or not finite",
        )?;
        ensure(
            (1..=Key::MAX_COUNT).contains(&self.count),
            "an event's send count is out of range",
        )?;
        Ok(Key::new(
            self.time,
            self.step,
            self.priority,
            self.sender,
            self.count,
        ))
    }
}
