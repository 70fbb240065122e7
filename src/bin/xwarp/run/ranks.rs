//! Runs across the ranks of an MPI job.

use xwarp::cluster::{Cluster, ClusterSimulation};

use super::{Args, Ending, signals, watch};
use crate::built_in::BuiltIn;
use crate::failure::Result;

/// This process's place in an MPI job, if `--mpi` was given. Dropping it waits for all ranks.
pub struct Ranks(Option<Cluster>);

impl Ranks {
    /// Comes before the flags are parsed, so that one rank alone complains about them.
    pub fn join() -> Result<Self> {
        let wanted = std::env::args_os().any(|argument| argument == "--mpi");
        Ok(Self(wanted.then(Cluster::join).transpose()?))
    }

    /// Whether this is the process that prints, writes files and sets the exit code.
    pub fn is_first(&self) -> bool {
        self.0.as_ref().is_none_or(|cluster| cluster.rank() == 0)
    }

    /// Only the first rank gets the ending.
    pub fn run<M: BuiltIn>(&self, model: &M, args: &Args) -> Result<Option<Ending<M>>> {
        let cluster = self.0.as_ref().expect("`join` has seen --mpi");
        let mut sim = ClusterSimulation::new(cluster, model.clone(), args.seed())?;
        let until = args.until.unwrap_or(model.default_length());
        let mut config = args.config(until);
        if self.is_first() {
            config = watch::with_bar(config, 0.0, until);
        }
        signals::catch(&sim.interrupt_handle());
        let report = sim.run(&config)?;
        let residues = sim.gather(|_, state| M::residue(state))?;
        Ok(residues.map(|residues| Ending {
            seed: args.seed(),
            until,
            ranks: cluster.ranks(),
            report,
            residues,
            saved: Ok(()),
        }))
    }
}
