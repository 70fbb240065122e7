//! The processes that share a run: this one alone, or the ranks of an MPI job.

use std::path::Path;

#[cfg(feature = "mpi")]
use xwarp::cluster::{Cluster, ClusterSimulation};
use xwarp::{Error, Simulation, Time};

use super::host::Hosted;
use crate::built_in::BuiltIn;
use crate::failure::Result;

/// Dropping it waits for all ranks.
pub struct Ranks {
    /// Present if `--mpi` was given.
    #[cfg(feature = "mpi")]
    cluster: Option<Cluster>,
}

/// Returns `$result` from the function if there is a cluster.
macro_rules! in_cluster {
    ($ranks:ident, |$cluster:ident| $result:expr) => {
        #[cfg(feature = "mpi")]
        if let Some($cluster) = &$ranks.cluster {
            return $result;
        }
    };
}

impl Ranks {
    /// Comes before the flags are parsed, so that one rank alone complains about them.
    pub fn join() -> Result<Self> {
        Ok(Self {
            #[cfg(feature = "mpi")]
            cluster: std::env::args_os()
                .any(|argument| argument == "--mpi")
                .then(Cluster::join)
                .transpose()?,
        })
    }

    /// Whether this is the process that prints, writes files and sets the exit code.
    pub fn is_first(&self) -> bool {
        self.own() == 0
    }

    pub fn own(&self) -> usize {
        in_cluster!(self, |cluster| cluster.rank());
        0
    }

    pub fn count(&self) -> usize {
        in_cluster!(self, |cluster| cluster.ranks());
        1
    }

    /// The fewest CPUs that any of the processes may use.
    pub fn cpus(&self) -> usize {
        in_cluster!(self, |cluster| cluster.cpus());
        std::thread::available_parallelism().map_or(usize::MAX, usize::from)
    }

    pub fn build<M: BuiltIn>(&self, model: M, seed: u64) -> Result<Hosted<'_, M>> {
        in_cluster!(self, |cluster| Ok(Box::new(ClusterSimulation::new(
            cluster, model, seed
        )?)));
        Ok(Box::new(Simulation::new(model, seed)?))
    }

    pub fn load<M: BuiltIn>(&self, path: &Path) -> std::result::Result<Hosted<'_, M>, Error> {
        in_cluster!(self, |cluster| Ok(Box::new(ClusterSimulation::load(
            cluster, path
        )?)));
        Ok(Box::new(Simulation::load(path)?))
    }

    /// The first rank's `time`.
    pub fn agree_on(&self, time: Time) -> Result<Time> {
        in_cluster!(self, |cluster| Ok(cluster.share(&time)?[0]));
        Ok(time)
    }

    /// How the command ends, given how it went here. The first rank gets the failure of any. Were
    /// the others to exit with an error too, `mpirun` might end it before it has said why.
    pub fn conclude(&self, own: Result) -> Result {
        in_cluster!(self, |cluster| conclude(cluster, own));
        own
    }
}

#[cfg(feature = "mpi")]
fn conclude(cluster: &Cluster, own: Result) -> Result {
    use crate::failure::Failure;

    let complaint = own.as_ref().err().and_then(|failure| match failure {
        Failure::Flags(error) if error.use_stderr() => {
            let text = error.to_string();
            Some((true, text.trim_start_matches("error: ").to_owned()))
        }
        Failure::Usage(message) => Some((true, message.clone())),
        Failure::Run(message) => Some((false, message.clone())),
        Failure::Flags(_) | Failure::ClosedStdout => None,
    });
    // A rank that fails by itself comes here early. That fails the others' next call, and theirs
    // is then not the error worth telling.
    let mut early = false;
    let all = loop {
        match cluster.share(&(early, complaint.clone())) {
            Ok(all) => break all,
            Err(_) => early = true,
        }
    };
    let failures = (0..).zip(all);
    let failures = failures.filter_map(|(rank, (early, why))| Some((!early, rank, why?)));
    match failures.min() {
        _ if cluster.rank() > 0 => Ok(()),
        None | Some((_, 0, _)) => own,
        Some((_, rank, (is_usage, message))) => {
            let kind = if is_usage {
                Failure::Usage
            } else {
                Failure::Run
            };
            Err(kind(format!("on rank {rank}: {message}")))
        }
    }
}
