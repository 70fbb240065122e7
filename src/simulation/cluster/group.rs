//! What all ranks do together. Each method here is called on every rank at once.
//!
//! Those that move much data wait without sleeping, so they follow one that waits for all ranks.

use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::codec;
use super::link::{Lane, Link, Wait};
use crate::simulation::Error;

/// The public calls that all ranks make together. The numbers tell simulations apart.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Call {
    New,
    Run(u64),
    RunWith(u64),
    RunSaving(u64),
    Gather(u64),
    Save(u64),
    Load,
    Share,
    Leave,
}

impl Call {
    fn describe(self) -> String {
        match self {
            Self::New => "is building a simulation".to_owned(),
            Self::Run(number) => format!("calls run on simulation {number}"),
            Self::RunWith(number) => format!("calls run_with on simulation {number}"),
            Self::Gather(number) => format!("calls gather on simulation {number}"),
            Self::RunSaving(number) => format!("calls run_saving on simulation {number}"),
            Self::Save(number) => format!("calls save on simulation {number}"),
            Self::Load => "is loading a simulation".to_owned(),
            Self::Share => "calls share".to_owned(),
            Self::Leave => "has left the cluster".to_owned(),
        }
    }
}

pub(super) struct Group {
    /// The lock is what serialises the calls into MPI.
    pub(super) link: Mutex<Link>,
    pub(super) rank: usize,
    pub(super) ranks: usize,
}

impl Group {
    pub(super) fn new(mut link: Link) -> Self {
        let (rank, ranks) = link.place();
        Self {
            link: Mutex::new(link),
            rank,
            ranks,
        }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Link> {
        self.link.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The ranks but this one.
    pub(super) fn others(&self) -> impl Iterator<Item = usize> {
        (0..self.ranks).filter(|&rank| rank != self.rank)
    }

    /// The values of all ranks, in rank order. They are small, and of xwarp's own types.
    pub(super) fn share<T: Serialize + DeserializeOwned>(&self, own: &T) -> Vec<T> {
        let own = postcard::to_stdvec(own).expect("xwarp's own types can be encoded");
        let (bytes, mut all) = (self.lock().all_gather(&own), Vec::new());
        codec::read_all(&bytes, &mut all).expect("all ranks run the same version of xwarp");
        all
    }

    /// Returns `own` if all ranks have succeeded, and otherwise the error of the lowest that has not.
    pub(super) fn all_ok<T>(&self, own: Result<T, Error>) -> Result<T, Error> {
        let errors = self.share(&own.as_ref().err().cloned());
        let Some((rank, first)) = (0..).zip(&errors).find(|(_, error)| error.is_some()) else {
            return own;
        };
        match first {
            Some(Error::Invalid(complaint)) if errors.iter().any(|error| error != first) => {
                Err(Error::Invalid(format!("on rank {rank}: {complaint}")))
            }
            _ => first.clone().map_or(own, Err),
        }
    }

    /// Checks that all ranks are making the same call. Each public call starts with this, so a rank
    /// that has gone another way causes an error and not a hang.
    pub(super) fn roll_call(&self, call: Call) -> Result<(), Error> {
        if mpi::environment::is_finalized() {
            return Err(Error::Invalid(
                "MPI was finalised while a Cluster was in use".to_owned(),
            ));
        }
        let calls = self.share(&call);
        match calls.iter().position(|&other| other != calls[0]) {
            None => Ok(()),
            Some(rank) => Err(Error::Invalid(format!(
                "rank 0 {}, but rank {rank} {}; all ranks must make the same calls in the same order",
                calls[0].describe(),
                calls[rank].describe()
            ))),
        }
    }

    /// Checks that each named setting has the same value on all ranks.
    pub(super) fn same_everywhere(&self, settings: &[(&str, String)]) -> Result<(), Error> {
        let values: Vec<_> = settings.iter().map(|(_, value)| value.clone()).collect();
        let all = self.share(&values);
        for (index, (name, _)) in settings.iter().enumerate() {
            if let Some(rank) = all.iter().position(|other| other[index] != all[0][index]) {
                return Err(Error::Invalid(format!(
                    "the ranks disagree on {name}: it is {} on rank 0 and {} on rank {rank}",
                    all[0][index], all[rank][index]
                )));
            }
        }
        Ok(())
    }

    /// Sends one message to each rank, and returns the one from each.
    pub(super) fn exchange(&self, mut messages: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        let mut link = self.lock();
        for rank in self.others() {
            link.send(rank, Lane::Direct, &mut messages[rank]);
        }
        for rank in self.others() {
            messages[rank] = link.receive(rank, Wait::ForData);
        }
        link.flush();
        messages
    }

    /// Returns the messages of all ranks on rank 0, in rank order, and none on the others.
    pub(super) fn collect(&self, mut own: Vec<u8>) -> Vec<Vec<u8>> {
        let mut link = self.lock();
        if self.rank == 0 {
            let others = self.others().map(|rank| link.receive(rank, Wait::ForData));
            return std::iter::once(own).chain(others).collect();
        }
        link.send(0, Lane::Direct, &mut own);
        link.flush();
        Vec::new()
    }
}
