//! The check mode: finds handlers whose result depends on more than their arguments.

use super::driver::{self, Venue};
use super::{Config, Error, Report, Simulation};
use crate::engine::{Job, Outcome, Watch, World, sequential};
use crate::model::{Cause, Event, Executor, Lp, Model};

impl<M: Model<State: PartialEq, Event: PartialEq, Output: PartialEq>> Simulation<M> {
    /// Runs the simulation on as `sequential` does, whatever the engine in `config`, but runs each
    /// event twice, once on a copy of the state. Irreversible events run once. Outputs are compared
    /// and then dropped.
    ///
    /// Parallel engines rely on both runs being alike. They are not if the handler reads a global
    /// counter or a clock, iterates over a `HashMap` that it has just built, or if a clone of the
    /// state shares something with the original.
    ///
    /// # Errors
    ///
    /// As for [`run`](Self::run). The first event whose runs differ is an [`Error::Fault`] with
    /// [`Cause::Nondeterministic`].
    pub fn check(&mut self, config: &Config) -> Result<Report, Error> {
        driver::run(
            self,
            config,
            Some(&mut |_, _, _| {}),
            Venue::Serial(&run_twice),
        )
    }
}

fn run_twice<M: Model<State: PartialEq, Event: PartialEq, Output: PartialEq>>(
    job: &Job<'_, '_, M>,
    world: &mut World<M>,
    watch: Watch<'_>,
) -> Outcome {
    let mut rehearsal = job.executor();
    sequential::run_each(job, world, watch, |executor, lp, event| {
        if job.model.irreversible(&event.payload) {
            return executor.execute(lp, event.to, event.key, &event.payload);
        }
        let mut copy = lp.clone();
        rehearsal.discard(executor.effects.least_delay);
        rehearsal.execute(&mut copy, event.to, event.key, &event.payload);
        let counted = executor.execute(lp, event.to, event.key, &event.payload);
        if let Some(what) = difference((&rehearsal, &copy), (executor, lp)) {
            executor.discard(job.ledger.least_delay());
            executor
                .effects
                .fail(Cause::Nondeterministic(what.to_owned()));
        }
        counted
    })
}

type Execution<'a, 'm, M> = (&'a Executor<'m, M>, &'a Lp<<M as Model>::State>);

fn difference<M: Model<State: PartialEq, Event: PartialEq, Output: PartialEq>>(
    (a, a_lp): Execution<'_, '_, M>,
    (b, b_lp): Execution<'_, '_, M>,
) -> Option<&'static str> {
    let sent_differs = |(a, b): (&Event<_>, &Event<_>)| {
        a.key != b.key || a.to != b.to || differ(&a.payload, &b.payload)
    };
    if a.effects.fault.is_some() || b.effects.fault.is_some() {
        (a.effects.fault != b.effects.fault).then_some("whether or how they failed")
    } else if a.sends.len() != b.sends.len() || a.sends.iter().zip(&b.sends).any(sent_differs) {
        Some("the events that they sent")
    } else if differ(&a_lp.state, &b_lp.state) {
        Some("the state that they left")
    } else if a_lp.core != b_lp.core {
        Some("the random numbers that they drew or the timers that they cancelled")
    } else if differ(&a.effects.outputs, &b.effects.outputs) {
        Some("their output")
    } else {
        (a.effects.stop != b.effects.stop).then_some("whether they called stop")
    }
}

/// Two values that both hold a NaN do not even equal themselves, and cannot be compared.
#[expect(clippy::eq_op)]
fn differ<T: PartialEq>(a: &T, b: &T) -> bool {
    a != b && (a == a || b == b)
}
