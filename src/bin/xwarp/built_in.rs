//! What the command needs to know about a model, beyond how to run it.

use std::time::Duration;

use serde_json::Value;
use xwarp::{Model, Simulation, Time};

pub trait BuiltIn: Model<State: PartialEq, Event: PartialEq, Output: PartialEq> {
    fn describe(&self) -> Description;

    /// How far a run goes without `--until`. The machine, the engine and the grain have no say, so
    /// that the same model and seed always give the same digest.
    fn default_length(&self) -> Time;

    fn lp_digest(state: &Self::State) -> u64;
}

pub struct Description {
    /// The subcommand.
    pub name: &'static str,
    /// One line for the head of the report.
    pub title: String,
    pub grain: Duration,
    /// The other parameters, as an object.
    pub parameters: Value,
}

pub fn digest<M: BuiltIn>(sim: &Simulation<M>) -> u64 {
    xwarp::models::digest(sim.states().map(M::lp_digest))
}
