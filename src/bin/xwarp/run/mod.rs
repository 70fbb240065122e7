//! One run of a built-in model, from the flags to the report.

mod args;
mod watch;

use xwarp::Simulation;

pub use self::args::Args;
use crate::built_in::{self, BuiltIn};
use crate::failure::Result;
use crate::report::Summary;

pub fn start<M: BuiltIn>(model: M, args: &Args) -> Result {
    advance(&mut Simulation::new(model, args.seed())?, args)
}

fn advance<M: BuiltIn>(sim: &mut Simulation<M>, args: &Args) -> Result {
    let until = args
        .until
        .unwrap_or(sim.now() + sim.model().default_length());
    watch::catch_ctrl_c(sim.interrupt_handle());
    let report = {
        let config = watch::with_bar(args.config(until), sim.now(), until);
        if args.check {
            sim.check(&config)?
        } else {
            sim.run(&config)?
        }
    };
    let summary = Summary {
        model: sim.model().describe(),
        seed: sim.seed(),
        until,
        checked: args.check,
        digest: built_in::digest(sim),
        report,
    };
    summary.print(args.json)
}
