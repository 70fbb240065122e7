//! The command line.

use std::fmt::{self, Display};
use std::num::NonZero;
use std::str::FromStr;

use xwarp::Engine;

use crate::applications::{Application, Numbering};

pub const USAGE: &str = "\
Runs each model on each engine, in alternating pairs with sequential, and compares the results.

  --models LIST     network, circuit, cellular, queueing, epidemic [all]
  --engines LIST    engines by name; default, which names none; heap, a plain BinaryHeap loop for
                    the queueing network; copies, a run of sequential on each thread at once [all]
  --numbering LIST  natural, hand (the best by hand for equal blocks of LPs), shuffled [natural]
  --pairs N         [5]
  --threads N       [all cores]
  --length FACTOR   scales the simulated time; 1 is about a second on sequential [1]
  --calls N         splits each run into so many calls of `run` [1]
  --once            runs one model on one engine once, and prints the peak memory

Columns: the median speedup; the slowest run over the median; the median time of an event on
sequential and on the engine; executions undone for each 100 events; the engines' shares of events.";

/// What is timed against `sequential`.
#[derive(Clone, Copy, PartialEq)]
pub enum Contender {
    Default,
    Named(Engine),
    HeapLoop,
    /// An independent run of `sequential` on each thread, which no engine can beat but by its caches.
    Copies,
}

impl Contender {
    fn all() -> Vec<Self> {
        let named = Engine::ALL.iter().copied().map(Self::Named);
        named
            .chain([Self::Default, Self::HeapLoop, Self::Copies])
            .collect()
    }

    pub fn can_run(self, application: Application) -> bool {
        self != Self::HeapLoop || application == Application::Queueing
    }
}

impl Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Default => "default",
            Self::Named(engine) => engine.name(),
            Self::HeapLoop => "heap",
            Self::Copies => "copies",
        })
    }
}

pub struct Options {
    pub applications: Vec<Application>,
    pub contenders: Vec<Contender>,
    pub numberings: Vec<Numbering>,
    pub pairs: usize,
    pub threads: usize,
    pub length: f64,
    pub calls: usize,
    pub once: bool,
    pub help: bool,
}

impl Options {
    pub fn parse(mut args: impl Iterator<Item = String>) -> Result<Self, String> {
        let mut options = Self {
            applications: Application::ALL.into(),
            contenders: Contender::all(),
            numberings: vec![Numbering::Natural],
            pairs: 5,
            threads: std::thread::available_parallelism().map_or(1, NonZero::get),
            length: 1.0,
            calls: 1,
            once: false,
            help: false,
        };
        while let Some(flag) = args.next() {
            let mut value = || args.next().ok_or(format!("{flag} needs a value"));
            match flag.as_str() {
                "--models" => options.applications = pick(&value()?, &Application::ALL)?,
                "--engines" => options.contenders = pick(&value()?, &Contender::all())?,
                "--numbering" => options.numberings = pick(&value()?, &Numbering::ALL)?,
                "--pairs" => options.pairs = positive(&value()?)?,
                "--threads" => options.threads = positive(&value()?)?,
                "--length" => options.length = positive(&value()?)?,
                "--calls" => options.calls = positive(&value()?)?,
                "--once" => options.once = true,
                "--help" => options.help = true,
                // Cargo passes it to every bench.
                "--bench" => {}
                _ => return Err(format!("unknown argument {flag}\n\n{USAGE}")),
            }
        }
        let single = matches!(
            (&options.applications[..], &options.contenders[..], &options.numberings[..]),
            ([application], [contender], [_]) if contender.can_run(*application)
        );
        if options.once && !single {
            return Err("--once takes one model, one numbering and one engine that runs it".into());
        }
        Ok(options)
    }
}

fn pick<T: Copy + Display>(list: &str, all: &[T]) -> Result<Vec<T>, String> {
    let names: Vec<_> = all.iter().map(T::to_string).collect();
    let find = |name| match names.iter().position(|known| known == name) {
        Some(index) => Ok(all[index]),
        None => Err(format!("{name} is none of {}", names.join(", "))),
    };
    list.split(',').map(find).collect()
}

fn positive<T: FromStr + Default + PartialOrd>(text: &str) -> Result<T, String> {
    let number = text.parse().ok().filter(|number| *number > T::default());
    number.ok_or(format!("{text} is not a positive number"))
}
