//! Runs one event at a time.

use std::fmt;

use crate::engine::sequential::PREFETCH;
use crate::engine::{Helpers, Pending, Pool};
use crate::model::{Executor, Fault, Key, Lp, LpId, Model, Rules, Time, panics};
use crate::simulation::population::{Population, sends_on_any_engine};
use crate::simulation::{Engine, Error, Simulation};

/// The event that [`Simulation::step`] ran.
#[non_exhaustive]
pub struct Step<M: Model> {
    /// Its time.
    pub time: Time,
    /// The LP that ran it.
    pub lp: LpId,
    /// The [name](Model::lp_name) of that LP.
    pub name: Option<String>,
    /// The LP that sent it, or `None` if it came from outside.
    pub sender: Option<LpId>,
    /// The name of the sender.
    pub sender_name: Option<String>,
    /// The event itself.
    pub event: M::Event,
    /// What it emitted.
    pub outputs: Vec<M::Output>,
    /// Whether it called [`stop`](crate::Context::stop), with no earlier stop still to take effect.
    pub stopped: bool,
    /// Outputs that come before this event's and that nobody has taken, each with its time and LP:
    /// those of the inits, and of events that ran ahead in a [ragged](crate::Report::ragged) run.
    pub earlier_outputs: Vec<(Time, LpId, M::Output)>,
    /// If no further step can succeed, the outputs of the later events that ran ahead.
    pub later_outputs: Vec<(Time, LpId, M::Output)>,
}

impl<M: Model> Simulation<M> {
    /// Runs the next event on this thread, and returns it. `None` means that no event is left.
    /// Steps and runs can be mixed at will, and give the result of one unbroken run.
    ///
    /// A [`stop`](crate::Context::stop) never holds up a step. It ends a later run as usual, unless
    /// steps have gone past the point at which it would have done so.
    ///
    /// ```
    /// use xwarp::Simulation;
    /// use xwarp::models::{Phold, PholdParams};
    ///
    /// let mut sim = Simulation::new(Phold::new(PholdParams::default())?, 1)?;
    /// while let Some(step) = sim.step()? {
    ///     println!("{}: LP {} hears from {:?}", step.time, step.lp, step.sender);
    ///     if step.time > 0.1 {
    ///         break;
    ///     }
    /// }
    /// assert!(sim.clock() > 0.1 && sim.next_time() >= Some(sim.clock()));
    /// # Ok::<(), xwarp::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`run`](Self::run), but that only memory limits the number of pending events. A step
    /// that faults has no [`earlier_outputs`](Step::earlier_outputs) to hand over, so after a ragged end
    /// only [`run_with`](Self::run_with) is sure to deliver all outputs from before a fault.
    pub fn step(&mut self) -> Result<Option<Step<M>>, Error> {
        self.prepare()?;
        panics::contain(|| self.run_one())
            .unwrap_or_else(|message| Err(self.failure.insert(Error::Panic(message)).clone()))
    }

    fn fail(&mut self, fault: Fault) -> Error {
        let error = Error::from(fault).named(&self.model);
        self.failure.insert(error).clone()
    }

    fn run_one(&mut self) -> Result<Option<Step<M>>, Error> {
        if self.world.pending.len() > self.purge_above {
            let mut population = Population::new(usize::MAX, self.purge_above);
            let pool = Pool::default();
            population.check(
                &mut self.world,
                Engine::Sequential,
                Helpers::new::<M>(&pool, 1),
            )?;
            self.purge_above = population.purge_above;
        }
        self.world.pending.order();
        let next = self.world.skip_cancelled(None);
        self.note_next(next);
        if let Some(fault) = self.lasting.fault.take_if(|fault| fault.key <= next) {
            return Err(self.fail(fault));
        }
        let (pending, lps) = (&mut self.world.pending, &mut self.world.lps);
        let Some(event) = pending.pop() else {
            return Ok(None);
        };
        if let Pending::Queued(queue) = pending
            && let Some(soon) = queue.upcoming(PREFETCH)
        {
            Lp::prefetch(lps.as_ptr().wrapping_add(soon.to as usize));
        }
        if event.key >= self.rules.stopped_by.horizon(self.rules.lookahead) {
            self.rules.stopped_by = Key::MAX;
        }

        let rules = Rules {
            keep_output: true,
            max_sends: sends_on_any_engine::<M>(self.rules.max_sends).min(self.default_max_pending),
            ..self.rules
        };
        let mut executor = Executor::new(&self.model, rules, self.least_delay);
        executor.execute(
            &mut lps[event.to as usize],
            event.to,
            event.key,
            &event.payload,
        );
        let Executor { sends, effects, .. } = executor;
        if let Some(cause) = effects.fault {
            let fault = Fault::new(event.key, event.to, cause);
            return Err(self.fail(fault));
        }
        sends.into_iter().for_each(|sent| pending.push(sent));
        if effects.stop {
            self.rules.stopped_by = event.key;
        }
        self.least_delay = self.least_delay.min(effects.least_delay);
        self.world.frontier.raise_to(event.key);
        self.committed += 1;
        let next = self.world.skip_cancelled(None);
        self.note_next(next);
        let from_inits = std::mem::take(&mut self.first_outputs).into_iter();
        let mut earlier_outputs = from_inits.map(|(lp, output)| (0.0, lp, output)).collect();
        self.lasting
            .release(event.key, &mut earlier_outputs, &mut self.least_delay);
        let (end, mut later_outputs) = (
            self.lasting
                .fault
                .as_ref()
                .map_or(Key::MAX, |fault| fault.key),
            Vec::new(),
        );
        if next >= end {
            (self.lasting).release(end, &mut later_outputs, &mut self.least_delay);
        }
        let name_of = |lp| panics::contain(|| self.model.lp_name(lp)).ok()?;
        Ok(Some(Step {
            time: event.key.time(),
            lp: event.to as LpId,
            name: name_of(event.to as LpId),
            sender: event.key.origin(),
            sender_name: event.key.origin().and_then(name_of),
            event: event.payload,
            outputs: effects.outputs,
            stopped: effects.stop,
            earlier_outputs,
            later_outputs,
        }))
    }
}

impl<M: Model<Event: fmt::Debug, Output: fmt::Debug>> fmt::Debug for Step<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Step")
            .field("time", &self.time)
            .field("lp", &self.lp)
            .field("name", &self.name)
            .field("sender", &self.sender)
            .field("sender_name", &self.sender_name)
            .field("event", &self.event)
            .field("outputs", &self.outputs)
            .field("stopped", &self.stopped)
            .field("earlier_outputs", &self.earlier_outputs)
            .field("later_outputs", &self.later_outputs)
            .finish()
    }
}
