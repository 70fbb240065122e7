//! The `xwarp` command: runs the built-in models, compares the engines and diagnoses RTM.

mod built_in;
mod console;
mod doctor;
mod failure;
mod phold;
mod report;
mod run;
mod table;
mod units;
mod workload;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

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
  xwarp doctor                                   does RTM work here?";

#[derive(Subcommand)]
enum Command {
    /// Run PHOLD, the synthetic benchmark
    #[command(allow_negative_numbers = true)]
    Phold(phold::Args),
    /// Say whether hardware transactions (RTM) work here, and if not, what to do
    Doctor(doctor::Args),
}

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Phold(args) => phold::main(&args),
        Command::Doctor(args) => doctor::main(&args),
    };
    outcome.map_or_else(failure::Failure::announce, |()| ExitCode::SUCCESS)
}
