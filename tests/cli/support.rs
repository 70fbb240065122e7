//! Runs the command in a directory of its own.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

pub const XWARP: &str = env!("CARGO_BIN_EXE_xwarp");

pub const ENGINES: [&str; 7] = [
    "sequential",
    "htm",
    "undo",
    "share-everything",
    "time-warp",
    "auto",
    "conservative",
];

/// An empty working directory.
pub struct Desk(TempDir);

impl Desk {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// `line` is split at spaces.
    pub fn command(&self, program: &str, line: &str) -> Command {
        let mut command = Command::new(program);
        command.args(line.split_whitespace()).current_dir(&self.0);
        command
    }

    pub fn xwarp(&self, line: &str) -> Ran {
        Ran::of(&mut self.command(XWARP, line))
    }

    pub fn without_rtm(&self, line: &str) -> Ran {
        Ran::of(self.command(XWARP, line).env("XWARP_RTM", "off"))
    }

    pub fn json(&self, line: &str) -> Value {
        self.xwarp(&format!("{line} --json")).json()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, contents: &str) {
        fs::write(self.path(name), contents).unwrap();
    }

    /// The names in the directory, sorted.
    pub fn files(&self) -> Vec<String> {
        let entries = fs::read_dir(&self.0).unwrap();
        let mut names: Vec<_> = entries
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }
}

#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        Self {
            code: output.status.code(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        command.output().unwrap().into()
    }

    /// Asserts success, and that stdout is one JSON value.
    #[track_caller]
    pub fn json(&self) -> Value {
        assert_eq!(self.code, Some(0), "{self:?}");
        self.stdout.parse().unwrap()
    }

    /// Asserts success, and returns the rest of the first line of stdout with this label.
    #[track_caller]
    pub fn fact(&self, label: &str) -> &str {
        assert_eq!(self.code, Some(0), "{self:?}");
        let mut lines = self.stdout.lines();
        let fact = lines.find_map(|line| line.strip_prefix(label)?.strip_prefix("  "));
        fact.unwrap_or_else(|| panic!("no {label} in {self:?}"))
            .trim()
    }

    /// Asserts the exit code, no result, and one error that says `words`.
    #[track_caller]
    pub fn assert_fails(&self, code: i32, words: &str) {
        assert_eq!((self.code, &*self.stdout), (Some(code), ""), "{self:?}");
        let errors: Vec<_> = self
            .stderr
            .lines()
            .filter(|line| line.starts_with("error: "))
            .collect();
        assert!(
            matches!(errors[..], [error] if error.contains(words)),
            "{words}: {self:?}"
        );
    }
}

/// What must not depend on how a run was carried out.
pub fn result(report: &Value) -> (&str, f64) {
    (
        report["digest"].as_str().unwrap(),
        report["end_time"].as_f64().unwrap(),
    )
}

/// The sum of one field over an array of objects.
pub fn sum(objects: &Value, field: &str) -> u64 {
    let objects = objects.as_array().unwrap().iter();
    objects.map(|object| object[field].as_u64().unwrap()).sum()
}
