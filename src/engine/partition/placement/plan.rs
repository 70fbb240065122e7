//! Finds a better owner for each group of LPs.
//!
//! A candidate lines the groups up, by number, by owner or by their traffic, cuts the line into pieces of
//! equal load, and deals them out. One piece for each worker makes little mail; many keep the loads
//! even while they move. Candidates are made from the earlier samples and judged on the later ones,
//! so one that merely fits its samples, or yesterday's load, does not win.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::super::owners::Owners;
use super::MAIL;
use super::graph::Graph;
use super::sampler::Sample;
use crate::model::Time;

/// The pieces for each worker in the candidates that go by number.
const PIECES: [usize; 4] = [1, 8, 64, 512];
/// The share of the load that is taken to lie evenly on all groups, whatever the samples say: with
/// one piece for each worker, and with many, which are meant for a load that moves.
const EVEN: (f32, f32) = (0.03, 0.5);
/// The samples for each worker in a stretch of time, within which workers wait for the slowest.
const STRETCH: usize = 96;
/// An event that crosses may be a straggler, which costs about this share of an event's work.
const RISK: f32 = 0.05;
/// The least gain that is worth acting on, beyond what chance explains.
const LEAST_GAIN: f32 = 0.02;
/// By how much more a candidate must gain than the one that only shifts the present boundaries. A
/// slow core makes its LPs look heavy, and dealing them out afresh would not help.
const UPHEAVAL: f32 = 0.02;

#[derive(Default)]
pub(super) struct Plan {
    /// The worker of each group, if a candidate is clearly better than what there is.
    pub(super) table: Option<Vec<u16>>,
    /// The share of the time that it would have saved.
    pub(super) gain: f64,
    /// Whether mail is dear, and the samples were too few to show where it goes.
    pub(super) wants_more_samples: bool,
}

/// A sample, in groups and seconds.
pub(super) struct Load {
    time: Time,
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) work: f32,
    /// What it costs more if the two groups have different workers.
    pub(super) mail: f32,
}

pub(super) fn best(samples: Vec<Sample>, now: Time, owners: &Owners) -> Plan {
    let (loads, workers) = (loads(samples, now, owners), owners.workers);
    let (earlier, later) = loads.split_at(loads.len() * 3 / 5);
    if earlier.is_empty() {
        return Plan::default();
    }
    let mut work = vec![0.0; owners.groups()];
    earlier.iter().for_each(|load| work[load.from] += load.work);
    let (exact, even) = (blend(&work, EVEN.0), blend(&work, EVEN.1));
    let by_number: Vec<_> = (0..work.len() as u32).collect();
    let mut candidates: Vec<_> = (PIECES.iter())
        .map(|&pieces| {
            let weights = if pieces == 1 { &exact } else { &even };
            deal(&by_number, weights, pieces, workers)
        })
        .collect();

    let total: f32 = work.iter().sum();
    let crossing = |load: &&Load| candidates[0][load.from] != candidates[0][load.to];
    let mail: f32 = earlier.iter().filter(crossing).map(|load| load.mail).sum();
    let mut wants_more_samples = false;
    if mail > 2.0 * LEAST_GAIN * total {
        let graph = Graph::new(earlier, &exact);
        wants_more_samples = graph.is_sketchy() && owners.groups() == owners.lp_count;
        if !graph.is_sketchy() {
            let mut table = deal(&graph.line_up(workers), &exact, 1, workers);
            graph.refine(&mut table, workers);
            candidates.push(table);
        }
    }

    let table = owners.by_group();
    let present = duration(later, &table, workers);
    let gain = |table: Vec<u16>| (1.0 - duration(later, &table, workers) / present, table);
    let mut by_owner = by_number;
    by_owner.sort_by_key(|&group| table[group as usize]);
    let shifted = gain(deal(&by_owner, &exact, 1, workers));
    let upheaval = |(gain, table)| (gain - UPHEAVAL, table);
    let gains = candidates
        .into_iter()
        .map(gain)
        .map(upheaval)
        .chain([shifted]);
    let chance = 1.5 * (workers as f32 / later.len() as f32).sqrt();
    let best = gains.max_by(|a, b| a.0.total_cmp(&b.0));
    let best = best.filter(|&(gain, _)| gain > LEAST_GAIN + chance);
    Plan {
        gain: best.as_ref().map_or(0.0, |&(gain, _)| gain.into()),
        table: best.map(|(_, table)| table),
        wants_more_samples,
    }
}

