//! The chooser against made-up engines, on a made-up clock.

use super::forecast::Forecast;
use super::stint::Stint;
use super::*;
use crate::engine::WorkerStats;
use crate::model::Groups;
use crate::simulation::Engine::{self, Conservative, Sequential, TimeWarp};

const EVENTS_PER_TIME: f64 = 5000.0;

fn terms(threads: usize) -> Terms {
    Terms {
        threads,
        lps: 10_000,
        groups: 10_000,
        lookahead: 1.0,
        speculation: true,
        htm: false,
        jitter: None,
    }
}

struct Flight {
    auto: Auto,
    /// Whether runs say where they end.
    has_end: bool,
    /// Whether the workers of a slow choice work all the time.
    busy: bool,
    /// The seconds of an event on `sequential`.
    event: f64,
    pending: usize,
    /// Seconds, and committed events.
    wall: f64,
    events: f64,
    last: Choice,
    tried: Vec<Choice>,
}

impl Flight {
    fn new(terms: Terms, pending: usize) -> Self {
        Self::with_due(terms, pending, pending)
    }

    /// `due` of the pending events are before the end of the first run.
    fn with_due(terms: Terms, pending: usize, due: usize) -> Self {
        let key = |event: usize| Key::start_of(event as f64 / EVENTS_PER_TIME);
        let sample = |stride| (0..pending).step_by(stride).map(key).collect();
        let auto = Auto::new(terms, pending, key(due), &sample);
        let last = auto.policy.choice();
        Self {
            auto,
            has_end: true,
            busy: false,
            event: 100e-9,
            pending,
            wall: 0.0,
            events: 0.0,
            last,
            tried: Vec::new(),
        }
    }

    /// One run of `events` events. `speedup` is that of a choice
    /// at a wall time. Returns the speedup of the run.
    fn run(&mut self, events: f64, speedup: impl Fn(Choice, f64) -> f64) -> f64 {
        let (started, goal) = (self.wall, self.events + events);
        while self.events < goal {
            let Auto {
                policy,
                guess,
                terms,
            } = &mut self.auto;
            let choice = policy.choice();
            let (leg_started, mut busy, mut done) = (self.wall, 0.0, 0.0);
            if choice != self.last {
                let forecast = Forecast::new(*terms, self.pending);
                self.wall += 150e-6 + forecast.handover(self.last, choice);
            } else if choice.threads > 1 {
                self.wall += 100e-6;
            }
            self.last = choice;
            self.tried.push(choice);
            let until = if self.has_end {
                goal / EVENTS_PER_TIME
            } else {
                Time::INFINITY
            };
            policy.begin(self.pending, until, guess);
            let event = self.event;
            let rate = |wall| {
                event.recip()
                    * if choice != Choice::SEQUENTIAL {
                        speedup(choice, wall)
                    } else {
                        1.0
                    }
            };
            // The workers of a slow choice wait, unless there is only one.
            let waiting = |busy: f64, done: f64| {
                let idle = busy - done * (event + 40e-9) / choice.threads as f64;
                Duration::from_secs_f64(if choice.threads > 1 && !self.busy {
                    idle.max(0.0)
                } else {
                    0.0
                })
            };
            while self.events < goal
                && let Some(wait) = policy.look(Pulse {
                    events: done as u64,
                    time: self.events / EVENTS_PER_TIME,
                    busy: Duration::from_secs_f64(busy),
                    waiting: waiting(busy, done) * choice.threads as u32,
                    handler: (choice.engine == TimeWarp)
                        .then(|| Duration::from_secs_f64(0.4 * event)),
                    ..Pulse::default()
                })
            {
                let rate = rate(self.wall);
                let step = (wait.as_secs_f64().clamp(event, event.max(0.01)) * rate)
                    .min(goal - self.events);
                (done, self.events) = (done + step, self.events + step);
                (busy, self.wall) = (busy + step / rate, self.wall + step / rate);
            }
            let worker = WorkerStats {
                executed: done as u64 / choice.threads as u64,
                waiting: waiting(busy, done),
                ..WorkerStats::default()
            };
            let (workers, busy) = (vec![worker; choice.threads], Duration::from_secs_f64(busy));
            let outcome = Outcome {
                workers,
                busy,
                ..Outcome::default()
            };
            policy.end(
                &outcome,
                Duration::from_secs_f64(self.wall - leg_started),
                guess,
            );
        }
        events * self.event / (self.wall - started)
    }
}

