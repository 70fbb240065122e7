//! The `xwarp` command: runs the built-in models, compares the engines and diagnoses RTM.

mod bench;
mod built_in;
mod console;
mod doctor;
mod failure;
mod files;
mod phold;
mod report;
mod run;
mod svg;
mod table;
mod tcar;
mod units;
mod workload;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use self::failure::Failure;
use self::run::Ranks;

/// Parallel discrete event simulation: one model, every engine, the same result bit for bit
#[derive(Parser)]
#[command(name = "xwarp", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const EXAMPLES: &str = "\
Examples:
  xwarp phold                                    2 us events on all cores
  xwarp phold --workload large --grain 0 --engine time-warp
  xwarp tcar --svg visits.svg                    robots cover a terrain
  xwarp bench                                    compare the engines, in about a minute
  xwarp doctor                                   does RTM work here?";

#[derive(Subcommand)]
enum Command {
    /// Run PHOLD, the synthetic benchmark
    #[command(allow_negative_numbers = true)]
    Phold(phold::Args),
    /// Run TCAR, in which ant robots cover a terrain
    #[command(allow_negative_numbers = true)]
    Tcar(tcar::Args),
    /// Compare the engines across workloads, grains and thread counts
    #[command(allow_negative_numbers = true)]
    Bench(bench::Args),
    /// Say whether hardware transactions (RTM) work here, and if not, what to do
    Doctor(doctor::Args),
}

fn main() -> ExitCode {
    let ranks = match Ranks::join() {
        Ok(ranks) => ranks,
        Err(failure) => return failure.announce(),
    };
    match ranks.conclude(dispatch(&ranks)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.announce(),
    }
}

fn dispatch(ranks: &Ranks) -> failure::Result {
    match Cli::try_parse().map_err(Failure::Flags)?.command {
        Command::Phold(args) => phold::main(&args, ranks),
        Command::Tcar(args) => tcar::main(&args, ranks),
        Command::Bench(args) => bench::main(&args),
        Command::Doctor(args) => doctor::main(&args),
    }
}
