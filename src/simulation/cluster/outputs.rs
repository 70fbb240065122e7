//! Brings the outputs of all ranks to rank 0, in key order.
//!
//! Each rank keeps what its ledger releases. Between legs all ledgers have released exactly the
//! events before one key, so merging what is kept continues the one order. A rank ends the leg when
//! it keeps much, or has kept something for long.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::codec;
use super::group::Group;
use crate::model::{Key, LpId, Time, panics};
use crate::simulation::Error;

/// A new leg costs time for each LP and pending event, so a rank keeps this many bytes for each.
const BYTES_PER_ITEM: usize = 32;
const LEAST_BYTES: usize = 1 << 20;
/// A leg with few outputs lasts this long, or `SETUPS` times as long as it took to set up.
const PATIENCE: Duration = Duration::from_millis(100);
const SETUPS: u32 = 30;

/// The side of [`Outputs`] that needs no bounds on the model's output.
pub(super) trait Outlet: Sync {
    /// Whether to end a leg that took `setup` to start and has been `busy` since.
    fn is_due(&self, setup: Duration, busy: Duration) -> bool;

    /// Called on every rank at once, between legs. Returns the same result on all.
    fn deliver(&self, group: &Group) -> Result<(), Error>;
}

type Callback<'a, O> = &'a mut (dyn FnMut(Time, LpId, O) + Send);

pub(super) struct Outputs<'a, O> {
    /// Encoded, so that their size is known whatever they own.
    kept: Mutex<Result<Vec<u8>, Error>>,
    most_bytes: usize,
    callback: Mutex<Callback<'a, O>>,
}

impl<'a, O: Serialize> Outputs<'a, O> {
    /// `size` is the number of LPs and pending events on this rank.
    pub(super) fn new(size: usize, callback: Callback<'a, O>) -> Self {
        Self {
            kept: Mutex::new(Ok(Vec::new())),
            most_bytes: LEAST_BYTES.max(size * BYTES_PER_ITEM),
            callback: Mutex::new(callback),
        }
    }

    pub(super) fn keep(&self, key: Key, lp: LpId, output: O) {
        let mut kept = lock(&self.kept);
        if let Ok(bytes) = &mut *kept
            && let Err(error) =
                codec::guard("an output", || codec::append(bytes, &(key, lp, output)))
        {
            *kept = Err(error);
        }
    }
}

impl<O: DeserializeOwned> Outlet for Outputs<'_, O> {
    fn is_due(&self, setup: Duration, busy: Duration) -> bool {
        match lock(&self.kept).as_ref().map(Vec::len) {
            Ok(0) => false,
            Ok(bytes) => bytes > self.most_bytes || busy > PATIENCE.max(setup * SETUPS),
            Err(_) => true,
        }
    }

    fn deliver(&self, group: &Group) -> Result<(), Error> {
        let kept = std::mem::replace(&mut *lock(&self.kept), Ok(Vec::new()));
        let parts = group.collect(group.all_ok(kept)?);
        group.all_ok(self.merge(parts))
    }
}

impl<O: DeserializeOwned> Outputs<'_, O> {
    fn merge(&self, parts: Vec<Vec<u8>>) -> Result<(), Error> {
        let mut outputs = Vec::<(Key, LpId, O)>::new();
        for part in parts {
            codec::guard("an output", || codec::read_all(&part, &mut outputs))?;
        }
        // Stable: the outputs of one event share a key, as do those of all inits.
        outputs.sort_by_key(|&(key, ..)| key);
        let mut callback = lock(&self.callback);
        panics::contain(|| {
            for (key, lp, output) in outputs {
                callback(key.time(), lp, output);
            }
        })
        .map_err(Error::Panic)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
