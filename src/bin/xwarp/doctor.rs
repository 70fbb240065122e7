//! `xwarp doctor`: whether RTM works here.

use serde_json::{Value, json};
use xwarp::rtm::{self, Status};

use crate::failure::Result;
use crate::{console, table};

#[derive(clap::Args)]
pub struct Args {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// What a measurement should be read with.
pub struct Machine {
    pub cpu: String,
    /// The CPUs that this process may use.
    pub cpus: usize,
    pub rtm: Status,
}

impl Machine {
    pub fn examine() -> Self {
        Self {
            cpu: rtm::cpu_name(),
            cpus: std::thread::available_parallelism().map_or(1, usize::from),
            rtm: rtm::status(),
        }
    }

    pub fn facts(&self) -> table::Facts {
        let rtm = if !self.rtm.is_working() {
            format!("not available: {}", self.rtm)
        } else if rtm::is_emulated() {
            "emulated".into()
        } else {
            "works".into()
        };
        vec![
            ("CPU", self.cpu.clone()),
            ("usable CPUs", self.cpus.to_string()),
            ("RTM", rtm),
        ]
    }

    pub fn json(&self) -> Value {
        json!({
            "rtm": self.rtm.is_working(),
            "rtm_status": self.rtm.name(),
            "rtm_emulated": rtm::is_emulated(),
            "rtm_errata": rtm::has_errata(),
            "cpu": self.cpu,
            "cpus": self.cpus,
            "version": env!("CARGO_PKG_VERSION"),
        })
    }
}

pub fn main(args: &Args) -> Result {
    let machine = Machine::examine();
    let advice = machine.rtm.advice();
    if args.json {
        let mut object = machine.json();
        object["reason"] = machine.rtm.to_string().into();
        object["advice"] = advice.into();
        return console::print(object);
    }
    let mut facts = machine.facts();
    if !machine.rtm.is_working() {
        facts.push(("htm engine", "falls back to share-everything".into()));
    } else if rtm::has_errata() {
        facts.push(("warning", "TSX has errata here; auto leaves htm out".into()));
    }
    let advice = advice.replace(". ", ".\n");
    console::print(format_args!("{}\n\n{advice}", table::facts(&facts)))
}
