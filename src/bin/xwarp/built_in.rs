//! What the command needs to know about a model, beyond how to run it.

use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use xwarp::{Persist, Simulation, Time};

use crate::table::Facts;

pub trait BuiltIn:
    Persist<State: PartialEq, Event: PartialEq, Output: PartialEq> + Clone + 'static
{
    /// As much of an LP's final state as the report needs. It may have to travel to rank 0.
    type Residue: Serialize + DeserializeOwned;

    fn residue(state: &Self::State) -> Self::Residue;

    fn lp_digest(residue: &Self::Residue) -> u64;

    fn describe(&self) -> Description;

    fn findings(_: &[Self::Residue]) -> Findings {
        Findings::default()
    }

    /// The simulated time in which about this many events run.
    fn time_for(&self, events: f64) -> Time;

    /// How far a run goes without `--until`. The machine, the engine and the grain have no say, so
    /// that the same model and seed always give the same digest.
    fn default_length(&self) -> Time;

    /// How much further a run that is resumed with these LPs goes without `--until`.
    fn further_length(&self, _: &[Self::Residue]) -> Time {
        self.default_length()
    }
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

/// What a model has found out, for people and for programs.
#[derive(Default)]
pub struct Findings {
    pub facts: Facts,
    pub fields: Map<String, Value>,
}

pub fn residues<M: BuiltIn>(sim: &Simulation<M>) -> Vec<M::Residue> {
    sim.states().map(M::residue).collect()
}

pub fn digest<M: BuiltIn>(residues: &[M::Residue]) -> u64 {
    xwarp::models::digest(residues.iter().map(M::lp_digest))
}
