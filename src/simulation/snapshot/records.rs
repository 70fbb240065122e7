//! The body of a version 1 snapshot, in postcard's encoding: a [`Summary`], an [`LpRecord`] for
//! each LP in order, and an [`EventRecord`] for each pending event in key order.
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

#[derive(Serialize, Deserialize)]
pub(super) struct Summary<'a> {
    pub(super) name: &'a str,
    pub(super) model: &'a [u8],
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
    pub(super) lps: u64,
    pub(super) events: u64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct LpRecord<'a> {
    pub(super) rng: LpRng,
    pub(super) sent: u64,
    pub(super) state: &'a [u8],
}

/// A cancelled timer has no record, since it would do nothing.
#[derive(Serialize, Deserialize)]
pub(super) struct EventRecord<'a> {
    pub(super) key: KeyRecord,
    pub(super) to: u32,
    pub(super) payload: &'a [u8],
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum Moment {
    Init,
    Event(KeyRecord),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct KeyRecord {
    time: f64,
    step: u32,
    priority: i16,
    sender: u32,
    count: u64,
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
    pub(super) fn new(key: Key) -> Self {
        Self {
            time: key.time(),
            step: key.step(),
            priority: key.priority(),
            sender: key.sender(),
            count: key.count(),
        }
    }

    pub(super) fn key(self) -> Result<Key, SnapshotProblem> {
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
