//! What the engines are compared on.

use std::fmt;
use std::time::Duration;

use clap::ValueEnum;
use clap::builder::PossibleValue;
use xwarp::models::Phold;

use super::trial::Runnable;
use crate::failure::Result;
use crate::workload::Workload;
use crate::{tcar, units};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Subject {
    Phold(Workload),
    Tcar,
}

impl ValueEnum for Subject {
    fn value_variants<'a>() -> &'a [Self] {
        &[
            Self::Phold(Workload::Fine),
            Self::Phold(Workload::Zero),
            Self::Phold(Workload::Hot),
            Self::Phold(Workload::Large),
            Self::Phold(Workload::Ties),
            Self::Tcar,
        ]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        match self {
            Self::Phold(workload) => workload.to_possible_value(),
            Self::Tcar => Some(PossibleValue::new("tcar").help("TCAR's thesis preset")),
        }
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_possible_value()
            .map_or(Ok(()), |value| f.pad(value.get_name()))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Case {
    pub subject: Subject,
    pub state_bytes: usize,
    pub grain: Duration,
}

impl Case {
    pub fn model(self) -> Result<Box<dyn Runnable>> {
        Ok(match self.subject {
            Subject::Phold(workload) => {
                let mut params = workload.params();
                (params.grain, params.state_bytes) = (self.grain, self.state_bytes);
                Box::new(Phold::new(params)?)
            }
            Subject::Tcar => Box::new(tcar::thesis(self.grain)?),
        })
    }

    /// Long enough that handing the pending events to an engine is a small part of a run.
    pub fn default_run_length(self) -> Duration {
        Duration::from_millis(match self.subject {
            Subject::Phold(Workload::Large) => 2000,
            Subject::Phold(Workload::Ties) => 500,
            _ => 100,
        })
    }

    /// The case without its grain.
    pub fn model_name(self) -> String {
        match self.state_bytes {
            0 => self.subject.to_string(),
            bytes => format!(
                "{}, {} of state",
                self.subject,
                units::counted(bytes, "byte")
            ),
        }
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}, grain {}",
            self.model_name(),
            units::duration(self.grain)
        )
    }
}
