//! A simulation, whether it is in this process or divided among ranks.

use std::path::Path;
use std::time::Duration;

use xwarp::{Config, Error, InterruptHandle, Report, Simulation, Time};

use crate::built_in::{self, BuiltIn};

pub type Hosted<'r, M> = Box<dyn Host<M> + 'r>;

/// Where a name is also that of a method of [`Simulation`], so is the meaning.
pub trait Host<M: BuiltIn> {
    fn model(&self) -> &M;
    fn seed(&self) -> u64;
    fn now(&self) -> Time;
    fn interrupt_handle(&self) -> InterruptHandle;
    fn run(&mut self, config: &Config) -> Result<Report, Error>;
    fn run_saving(
        &mut self,
        config: &Config,
        path: &Path,
        every: Duration,
    ) -> Result<Report, Error>;
    fn save(&self, path: &Path) -> Result<(), Error>;

    /// Those of all LPs, which only the first rank gets.
    fn residues(&self) -> Result<Option<Vec<M::Residue>>, Error>;

    /// The simulation, unless it is divided.
    fn whole(&mut self) -> Option<&mut Simulation<M>>;
}

/// The methods of [`Host`] that both kinds of simulation have under the same names.
macro_rules! forward_to_namesakes {
    () => {
        fn model(&self) -> &M {
            self.model()
        }

        fn seed(&self) -> u64 {
            self.seed()
        }

        fn now(&self) -> Time {
            self.now()
        }

        fn interrupt_handle(&self) -> InterruptHandle {
            self.interrupt_handle()
        }

        fn run(&mut self, config: &Config) -> Result<Report, Error> {
            self.run(config)
        }

        fn run_saving(
            &mut self,
            config: &Config,
            path: &Path,
            every: Duration,
        ) -> Result<Report, Error> {
            self.run_saving(config, path, every)
        }

        fn save(&self, path: &Path) -> Result<(), Error> {
            self.save(path)
        }
    };
}

impl<M: BuiltIn> Host<M> for Simulation<M> {
    forward_to_namesakes!();

    fn residues(&self) -> Result<Option<Vec<M::Residue>>, Error> {
        Ok(Some(built_in::residues(self)))
    }

    fn whole(&mut self) -> Option<&mut Simulation<M>> {
        Some(self)
    }
}

#[cfg(feature = "mpi")]
impl<M: BuiltIn> Host<M> for xwarp::cluster::ClusterSimulation<'_, M> {
    forward_to_namesakes!();

    fn residues(&self) -> Result<Option<Vec<M::Residue>>, Error> {
        self.gather(|_, state| M::residue(state))
    }

    fn whole(&mut self) -> Option<&mut Simulation<M>> {
        None
    }
}
