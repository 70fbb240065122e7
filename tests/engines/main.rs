//! Holds every engine to the semantics of the library, through the public API.

mod check;
mod choosing;
mod equivalence;
mod faults;
mod interrupt;
mod irreversible;
mod limits;
mod lost_delays;
mod memory;
mod naive;
mod order;
mod output;
mod panics;
mod phold;
mod placement;
mod population;
mod ragged;
mod rollbacks;
mod rtm;
mod soak;
mod steer;
mod stop;
mod support;
mod timers;
mod workers;
