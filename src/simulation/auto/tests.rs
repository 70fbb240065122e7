//! The pilot against made-up engines, on a made-up clock.

use super::*;
use crate::engine::WorkerStats;
use crate::simulation::Engine::{self, Conservative, Sequential, TimeWarp};

const EVENTS_PER_TIME: f64 = 5000.0;

fn terms(threads: usize) -> Terms {
    Terms {
        threads,
        lps: 10_000,
        lookahead: 1.0,
        speculation: true,
        htm: false,
        restless: false,
    }
}

struct Flight {
    pilot: Pilot,
    pending: usize,
    /// Seconds, and committed events.
    wall: f64,
    events: f64,
    last: Choice,
    tried: Vec<Choice>,
}

impl Flight {
    fn new(terms: Terms, pending: usize) -> Self {
        let pilot = Pilot::new(
            terms,
            Prospect {
                due: pending,
                in_window: 5000,
            },
        );
        let last = pilot.choice();
        Self {
            pilot,
            pending,
            wall: 0.0,
            events: 0.0,
            last,
            tried: Vec::new(),
        }
    }

    /// One run of `events` events, which take 100 ns on `sequential`. `speedup` is that of a choice
    /// at a wall time. Returns the speedup of the run.
    fn run(&mut self, events: f64, speedup: impl Fn(Choice, f64) -> f64) -> f64 {
        let (started, goal) = (self.wall, self.events + events);
        while self.events < goal {
            let choice = self.pilot.choice();
            let (leg_started, mut busy, mut done) = (self.wall, 0.0, 0.0);
            if choice != self.last {
                self.wall += self.last.handover(choice, self.pending, 10_000);
            } else if choice.threads > 1 {
                self.wall += 100e-6;
            }
            self.last = choice;
            self.tried.push(choice);
            self.pilot.begin(self.pending, goal / EVENTS_PER_TIME);
            let rate = |wall| {
                1e7 * if choice.threads > 1 {
                    speedup(choice, wall)
                } else {
                    1.0
                }
            };
            while self.events < goal
                && let Some(wait) = self.pilot.look(Pulse {
                    events: done as u64,
                    time: self.events / EVENTS_PER_TIME,
                    busy: Duration::from_secs_f64(busy),
                    ..Pulse::default()
                })
            {
                let rate = rate(self.wall);
                let step = (wait.as_secs_f64().min(0.01) * rate).min(goal - self.events);
                (done, self.events) = (done + step, self.events + step);
                (busy, self.wall) = (busy + step / rate, self.wall + step / rate);
            }
            let working = done * 112e-9 / choice.threads as f64;
            let worker = WorkerStats {
                executed: done as u64 / choice.threads as u64,
                waiting: Duration::from_secs_f64((busy - working).max(0.0)),
                ..WorkerStats::default()
            };
            let (workers, busy) = (vec![worker; choice.threads], Duration::from_secs_f64(busy));
            let outcome = Outcome {
                workers,
                busy,
                ..Outcome::default()
            };
            self.pilot
                .end(&outcome, Duration::from_secs_f64(self.wall - leg_started));
        }
        events * 100e-9 / (self.wall - started)
    }
}

fn only(engine: Engine, speedup: f64) -> impl Fn(Choice, f64) -> f64 {
    move |choice, _| {
        if choice.engine == engine {
            speedup
        } else {
            0.3
        }
    }
}

#[test]
fn it_finds_the_fastest_engine_and_loses_little_to_trials() {
    for pending in [1000, 1_000_000] {
        let speedup = Flight::new(terms(2), pending).run(1e7, only(Conservative, 1.9));
        assert!(speedup > 1.84, "{speedup}");
    }
    let speedup = Flight::new(terms(2), 1000).run(1e7, only(TimeWarp, 1.5));
    assert!(speedup > 1.4, "{speedup}");
}

#[test]
fn where_nothing_gains_no_length_of_run_loses_over_a_tenth() {
    for events in (10..25).map(|power| f64::from(1 << power)) {
        let speedup = Flight::new(terms(2), 5000).run(events, only(Sequential, 1.0));
        assert!(speedup > 0.9, "{speedup} with {events} events");
    }
}

#[test]
fn small_steps_never_leave_the_callers_thread() {
    let mut flight = Flight::new(terms(8), 64_000);
    (0..50_000).for_each(|_| _ = flight.run(10.0, only(Conservative, 8.0)));
    assert!(
        flight
            .tried
            .iter()
            .all(|choice| choice.engine == Sequential)
    );
}

#[test]
fn it_remembers_from_run_to_run() {
    let mut flight = Flight::new(terms(2), 5000);
    (0..100).for_each(|_| _ = flight.run(1e5, only(Conservative, 1.8)));
    assert!(flight.wall < 1.0 / 1.65, "{}", flight.wall);
}

#[test]
fn it_retreats_when_cores_are_taken_and_returns_when_they_are_back() {
    let mut flight = Flight::new(terms(2), 5000);
    flight.run(1e7, only(Conservative, 1.8));
    let taken = flight.run(5e6, |_, _| 0.05);
    let back = flight.run(3e7, only(Conservative, 1.8));
    assert!(taken > 0.92 && back > 1.55, "{taken} {back}");
}

#[test]
fn it_uses_fewer_threads_where_that_is_faster() {
    let mut flight = Flight::new(terms(64), 5000);
    let speedup = flight.run(2e8, |choice, _| match choice.threads {
        threads @ ..=8 if choice.owns_lps() => 0.8 * threads as f64,
        _ => 0.5,
    });
    assert!(speedup > 5.5, "{speedup}");
}

#[test]
fn without_speculation_it_keeps_to_two_engines() {
    let mut flight = Flight::new(
        Terms {
            speculation: false,
            ..terms(4)
        },
        1_000_000,
    );
    flight.run(1e8, |_, _| 1.1);
    let used = |engine| {
        flight
            .tried
            .iter()
            .filter(|choice| choice.engine == engine)
            .count()
    };
    assert!(used(Conservative) > 0 && used(Conservative) + used(Sequential) == flight.tried.len());
}

#[test]
fn a_choice_that_loses_within_one_event_is_not_credited_with_its_old_rate() {
    let mut flight = Flight::new(terms(2), 5000);
    flight.run(1e7, only(Conservative, 1.8));
    let (pilot, busy) = (&mut flight.pilot, Duration::from_millis(50));
    let mut changes = 0;
    for _ in 0..20 {
        let (choice, workers) = (
            pilot.choice(),
            vec![WorkerStats {
                executed: 1,
                ..WorkerStats::default()
            }],
        );
        pilot.begin(5000, Time::INFINITY);
        pilot.end(
            &Outcome {
                workers,
                busy,
                ..Outcome::default()
            },
            busy,
        );
        changes += usize::from(pilot.choice() != choice);
    }
    assert!((1..5).contains(&changes), "{changes}");
}
