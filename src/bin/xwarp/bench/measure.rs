//! Measures one engine on one case, in pairs of runs with `sequential`.

use xwarp::{Fallback, Time};

use super::plan::Comparison;
use super::row::{Row, Steal};
use super::steal::{TOLERATED, Ticks};
use super::trial::{Contender, Finish, Trial};
use crate::failure::{Failure, Result};
use crate::units;

/// However slow the calibration was, a run has about this many events.
const FEWEST_EVENTS: f64 = 100.0;
/// For one pair. They outlast a burst of steal, and a long spell only makes `bench` so many times
/// slower.
const TRIES: u32 = 4;

pub enum Measured {
    Row(Row),
    /// Another engine did some of the work, so the figures would not be this one's.
    FellBack(Fallback),
}

/// `ticks` reads the steal. A pair that lost too much is run again, and the best try counts.
pub fn measure(
    comparison: &Comparison,
    contender: Contender,
    repeats: u16,
    ticks: &dyn Fn() -> Ticks,
) -> Result<Measured> {
    let until = calibrate(comparison, contender)?;
    let (mut pairs, mut steal) = (Vec::new(), Steal::default());
    for _ in 0..repeats {
        let mut best = (f64::INFINITY, Default::default());
        for attempt in 0..TRIES {
            let before = ticks();
            let pair = run_pair(comparison, contender, until)?;
            let stolen = ticks().stolen_since(before);
            if let Some(reason) = pair.1.fallback {
                return Ok(Measured::FellBack(reason));
            }
            steal.repeated += u32::from(attempt > 0);
            if stolen < best.0 {
                best = (stolen, pair);
            }
            if stolen <= TOLERATED {
                break;
            }
        }
        steal.disturbed += u32::from(best.0 > TOLERATED);
        steal.worst = steal.worst.max(best.0);
        pairs.push(best.1);
    }
    Ok(Measured::Row(Row {
        steal,
        ..Row::new(comparison.case, contender, until, &pairs)
    }))
}

/// A run of `sequential` and then one of the contender, which must give the same result.
fn run_pair(comparison: &Comparison, contender: Contender, until: Time) -> Result<(Trial, Trial)> {
    let run = |contender| comparison.model.run(contender, Finish::Until(until));
    let (reference, trial) = (run(Contender::SEQUENTIAL)?, run(contender)?);
    if (trial.digest, trial.committed) != (reference.digest, reference.committed) {
        let [got, expected] = [trial, reference].map(|run| {
            format!(
                "digest {} after {} events",
                units::digest(run.digest),
                run.committed
            )
        });
        return Err(Failure::Run(format!(
            "{}, until {until}: {contender} gave {got}, but sequential gave {expected}; \
             this is a bug in xwarp",
            comparison.case
        )));
    }
    Ok((reference, trial))
}

/// The end time at which a pair takes twice the run length. It also warms both engines up.
fn calibrate(comparison: &Comparison, contender: Contender) -> Result<Time> {
    let mut seconds_per_event = 0.0;
    for contender in [Contender::SEQUENTIAL, contender] {
        let trial = comparison
            .model
            .run(contender, Finish::After(comparison.run_length / 3))?;
        seconds_per_event += trial.rate().recip();
    }
    let events = 2.0 * comparison.run_length.as_secs_f64() / seconds_per_event;
    Ok(comparison.model.until(events.max(FEWEST_EVENTS)))
}

#[cfg(test)]
mod tests;
