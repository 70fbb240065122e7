//! Prints a line for each model, engine and number of cores.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use crate::applications::Variant;
use crate::cores::Spec;
use crate::costs::{Costs, EventCosts};
use crate::flags::{Flags, Mode};
use crate::measure::{self, Contender, Run, Settings, Subject};
use crate::plot::{self, Curve};
use crate::projection::{Projection, REFERENCE, speedup};

pub fn print(flags: &Flags) -> Result<(), String> {
    let options = &flags.options;
    println!(
        "model                     engine       cores speedup of best serial    work   lines waiting  \
         ns work undone  shares"
    );
    let mut curves = Vec::new();
    for application in &options.applications {
        for &numbering in &options.numberings {
            for &declaration in &options.declarations {
                let variant = Variant {
                    numbering,
                    threads: flags.cores.iter().copied().max().unwrap_or(1),
                    declares: declaration == "all",
                };
                let Some(subject) = (application.build)(variant) else {
                    continue;
                };
                let mut name = application.to_string();
                if options.numberings.len() > 1 {
                    name += &format!(" {numbering}");
                }
                if !variant.declares {
                    name += " undeclared";
                }
                curves.extend(print_model(&name, &*subject, flags)?);
            }
        }
    }
    if curves.is_empty() {
        return Err("no model has such a numbering and declaration".into());
    }
    flags.plot.as_ref().map_or(Ok(()), |path| {
        plot::draw(path, &curves).map_err(|error| format!("{}: {error}", path.display()))
    })
}

fn print_model(name: &str, subject: &dyn Subject, flags: &Flags) -> Result<Vec<Curve>, String> {
    let (options, mut curves) = (&flags.options, Vec::<Curve>::new());
    let project = |contender, cores, known: &EventCosts| {
        let spec = Spec {
            cores,
            latency: flags.latency,
            costs: match flags.mode {
                Mode::Counted => Costs::Counted,
                _ => Costs::Measured(known.clone()),
            },
        };
        Projection::new(subject, contender, &options.settings, spec)
    };
    // Rounds of all runs in turn, since the speed of a machine drifts.
    let mut rounds = Vec::new();
    rounds.resize_with(options.contenders.len() * flags.cores.len(), Vec::new);
    let mut references = Vec::new();
    for _ in 0..options.pairs {
        let mut known = EventCosts::new();
        let (reference, mut cells) = (project(REFERENCE, 1, &known).run, rounds.iter_mut());
        for &contender in &options.contenders {
            if flags.mode == Mode::Calibrated {
                for (engine, cost) in project(contender, 2, &EventCosts::new()).event_costs {
                    known.entry(engine).or_insert(cost);
                }
            }
            for (&cores, cell) in flags.cores.iter().zip(&mut cells) {
                let blame = |error| format!("{name}, {contender} on {cores} cores: {error}");
                let projection = project(contender, cores, &known);
                let real = (flags
                    .real
                    .then(|| run_really(subject, contender, flags, cores)))
                .flatten()
                .map(|run| speedup(&reference, &run).map_err(blame))
                .transpose()?;
                let projected = speedup(&reference, &projection.run).map_err(blame)?;
                cell.push((projected, projection, real));
            }
        }
        references.push(reference);
    }
    let reference = median(&references, Run::nanos_per_event);
    println!(
        "{name:<25} sequential: {:.2?} for {} events, {:.1} ns each, digest {}",
        reference.wall,
        reference.events,
        reference.nanos_per_event(),
        reference.digest_text()
    );

    for (&contender, cells) in (options.contenders.iter()).zip(rounds.chunks(flags.cores.len())) {
        let mut points = Vec::new();
        for (&cores, cell) in flags.cores.iter().zip(cells) {
            let (projected, projection, _) = median(cell, |round| round.0);
            let named = curves.iter().flat_map(|curve| &curve.points);
            let best = (named.filter(|point| point.0 <= cores).map(|point| point.1))
                .reduce(f64::max)
                .filter(|_| contender == Contender::Default)
                .map_or("".into(), |best| {
                    format!("{:.2}", projected / best.max(1.0))
                });
            let real = median(cell, |round| round.2.unwrap_or(0.0)).2;
            println!(
                "{name:<25} {contender:<12} {cores:>5} {projected:>7.2} {best:>7} {}{}",
                describe(projection),
                real.map_or("".into(), |real| format!(
                    "; really {real:.2}, so off by {:+.0}%",
                    100.0 * (projected / real - 1.0)
                ))
            );
            if flags.spells {
                print_spells(projection);
            }
            points.push((cores, *projected));
        }
        let name = match options.contenders[..] {
            [_] => name.to_owned(),
            _ => format!("{name}, {contender}"),
        };
        curves.push(Curve { name, points });
    }
    Ok(curves)
}

fn print_spells(projection: &Projection) {
    let timed = &projection.run.timed;
    let mut last = timed[0].start;
    let timed_between = |from: Instant, to: Instant| -> Duration {
        let overlap = |time: &Range<Instant>| to.min(time.end) - from.max(time.start);
        timed.iter().map(overlap).sum()
    };
    for spell in &projection.spells {
        let length = spell.time.end - spell.time.start;
        let share = |nanos| 100.0 * nanos as f64 / length.as_nanos() as f64 / spell.workers as f64;
        println!(
            "  {:>10.2?} alone, then {length:>10.2?} on {:>3} workers: {:>3.0}% work, {:>3.0}% lines  {}",
            timed_between(last, spell.time.start),
            spell.workers,
            share(spell.spent.running),
            share(spell.spent.crossing),
            spell.engine,
        );
        last = spell.time.end;
    }
    println!(
        "  {:>10.2?} alone",
        timed_between(last, timed[timed.len() - 1].end)
    );

    let mut sites = BTreeMap::new();
    for &(site, time) in projection
        .spells
        .iter()
        .flat_map(|spell| spell.spent.sites.values())
    {
        *sites.entry((site.file(), site.line())).or_insert(0) += time;
    }
    let (all, mut sites) = (sites.values().sum::<u64>(), Vec::from_iter(sites));
    sites.sort_by_key(|site| Reverse(site.1));
    for ((file, line), time) in sites.into_iter().take_while(|site| 25 * site.1 > all) {
        println!(
            "  {:>9}% of the wait for lines at {file}:{line}",
            100 * time / all
        );
    }
}

fn run_really(
    subject: &dyn Subject,
    contender: Contender,
    flags: &Flags,
    threads: usize,
) -> Option<Run> {
    let settings = Settings {
        threads,
        ..flags.options.settings
    };
    (threads <= flags.options.settings.threads).then(|| subject.run(contender, &settings))
}

pub fn describe(projection: &Projection) -> String {
    format!(
        "{:>5.0}% {:>6.0}% {:>6.0}% {:>6.0}% {:>8.1} {:>5.1}%  {}",
        100.0 * projection.serial,
        100.0 * projection.running,
        100.0 * projection.crossing,
        100.0 * projection.waiting(),
        projection.work,
        projection.run.undone_percent(),
        measure::shares(&[&projection.run]),
    )
}

/// Of two in the middle, the lower.
fn median<T>(items: &[T], value: impl Fn(&T) -> f64) -> &T {
    let mut items = Vec::from_iter(items);
    items.sort_by(|one, other| value(one).total_cmp(&value(other)));
    items[(items.len() - 1) / 2]
}
