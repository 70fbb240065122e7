//! The ways in which a command ends early, and their exit codes.

use std::process::ExitCode;

use crate::console;

pub type Result<T = ()> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    /// The flags cannot be parsed, or ask only for the help or the version.
    Flags(clap::Error),
    /// The flags ask for something impossible.
    Usage(String),
    /// The work was tried and failed.
    Run(String),
    /// Nobody reads stdout any more, which is no error.
    ClosedStdout,
}

impl Failure {
    /// Tells the user, and returns the exit code.
    pub fn announce(self) -> ExitCode {
        let (message, code) = match self {
            Self::Flags(error) => {
                let _ = error.print();
                return ExitCode::from(if error.use_stderr() { 2 } else { 0 });
            }
            Self::Usage(message) => (message, 2),
            Self::Run(message) => (message, 1),
            Self::ClosedStdout => return ExitCode::SUCCESS,
        };
        console::tell("error", &message);
        ExitCode::from(code)
    }
}

impl From<xwarp::Error> for Failure {
    fn from(error: xwarp::Error) -> Self {
        match error {
            xwarp::Error::Invalid(message) => Self::Usage(message),
            other => Self::Run(other.to_string()),
        }
    }
}
