//! An analysis in words.

use std::fmt;
use std::time::Duration;

use super::Analysis;

/// With less parallelism than this, what the engines cost takes most of the gain of a second core.
const LITTLE_PARALLELISM: f64 = 4.0;
/// An LP with a smaller share of the time holds back no machine of under a hundred cores.
const NOTABLE_SHARE: f64 = 0.01;
/// Workers meet after each window, which takes about a microsecond, and then wait for the slowest.
/// A window is worth that if it gives each of them this much work.
const WORTHWHILE_WINDOW: Duration = Duration::from_micros(10);
/// About what the queue adds to the handler's time for an event.
const QUEUE_TIME: Duration = Duration::from_nanos(30);
/// Saving a state and sending between cores cost about as much as an event of this length.
const SHORT_EVENT: Duration = Duration::from_nanos(200);
/// In a shorter run, starting workers and trying engines take much of the gain.
const SHORT_RUN: Duration = Duration::from_millis(50);

impl Analysis {
    /// What to do about it, in a few sentences. The wording may change from release to release.
    pub fn advice(&self) -> String {
        let (Some(busiest), ceiling) = (self.busiest.first(), self.ceiling()) else {
            return "No event ran, so there is nothing to judge. Analyze a later or longer part of \
                    the run."
                .into();
        };
        let most = figure(ceiling);
        let mut advice = vec![if ceiling >= LITTLE_PARALLELISM {
            format!("The events leave room for a speedup of up to {most}.")
        } else {
            format!("More cores will help little: no engine can pass a speedup of {most}.")
        }];
        // It accounts for half of the critical path or more, and is not merely one of several.
        let is_hot = |other: &super::Load| busiest.share > 2.0 * other.share;
        let matters = busiest.share >= NOTABLE_SHARE.max(0.5 / ceiling);
        if matters && self.busiest[1..].last().is_some_and(is_hot) {
            advice.push(format!(
                "LP {} takes {} of the time, and an LP runs one event at a time: split it, or send \
                 it less.",
                busiest.lp,
                percent(busiest.share)
            ));
        } else if ceiling < LITTLE_PARALLELISM {
            advice.push(
                "Nearly every event waits for another: the model needs more LPs that are active at \
                 once."
                    .into(),
            );
        }
        if ceiling < LITTLE_PARALLELISM {
            advice
                .push("To use the cores, run several seeds at once with xwarp::replicate.".into());
        } else {
            advice.extend(self.advice_on_costs());
        }
        advice.join("\n")
    }

    /// The least delay, cut to four digits. Rounding it up would make it too long to declare.
    fn declarable(&self) -> Option<f64> {
        let delay = self.least_delay?;
        let exact = format!("{delay:e}");
        let (digits, exponent) = exact.split_once('e')?;
        let cut: f64 = format!("{digits:.5}e{exponent}").parse().ok()?;
        Some(cut.max(self.lookahead.min(delay)))
    }

    fn advice_on_costs(&self) -> Vec<String> {
        let event = (self.event_time + QUEUE_TIME).as_secs_f64();
        let workers_fed = |events: Option<f64>| {
            let workers = events.unwrap_or(0.0) * event / WORTHWHILE_WINDOW.as_secs_f64();
            workers.min(events.unwrap_or(0.0)).min(self.ceiling())
        };
        let declared = workers_fed(self.events_per_lookahead);
        let possible = workers_fed(self.events_per_least_delay);
        let mut advice = vec![match self.declarable() {
            None => "No LP has sent to another. If none ever does, declare a lookahead as long as \
                     the run, and no event needs speculation."
                .into(),
            Some(delay) if possible >= 2.0 * declared.max(1.0) => format!(
                "No send to another LP was shorter than {delay:?}. If that always holds, declare it \
                 as the lookahead: about {possible:.0} workers then need no speculation."
            ),
            _ if declared >= 2.0 => format!(
                "The lookahead gives about {declared:.0} workers enough to do without speculation."
            ),
            _ if self.event_time < SHORT_EVENT => {
                "Events are short and few lie within a lookahead, so speculation will take much of \
                 the gain. Keep states small, and give sends between LPs a least delay if the \
                 model allows one."
                    .into()
            }
            _ => "Few events lie within a lookahead, but they are long enough to pay for \
                  speculation."
                .into(),
        }];
        if self.events as f64 * event < SHORT_RUN.as_secs_f64() {
            advice.push("A run as short as this one gains little, and says little.".into());
        }
        advice
    }
}

impl fmt::Display for Analysis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let window = |length: f64, events: Option<f64>| match events {
            Some(events) => format!("{length:?}, with {} events within it", figure(events)),
            None => format!("{length:?}"),
        };
        let possible = self.declarable().map_or_else(
            || "any: no LP has sent to another".into(),
            |delay| window(delay, self.events_per_least_delay),
        );
        let busiest = self.busiest.iter();
        let busiest = busiest.map(|load| format!("{} ({})", load.lp, percent(load.share)));
        let workers = [2, 4, 8, 16, 32, 64, 128, 256, 512, 1024];
        let row = |cell: &dyn Fn(usize) -> String| {
            let cells = workers.map(|workers| format!("{:<5}", cell(workers)));
            cells.join(" ")
        };
        let lines = [
            ("events", self.events.to_string()),
            ("critical path", self.critical_path.to_string()),
            ("parallelism", figure(self.parallelism())),
            ("time per event", format!("{:.1?}", self.event_time)),
            (
                "lookahead",
                window(self.lookahead, self.events_per_lookahead),
            ),
            ("could declare", possible),
            ("busiest LPs", busiest.collect::<Vec<_>>().join(", ")),
            ("workers", row(&|workers| workers.to_string())),
            (
                "speedup bound",
                row(&|workers| figure(self.speedup_bound(workers))),
            ),
        ];
        for (name, value) in lines {
            writeln!(f, "{}", format!("{name:<16}{value}").trim_end())?;
        }
        write!(f, "\n{}", self.advice())
    }
}

/// To about three digits.
fn figure(value: f64) -> String {
    let decimals = usize::from(value < 100.0) + usize::from(value < 10.0);
    format!("{value:.decimals$}")
}

fn percent(share: f64) -> String {
    format!("{}%", figure(100.0 * share))
}