fn only(engine: Engine, speedup: f64) -> impl Fn(Choice, f64) -> f64 {
    move |choice, _| {
        if choice.engine == engine && choice.threads > 1 && !choice.guesses {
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
    let mut flight = Flight::with_due(terms(8), 64_000, 10);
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
    for (calls, least) in [(100, 1.65), (200, 1.6), (700, 1.4)] {
        let mut flight = Flight::new(terms(2), 5000);
        (0..calls).for_each(|_| _ = flight.run(1e7 / f64::from(calls), only(Conservative, 1.8)));
        assert!(
            flight.wall < 1.0 / least,
            "{} in {calls} calls",
            flight.wall
        );
    }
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
        threads @ ..=8 if choice.can_finish_off() => 0.8 * threads as f64,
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
    assert!(flight.tried.iter().all(|choice| !choice.guesses));
    assert!(used(Conservative) > 0 && used(Conservative) + used(Sequential) == flight.tried.len());
}

#[test]
fn a_choice_that_loses_within_one_event_is_not_credited_with_its_old_rate() {
    let mut flight = Flight::new(terms(2), 5000);
    flight.run(1e7, only(Conservative, 1.8));
    let (Auto { policy, guess, .. }, busy) = (&mut flight.auto, Duration::from_millis(50));
    let mut changes = 0;
    for _ in 0..20 {
        let (choice, workers) = (
            policy.choice(),
            vec![WorkerStats {
                executed: 1,
                ..WorkerStats::default()
            }],
        );
        policy.begin(5000, Time::INFINITY, guess);
        policy.end(
            &Outcome {
                workers,
                busy,
                ..Outcome::default()
            },
            busy,
            guess,
        );
        changes += usize::from(policy.choice() != choice);
    }
    assert!((1..5).contains(&changes), "{changes}");
}

#[test]
fn with_a_million_events_pending_it_finds_the_best_of_64_threads() {
    for best in [32, 16, 8] {
        let mut flight = Flight::new(terms(64), 1_000_000);
        let curve = |choice: Choice, _| match (choice.threads as f64, best as f64) {
            _ if choice.engine != Conservative || choice.guesses => 0.5,
            (threads, best) if threads <= best => 0.8 * threads,
            (threads, best) => 0.8 * best * best / threads,
        };
        let speedup = flight.run(1e9 * best as f64, curve);
        assert!(
            speedup > 0.85 * 0.8 * best as f64,
            "{speedup} where {best} are best"
        );
    }
}

#[test]
fn trials_lose_no_more_than_their_share_however_many_choices_there_are() {
    for (threads, pending, has_end) in [(128, 5000, true), (128, 40_000, false), (3, 100, false)] {
        for events in [1e5, 1e6, 1e7, 1e8] {
            let mut flight = Flight {
                has_end,
                ..Flight::new(terms(threads), pending)
            };
            let speedup = flight.run(events, |_, _| 0.05);
            assert!(
                speedup > 0.9,
                "{speedup} with {events} events on {threads} threads"
            );
        }
    }
}

#[test]
fn on_one_thread_it_runs_windows_if_they_are_faster() {
    let speedup = Flight::new(terms(1), 5000).run(1e7, |_, _| 2.0);
    assert!(speedup > 1.9, "{speedup}");
    let speedup = Flight::new(terms(1), 5000).run(1e7, |_, _| 0.8);
    assert!(speedup > 0.96, "{speedup}");
}

#[test]
fn it_guesses_only_where_the_declared_windows_are_thin() {
    for (lookahead, guesses) in [(0.0, true), (1e-4, true), (1.0, false)] {
        let mut flight = Flight::new(
            Terms {
                lookahead,
                ..terms(2)
            },
            5000,
        );
        if guesses {
            flight
                .auto
                .guess
                .assume(Groups::new(10_000, |lp| lp / 100), 1.0);
        }
        let speedup = flight.run(1e7, |choice, _| if choice.guesses { 1.7 } else { 1.1 });
        assert_eq!(flight.tried.iter().any(|choice| choice.guesses), guesses);
        assert_eq!(speedup > 1.6, guesses, "{speedup}");
    }
}

#[test]
fn a_start_on_a_speculative_engine_is_soon_checked_against_sequential() {
    let terms = Terms {
        lookahead: 0.0,
        ..terms(16)
    };
    let mut flight = Flight::new(terms, 100_000);
    assert_eq!(flight.last.engine, TimeWarp);
    // Its workers are busy, but with copies.
    flight.busy = true;
    let speedup = flight.run(2e7, |_, _| 0.3);
    assert!(speedup > 0.85, "{speedup}");
}

#[test]
fn a_search_for_groups_does_not_hold_up_time_warp() {
    let terms = Terms {
        lookahead: 0.0,
        ..terms(2)
    };
    let speedup = Flight::new(terms, 5000).run(2e6, |choice, _| match choice.engine {
        TimeWarp => 1.7,
        _ => 0.99,
    });
    assert!(speedup > 1.55, "{speedup}");
}

#[test]
fn fewer_threads_are_not_tried_while_all_are_well_used() {
    let mut flight = Flight::new(terms(64), 5000);
    let speedup = flight.run(3e8, |choice, _| match choice.engine {
        Conservative => 0.4 * choice.threads as f64,
        _ => 1.0,
    });
    let is_lesser = |choice: &Choice| choice.engine == Conservative && choice.threads < 32;
    assert!(speedup > 0.95 * 0.4 * 64.0, "{speedup}");
    assert!(!flight.tried.iter().any(is_lesser), "{:?}", flight.tried);
}

#[test]
fn a_large_model_is_not_taken_from_its_workers_during_a_slow_start() {
    let terms = Terms {
        lookahead: 0.0,
        ..terms(64)
    };
    let mut flight = Flight::new(terms, 1_000_000);
    let speedup = flight.run(1e8, |_, wall| if wall < 0.06 { 0.1 } else { 20.0 });
    assert!(!flight.tried.contains(&Choice::SEQUENTIAL));
    assert!(speedup > 16.0, "{speedup}");
}

#[test]
fn executions_that_the_end_of_a_leg_undoes_are_no_loss() {
    let pulse = |events, ahead, millis| Pulse {
        events,
        ahead,
        busy: Duration::from_millis(millis),
        ..Pulse::default()
    };
    let (mut stint, rival) = (Stint::default(), Some(1e6));
    stint.add(pulse(0, 0, 0), pulse(500_000, 400_000, 10), 64, rival);
    stint.add(
        pulse(500_000, 400_000, 10),
        pulse(100_000, 0, 11),
        64,
        rival,
    );
    assert!(stint.lead > 0.0 && (stint.gain - 0.089).abs() < 1e-9);
}

#[test]
fn small_steps_after_a_parallel_opening_go_to_the_callers_thread() {
    let mut flight = Flight::new(terms(8), 64_000);
    flight.run(1e7, only(Conservative, 8.0));
    assert!(!flight.tried.contains(&Choice::SEQUENTIAL));
    (0..2000).for_each(|_| _ = flight.run(10.0, only(Conservative, 8.0)));
    assert_eq!(flight.last, Choice::SEQUENTIAL);
}

#[test]
fn slow_events_soon_get_all_threads() {
    let mut flight = Flight {
        event: 0.1,
        ..Flight::new(terms(64), 5000)
    };
    let speedup = flight.run(1e5, |choice, _| choice.threads as f64);
    assert!(speedup > 48.0, "{speedup}");
}

#[test]
fn one_stall_does_not_exile_the_best_choice() {
    let mut flight = Flight::new(terms(2), 5000);
    flight.run(1e6, only(Conservative, 1.8));
    let (Auto { policy, guess, .. }, busy) = (&mut flight.auto, Duration::from_secs(10));
    assert_eq!(policy.choice().engine, Conservative);
    policy.begin(5000, Time::INFINITY, guess);
    let stalled = Outcome {
        busy,
        ..Outcome::default()
    };
    policy.end(&stalled, busy, guess);
    assert_eq!(policy.choice(), Choice::SEQUENTIAL);
    let speedup = flight.run(2e8, only(Conservative, 1.8));
    assert!(speedup > 1.5, "{speedup}");
}

#[test]
fn independent_lps_open_in_windows() {
    let terms = Terms {
        lookahead: Time::INFINITY,
        ..terms(8)
    };
    assert_eq!(
        Flight::new(terms, 100_000).last,
        Choice::plain(Conservative, 8)
    );
}
