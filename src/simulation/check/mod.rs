//! The check mode: finds inits and handlers whose result depends on more than their arguments.

#[cfg(feature = "serde")]
mod encoding;
mod twin;

use std::cell::RefCell;

use self::twin::{Inspect, Twin};
use super::driver::{self, Venue};
use super::{Config, Error, Report, Simulation};
use crate::model::{Model, panics};

impl<M: Model<State: PartialEq, Event: PartialEq, Output: PartialEq>> Simulation<M> {
    /// Runs the simulation on as `sequential` does, whatever the engine in `config`, beside a twin
    /// that is built by running the inits again. Each event thus runs twice, once on a copy of the
    /// twin's state. Irreversible events run once. Outputs are compared and then dropped.
    ///
    /// Parallel engines, and the promise that a seed decides the result, rely on both runs being
    /// alike. They are not if the model reads a global counter or a clock, depends on the order of
    /// a `HashMap` or a `HashSet`, or if a clone of the state shares something with the original.
    ///
    /// Check a new simulation. The twin of an LP that has already run is a clone, whose hash tables
    /// have the original's order; and both runs use the one model, with any table that it holds.
    ///
    /// # Errors
    ///
    /// As for [`run`](Self::run). The first init or event whose runs differ is an [`Error::Fault`]
    /// with [`Cause::Nondeterministic`](crate::Cause::Nondeterministic), and one that calls `stop`
    /// to no effect has [`Cause::IdleStop`](crate::Cause::IdleStop).
    pub fn check(&mut self, config: &Config) -> Result<Report, Error> {
        self.run_beside_twin(config, None, &|_| Ok(()))
    }

    /// The twin runs on `stand_in`, if there is one.
    fn run_beside_twin(
        &mut self,
        config: &Config,
        stand_in: Option<&M>,
        inspect: Inspect<'_, M>,
    ) -> Result<Report, Error> {
        self.prepare()?;
        config.validate()?;
        let twin = panics::contain(|| Twin::new(self, stand_in, inspect))
            .map_err(Error::Panic)
            .and_then(|twin| Ok(RefCell::new(twin?)))
            .inspect_err(|error| self.failure = Some(error.clone()))?;
        driver::run(
            self,
            config,
            Some(&mut |_, _, _| {}),
            Venue::Serial(&|job, world, watch| twin.borrow_mut().run(job, world, watch)),
        )
    }
}