/// The samples up to `now`, in order of time. Beyond it, only the workers that are ahead have any.
fn loads(mut samples: Vec<Sample>, now: Time, owners: &Owners) -> Vec<Load> {
    samples.retain(|sample| sample.time <= now);
    // Samples of one time are shuffled by their LP, or the earlier ones would all be one worker's.
    samples.sort_by_key(|sample| (sample.time.to_bits(), sample.lp.wrapping_mul(0x9e37_79b9)));
    // The slowest few are cut down: their thread is likely to have lost its CPU.
    let mut seconds: Vec<_> = samples.iter().map(|sample| sample.seconds).collect();
    let Some(last) = seconds.len().checked_sub(1) else {
        return Vec::new();
    };
    let longest = *seconds
        .select_nth_unstable_by(last - last / 200, f32::total_cmp)
        .1;
    let mean = seconds.iter().map(|s| s.min(longest)).sum::<f32>() / seconds.len() as f32;
    let load = |sample: Sample| Load {
        time: sample.time,
        from: owners.group(sample.lp),
        to: owners.group(sample.to),
        // Queueing an event, which is not timed, costs about as much as mailing it.
        work: sample.weight * (sample.seconds.min(longest) + MAIL as f32),
        mail: sample.weight * sample.sends * (MAIL as f32 + RISK * mean),
    };
    samples.into_iter().map(load).collect()
}

/// `work`, with the share `even` of it spread over all groups.
fn blend(work: &[f32], even: f32) -> Vec<f32> {
    let each = even * work.iter().sum::<f32>() / work.len() as f32;
    work.iter().map(|work| (1.0 - even) * work + each).collect()
}

/// Cuts `line` into `pieces` for each worker, and gives each to the worker that has least so far.
fn deal(line: &[u32], weights: &[f32], pieces: usize, workers: usize) -> Vec<u16> {
    let weight = |&group: &u32| f64::from(weights[group as usize]);
    let size = line.iter().map(weight).sum::<f64>() / (pieces * workers) as f64;
    let mut cut = Vec::new();
    let (mut start, mut before, mut so_far) = (0, 0.0, 0.0);
    for (place, group) in line.iter().enumerate() {
        so_far += weight(group);
        let boundary = ((before / size).round() + 1.0) * size;
        let next = line.get(place + 1).map_or(f64::INFINITY, weight);
        if so_far + next / 2.0 > boundary {
            cut.push((so_far - before, &line[start..=place]));
            (start, before) = (place + 1, so_far);
        }
    }
    // A piece that one heavy group has swollen goes first, while others can still make up for it.
    cut.sort_by_key(|&(weight, _)| weight < 1.5 * size);
    let mut table = vec![0; line.len()];
    let mut least: BinaryHeap<_> = (0..workers as u16)
        .map(|worker| Reverse((0, worker)))
        .collect();
    for (weight, groups) in cut {
        let Reverse((load, worker)) = &mut *least.peek_mut().expect("there are workers");
        *load = (f64::from_bits(*load) + weight).to_bits();
        groups
            .iter()
            .for_each(|&group| table[group as usize] = *worker);
    }
    table
}

/// The seconds that `loads` would take under `table`.
fn duration(loads: &[Load], table: &[u16], workers: usize) -> f32 {
    let mut busy = vec![0.0f32; workers];
    let (mut total, mut count) = (0.0, 0);
    for (place, load) in loads.iter().enumerate() {
        let (from, to) = (table[load.from] as usize, table[load.to] as usize);
        let half = if from == to { 0.0 } else { load.mail / 2.0 };
        busy[from] += load.work + half;
        busy[to] += half;
        count += 1;
        let ends = |next: &Load| count >= STRETCH * workers && next.time > load.time;
        if loads.get(place + 1).is_none_or(ends) {
            total += busy.iter_mut().map(std::mem::take).fold(0.0, f32::max);
            count = 0;
        }
    }
    total
}
