//! `xwarp bench`: every engine against `sequential`, over workloads, grains and thread counts.

mod case;
mod measure;
mod plan;
mod plot;
mod records;
mod row;
mod steal;
#[cfg(test)]
mod tests;
mod text;
mod trial;

use std::path::{Path, PathBuf};

use xwarp::Engine;

use self::measure::{Measured, measure};
use self::plan::Plan;
use self::row::Results;
use self::steal::Ticks;
use crate::doctor::Machine;
use crate::failure::{Failure, Result};
use crate::{console, files};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    plan: plan::Args,
    #[command(flatten)]
    output: Output,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
struct Output {
    /// Write the results as JSON to FILE, or else to stdout in place of the tables
    #[arg(long, value_name = "FILE")]
    json: Option<Option<PathBuf>>,
    /// Write the results as CSV to FILE, or else to stdout in place of the tables
    #[arg(long, value_name = "FILE")]
    csv: Option<Option<PathBuf>>,
    /// Draw speedup by grain, speedup by threads and aborts by cause, as SVG files in DIR
    #[arg(long, value_name = "DIR")]
    plots: Option<PathBuf>,
}

type Render = fn(&Results) -> String;

impl Output {
    /// Each document that was asked for, with its file, or `None` for stdout.
    fn documents(&self) -> Vec<(Option<PathBuf>, Render)> {
        let plots = self.plots.iter().flat_map(|directory| {
            plot::FILES.map(|(name, render)| (Some(directory.join(name)), render))
        });
        let json = self.json.clone().map(|to| (to, records::json as Render));
        let csv = self.csv.clone().map(|to| (to, records::csv as Render));
        let mut documents: Vec<_> = plots.chain(json).chain(csv).collect();
        // A closed stdout ends the command, so the files come first.
        documents.sort_by_key(|(path, _)| path.is_none());
        documents
    }

    fn prepare(&self) -> Result {
        if self.json.is_some() && self.json == self.csv {
            return Err(Failure::Usage(
                "--json and --csv cannot go to the same place; give each its own FILE".into(),
            ));
        }
        self.plots
            .as_deref()
            .map_or(Ok(()), files::create_directory)?;
        let mut paths = self.documents().into_iter().filter_map(|(path, _)| path);
        paths.try_for_each(|path| files::check_writable(&path))
    }
}

pub fn main(args: &Args) -> Result {
    if xwarp::rtm::is_emulated() {
        return Err(Failure::Run(
            "RTM is emulated, so no timing would be a speed".into(),
        ));
    }
    let machine = Machine::examine();
    let plan = Plan::new(&args.plan, &machine)?;
    args.output.prepare()?;
    let documents = args.output.documents();
    let tables = documents.iter().all(|(path, _)| path.is_some());
    let show = |text: String| if tables { console::print(text) } else { Ok(()) };

    if cfg!(debug_assertions) {
        console::note("this is a debug build, so the figures mean little; build with --release");
    }
    if !machine.rtm.is_working() {
        console::note(&format!(
            "htm is not measured, because {} (see `xwarp doctor`)",
            machine.rtm
        ));
    }
    show(text::head(&machine, &plan))?;
    let results = carry_out(&plan, machine, show)?;
    show(text::foot(&results.rows))?;
    documents
        .iter()
        .try_for_each(|(path, render)| deliver(path.as_deref(), &render(&results)))
}

/// Measures every case, and shows its table as soon as it is done.
fn carry_out(plan: &Plan, machine: Machine, show: impl Fn(String) -> Result) -> Result<Results> {
    let mut results = Results {
        machine,
        repeats: plan.repeats,
        rows: Vec::new(),
    };
    let rows: usize = plan
        .comparisons
        .iter()
        .map(|comparison| comparison.contenders.len())
        .sum();
    let bar = console::progress_bar(Some(rows as u64));
    for comparison in &plan.comparisons {
        let first = results.rows.len();
        for &contender in &comparison.contenders {
            bar.set_message(format!("{}: {contender}", comparison.case));
            match measure(comparison, contender, plan.repeats, &Ticks::now)? {
                Measured::Row(row) => {
                    if let Some(warning) = text::disturbance(&row) {
                        bar.suspend(|| console::note(&warning));
                    }
                    results.rows.push(row);
                }
                Measured::FellBack(reason) => bar.suspend(|| {
                    let (case, htm) = (comparison.case, Engine::Htm);
                    console::note(&format!("{case} has no {htm} row, because {reason}"));
                }),
            }
            bar.inc(1);
        }
        bar.suspend(|| show(text::case(comparison.case, &results.rows[first..])))?;
    }
    Ok(results)
}

fn deliver(path: Option<&Path>, document: &str) -> Result {
    let Some(path) = path else {
        return console::print(document);
    };
    files::write(path, &format!("{document}\n"))?;
    console::note(&format!("wrote {}", path.display()));
    Ok(())
}
