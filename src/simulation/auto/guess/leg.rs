//! One leg on a guess: events in key order that feed the sample, or windows with a way back.

use std::time::{Duration, Instant};

use super::Guess;
use super::backup::Backup;
use crate::engine::conservative::{self, Division, Leg, Pace};
use crate::engine::{Failure, Job, Ledger, Outcome, Pulse, Watch, World, sequential};
use crate::memory;
use crate::model::{Key, Model, Rules, Time};
use crate::simulation::GuessStats;
use crate::simulation::grouping::Sample;
use crate::timeline;

/// `next` is the least pending key. The outcome is futile if no guess can be had.
pub(in crate::simulation) fn run<M: Model>(
    job: &Job<'_, '_, M>,
    world: &mut World<M>,
    (guess, next): (&mut Guess, Key),
    watch: Watch<'_>,
) -> Result<Outcome, Failure> {
    let started = Instant::now();
    // An LP that has run ahead would not notice a send that is too soon for it.
    let cross_to = guess.cross_to.max(world.frontier);
    let will_copy = guess.found.is_some() && next >= cross_to;
    if (will_copy || guess.sample.is_none()) && !memory::could_double() {
        return Ok(Outcome {
            futile: true,
            ..Outcome::default()
        });
    }
    match &guess.found {
        _ if next < cross_to => Ok(sample(&job.up_to(cross_to), world, guess, u64::MAX, watch)),
        None => Ok(sample(job, world, guess, guess.wanted, watch)),
        Some((division, _)) => run_windows(job, world, (division.clone(), guess), started, watch),
    }
}

/// Runs about so many events in key order.
fn sample<M: Model>(
    job: &Job<'_, '_, M>,
    world: &mut World<M>,
    guess: &mut Guess,
    events: u64,
    watch: Watch<'_>,
) -> Outcome {
    let _recording = timeline::current().worker(0);
    if guess.sample.is_none() {
        guess.copy = Backup::foreseen(world).as_secs_f64();
    }
    let sample = (guess.sample).get_or_insert_with(|| Sample::new(world.lps.len()));
    sample.pause();
    let watch = &mut sequential::for_events(events, watch);
    let mut outcome = sequential::run_each(job, world, watch, |executor, lp, event| {
        let (me, time) = (event.to, event.key.time());
        let counted = executor.execute(lp, me, event.key, &event.payload);
        if counted {
            sample.event(me, time);
            (executor.sends.iter())
                .for_each(|sent| sample.send(me, sent.to, sent.key.time() - time));
        }
        counted
    });
    let size = world.lps.len() + world.pending.len();
    outcome.futile = !guess.revise((outcome.total().executed, outcome.busy), job.threads, size);
    outcome
}

fn run_windows<M: Model>(
    job: &Job<'_, '_, M>,
    world: &mut World<M>,
    (division, guess): (Division, &mut Guess),
    started: Instant,
    watch: Watch<'_>,
) -> Result<Outcome, Failure> {
    let foreseen = Duration::from_secs_f64(guess.copy);
    let mut backup = Backup::of(world, foreseen, job.helpers());
    guess.has_copied = true;
    let (length, mut pace) = (
        guess.leg_length(started.elapsed()),
        std::mem::take(&mut guess.pace),
    );
    let watch = &mut |pulse: Pulse| Some(watch(pulse)?.min(length.checked_sub(pulse.busy)?));
    let mut outcome = windows(job, world, &division, &mut pace, watch)?;
    let breach = outcome.breach.take();
    if let Some(breach) = &breach {
        let noticed = Instant::now();
        outcome.undo_all();
        outcome.add(repeat(
            &job.up_to(breach.window.start),
            world,
            &mut backup,
            &division,
            &mut pace,
        )?);
        outcome.busy += noticed.elapsed();
        guess.mend(breach, noticed.elapsed());
    } else {
        guess.hold(outcome.busy);
    }
    backup.discard();
    guess.pace = pace;
    guess.stats = Some(GuessStats {
        groups: division.groups.count(),
        lookahead: division.lookahead,
        committed: outcome.total().net(),
        went_back: breach.iter().len() as u64,
    });
    Ok(outcome)
}

fn windows<M: Model>(
    job: &Job<'_, '_, M>,
    world: &mut World<M>,
    division: &Division,
    pace: &mut Pace,
    watch: Watch<'_>,
) -> Result<Outcome, Failure> {
    let leg = Leg {
        world,
        division: division.clone(),
        pace,
        watch,
        network: None,
    };
    conservative::run(job, leg)
}

/// Goes back, and runs again all events of `job`, whose effects the ledger already has. Nothing may end
/// that early, or the world would be behind its outputs.
fn repeat<M: Model>(
    job: &Job<'_, '_, M>,
    world: &mut World<M>,
    backup: &mut Backup<'_, M>,
    division: &Division,
    pace: &mut Pace,
) -> Result<Outcome, Failure> {
    let mut ledger = Ledger::new(None, Time::INFINITY);
    ledger.serve(job.threads);
    let job = Job {
        rules: Rules {
            keep_output: false,
            ..job.rules
        },
        ceiling: usize::MAX,
        ledger: &ledger,
        ..*job
    };
    let (mut outcome, watch) = (Outcome::default(), &mut |_| Some(Duration::from_secs(1)));
    let mut in_windows = true;
    backup.restore(world);
    while world.pending.least() < job.limit {
        let more = if in_windows {
            windows(&job, world, division, pace, watch)?
        } else {
            sequential::run(&job, world, watch)
        };
        let is_spoilt = more.breach.is_some();
        outcome.add(more);
        if is_spoilt {
            // Windows that end elsewhere can meet a send that the first ones got away with.
            in_windows = false;
            outcome.undo_all();
            backup.restore(world);
        } else if !matches!(ledger.take_halts(), (Key::MAX, None)) {
            return Err(Failure::Panic(
                "the model failed or stopped only when it was run again, so it is not deterministic (see Simulation::check)".into(),
            ));
        }
    }
    Ok(outcome)
}
