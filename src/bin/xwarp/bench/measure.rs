//! Measures one engine on one case, in pairs of runs with `sequential`.

use xwarp::{Fallback, Time};

use super::plan::Comparison;
use super::row::Row;
use super::trial::{Contender, Finish};
use crate::failure::{Failure, Result};
use crate::units;

/// However slow the calibration was, a run has about this many events.
const FEWEST_EVENTS: f64 = 100.0;

pub enum Measured {
    Row(Row),
    /// Another engine did some of the work, so the figures would not be this one's.
    FellBack(Fallback),
}

pub fn measure(comparison: &Comparison, contender: Contender, repeats: u16) -> Result<Measured> {
    let until = calibrate(comparison, contender)?;
    let mut pairs = Vec::new();
    for _ in 0..repeats {
        let reference = comparison
            .model
            .run(Contender::SEQUENTIAL, Finish::Until(until))?;
        let trial = comparison.model.run(contender, Finish::Until(until))?;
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
        if let Some(reason) = trial.fallback {
            return Ok(Measured::FellBack(reason));
        }
        pairs.push((reference, trial));
    }
    Ok(Measured::Row(Row::new(
        comparison.case,
        contender,
        until,
        &pairs,
    )))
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
