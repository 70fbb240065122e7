//! A whole study: how much would a faster machine at the bottleneck shorten the lead time?
//!
//! Each seed warms the line up once, and is then forked for each speed of the machine. The means
//! over the seeds, with their intervals, go to `study.csv` and `study.svg` in the directory that is
//! given, or else in the current one.

mod model;
mod plot;

use std::error::Error;
use std::fs;
use std::path::{Path, PathBuf};

use xwarp::stats::Tally;
use xwarp::{Config, LpId, Simulation, Time, replicate};

use self::model::Line;

const BOTTLENECK: LpId = 1;
const LAST: LpId = 2;
const RATES: [f64; 7] = [12.0, 12.5, 13.0, 14.0, 15.0, 16.0, 18.0];
const REPLICATIONS: u64 = 30;
const LEVEL: f64 = 0.95;

// Hours: to fill the empty line, to let it settle after the change, and to measure it.
const WARM_UP: Time = 200.0;
const SETTLING: Time = 50.0;
const MEASURING: Time = 200.0;

/// The line, with its bottleneck at `rate`.
fn line(rate: f64) -> Line {
    Line {
        arrival_rate: 10.0,
        machine_rates: vec![20.0, rate, 16.0],
    }
}

/// What one run has measured.
struct Sample {
    lead_time: Time,
    jobs_at_bottleneck: f64,
}

/// One replication, with a sample for each rate. A fork goes on with the random streams of its
/// original, so every rate meets the same orders, and independence has to come from the seeds.
fn sweep(seed: u64) -> Result<Vec<Sample>, xwarp::Error> {
    let mut warm = Simulation::new(line(RATES[0]), seed)?;
    warm.run(&Config::new().until(WARM_UP))?;
    let measure = |rate| {
        let mut sim = warm.fork();
        sim.model_mut().machine_rates[BOTTLENECK] = rate;
        sim.run(&Config::new().until(sim.clock() + SETTLING))?;
        let start = sim.clock();
        for lp in [BOTTLENECK, LAST] {
            sim.state_mut(lp).start_measuring(start);
        }
        sim.run(&Config::new().until(start + MEASURING))?;
        Ok(Sample {
            lead_time: sim.state(LAST).lead_time.mean(),
            jobs_at_bottleneck: sim.state(BOTTLENECK).jobs_here.mean(sim.clock()),
        })
    };
    RATES.into_iter().map(measure).collect()
}

/// A mean over the replications, and the ends of its interval.
struct Estimate {
    mean: f64,
    low: f64,
    high: f64,
}

impl Estimate {
    fn of(samples: impl Iterator<Item = f64>) -> Self {
        let tally: Tally = samples.collect();
        let (low, high) = tally.confidence_interval(LEVEL).expect("there are several");
        let mean = tally.mean();
        Self { mean, low, high }
    }

    fn cells(&self) -> String {
        format!("{:.4},{:.4},{:.4}", self.mean, self.low, self.high)
    }
}

fn study(directory: &Path) -> Result<(), Box<dyn Error>> {
    let sweeps = replicate(0..REPLICATIONS, sweep);
    let sweeps = sweeps.into_iter().collect::<Result<Vec<_>, _>>()?;

    let mut csv =
        "rate,lead_time,lead_time_low,lead_time_high,jobs,jobs_low,jobs_high\n".to_owned();
    let mut lead_times = Vec::new();
    for (place, rate) in RATES.into_iter().enumerate() {
        let samples = || sweeps.iter().map(|sweep| &sweep[place]);
        let lead_time = Estimate::of(samples().map(|sample| sample.lead_time));
        let jobs = Estimate::of(samples().map(|sample| sample.jobs_at_bottleneck));
        csv += &format!("{rate},{},{}\n", lead_time.cells(), jobs.cells());

        // One interval in twenty misses the truth, but hardly any by half its width.
        let error = lead_time.mean - line(rate).predicted_lead_time();
        assert!(error.abs() < lead_time.high - lead_time.low);
        lead_times.push((rate, lead_time));
    }
    print!("{csv}");
    fs::create_dir_all(directory)?;
    fs::write(directory.join("study.csv"), csv)?;
    plot::draw(&directory.join("study.svg"), &lead_times)?;
    eprintln!("wrote study.csv and study.svg in {}", directory.display());
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let directory = std::env::args_os().nth(1);
    study(&directory.map_or(".".into(), PathBuf::from))
}

#[test]
fn it_agrees_with_theory_and_writes_both_files() -> Result<(), Box<dyn Error>> {
    let directory = tempfile::tempdir()?;
    study(directory.path())?;
    let read = |name| fs::read_to_string(directory.path().join(name));
    assert_eq!(read("study.csv")?.lines().count(), 1 + RATES.len());
    assert!(read("study.svg")?.contains("queueing theory"));
    Ok(())
}
