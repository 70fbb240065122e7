//! Writes a timeline in the JSON form of the Trace Event Format.
//!
//! A lane is a process, whose main thread holds the legs and whose other threads are the workers.
//! They are numbered as Linux would, since Perfetto takes thread 0 for the main thread. All names
//! are xwarp's own, and need no escapes.

use std::fmt::{self, Arguments};
use std::io::{self, Write};

use super::entries::{Activity, Lane, Legs, Marks, Track};
use super::series::{CAPACITY, Entry, Nanos, Series};

/// An entry takes under 200 bytes, so these make under 10 MB, which opens in a second or two.
const MOST_ENTRIES: usize = 48_000;

pub(super) fn write(mut lanes: Vec<Lane>, to: &mut dyn Write) -> io::Result<()> {
    let mut most = CAPACITY;
    while shrink(&mut lanes, most) > MOST_ENTRIES && most > 1 {
        most /= 2;
    }
    write!(to, r#"{{"displayTimeUnit":"ns","traceEvents":["#)?;
    let mut trace = Trace {
        to,
        separator: "",
        process: 0,
        thread: 0,
    };
    lanes.iter().try_for_each(|lane| trace.lane(lane))?;
    writeln!(to, "\n]}}")
}

/// Leaves at most `most` entries in each series. Returns how many the trace then has.
fn shrink(lanes: &mut [Lane], most: usize) -> usize {
    let mut entries = 0;
    for lane in lanes {
        entries += 2 + lane.legs.shrink_to(most) + lane.gvt.shrink_to(most);
        for track in &mut lane.tracks {
            entries += 1 + track.activity.shrink_to(most);
            entries += track.rollbacks.shrink_to(most) + track.moves.shrink_to(most);
        }
    }
    entries
}

struct Trace<'a> {
    to: &'a mut dyn Write,
    separator: &'static str,
    process: usize,
    thread: usize,
}

impl Trace<'_> {
    fn lane(&mut self, lane: &Lane) -> io::Result<()> {
        (self.process, self.thread) = (self.thread + 1, self.thread + 1);
        self.name("process_name", "xwarp")?;
        self.name("thread_name", "engine")?;
        for entry in lane.legs.entries() {
            let Legs {
                engine,
                threads,
                legs,
                committed,
            } = entry.sum;
            self.slice(
                engine,
                entry,
                format_args!(r#""threads":{threads},"legs":{legs},"committed":{committed}"#),
            )?;
        }
        for entry in lane.gvt.entries() {
            let (at, time) = (Micros(entry.end), entry.sum.0);
            self.event(
                "GVT",
                format_args!(r#""ph":"C","ts":{at}"#),
                format_args!(r#""time":{time:e}"#),
            )?;
        }
        lane.tracks.iter().try_for_each(|track| self.track(track))
    }

    fn track(&mut self, track: &Track) -> io::Result<()> {
        let worker = format!("worker {}", self.thread - self.process);
        self.thread += 1;
        self.name("thread_name", &worker)?;
        for entry in track.activity.entries() {
            let Activity {
                running,
                waiting,
                waits,
            } = entry.sum;
            let name = match (running, waiting) {
                (_, 0) => "running",
                (0, _) => "waiting",
                _ if waiting > running => "mostly waiting",
                _ => "mostly running",
            };
            self.slice(
                name,
                entry,
                format_args!(r#""running_ns":{running},"waiting_ns":{waiting},"waits":{waits}"#),
            )?;
        }
        self.marks("rollback", "events", &track.rollbacks)?;
        self.marks("move", "lps", &track.moves)
    }

    fn marks(&mut self, name: &str, unit: &str, series: &Series<Marks>) -> io::Result<()> {
        series.entries().iter().try_for_each(|entry| {
            let Marks { times, items } = entry.sum;
            self.event(
                name,
                format_args!(r#""ph":"i","s":"t","ts":{}"#, Micros(entry.start)),
                format_args!(r#""times":{times},"{unit}":{items}"#),
            )
        })
    }

    fn slice<T>(&mut self, name: &str, entry: &Entry<T>, args: Arguments<'_>) -> io::Result<()> {
        let (at, length) = (Micros(entry.start), Micros(entry.end - entry.start));
        self.event(
            name,
            format_args!(r#""ph":"X","ts":{at},"dur":{length}"#),
            args,
        )
    }

    fn name(&mut self, of: &str, name: &str) -> io::Result<()> {
        self.event(
            of,
            format_args!(r#""ph":"M""#),
            format_args!(r#""name":"{name}""#),
        )
    }

    fn event(&mut self, name: &str, head: Arguments<'_>, args: Arguments<'_>) -> io::Result<()> {
        let separator = std::mem::replace(&mut self.separator, ",");
        let (process, thread) = (self.process, self.thread);
        writeln!(self.to, "{separator}")?;
        write!(
            self.to,
            r#"{{"name":"{name}",{head},"pid":{process},"tid":{thread},"args":{{{args}}}}}"#
        )
    }
}

/// Prints as the format's microseconds, exactly.
struct Micros(Nanos);

impl fmt::Display for Micros {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:03}", self.0 / 1000, self.0 % 1000)
    }
}
