//! The size of each model, and other ways to number its LPs. A model is renumbered by rewriting its
//! own tables. Random streams follow the numbers, so each numbering has its own digest.

use std::fmt::{self, Debug, Display};

use xwarp::rand::SeedableRng;
use xwarp::rand::seq::SliceRandom;
use xwarp::{LpId, LpRng, Model, Time};

use crate::cellular::Cellular;
use crate::circuit::{Circuit, ROWS_PER_STAGE};
use crate::epidemic::Epidemic;
use crate::heap_loop;
use crate::measure::{Case, Subject};
use crate::network::{Kind, Network};
use crate::queueing_network::Factory;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Application {
    Network,
    Circuit,
    Cellular,
    Queueing,
    Epidemic,
}

#[derive(Clone, Copy, Debug)]
pub enum Numbering {
    Natural,
    /// For an engine that gives each worker an equal block of the numbers.
    Hand,
    Shuffled,
}

impl Application {
    pub const ALL: [Self; 5] = [
        Self::Network,
        Self::Circuit,
        Self::Cellular,
        Self::Queueing,
        Self::Epidemic,
    ];

    pub fn build(self, numbering: Numbering, threads: usize) -> Box<dyn Subject> {
        // Deals runs of LPs out to the workers in turn.
        let dealt = |run: usize| move |lp: LpId| lp / run % threads;
        match self {
            Self::Network => {
                let mut model = Network::fat_tree(16, Time::INFINITY);
                let pods = pods(&model);
                let new = numbering.apply(&mut model.nodes, |lp| pods[lp]);
                rewrite(
                    model.nodes.iter_mut().flat_map(|node| &mut node.links),
                    &new,
                );
                case(model, 3000.0)
            }
            Self::Circuit => {
                const BITS: usize = 64;
                let mut model = Circuit::multiplier(BITS);
                let stage = model.gates.len().div_ceil(BITS / ROWS_PER_STAGE);
                let new = numbering.apply(&mut model.gates, dealt(stage));
                let wires = model.gates.iter_mut().flat_map(|gate| &mut gate.fanout);
                rewrite(wires.map(|wire| &mut wire.0), &new);
                rewrite(
                    model
                        .operands
                        .iter_mut()
                        .chain(&mut model.product)
                        .flatten(),
                    &new,
                );
                case(model, 3000.0)
            }
            Self::Cellular => {
                const SIDE: usize = 24;
                let mut model = Cellular::new(SIDE);
                let new = numbering.apply(&mut model.sites, dealt(2 * SIDE));
                rewrite(
                    model.sites.iter_mut().flat_map(|site| &mut site.neighbours),
                    &new,
                );
                case(model, 400.0)
            }
            Self::Queueing => {
                let mut model = Factory::new(10_000, 1);
                // Most moves are to a station nearby, so the natural order is the best.
                let new = numbering.apply(&mut model.stations, |lp| lp);
                rewrite(
                    model
                        .stations
                        .iter_mut()
                        .flat_map(|station| &mut station.routes),
                    &new,
                );
                Box::new(Case {
                    model,
                    until: 525.0,
                    heap_loop: Some(heap_loop::run),
                })
            }
            Self::Epidemic => {
                let mut model = Epidemic::new(500_000, usize::MAX, 1);
                let new = numbering.apply(&mut model.contacts, dealt(1));
                rewrite(
                    model
                        .contacts
                        .iter_mut()
                        .flatten()
                        .chain([&mut model.office]),
                    &new,
                );
                case(model, 45.0)
            }
        }
    }
}

fn case<M: Model<State: Debug> + Clone + 'static>(model: M, until: Time) -> Box<dyn Subject> {
    Box::new(Case {
        model,
        until,
        heap_loop: None,
    })
}

/// The pod of each node. The core switches, which have none, are dealt out.
fn pods(network: &Network) -> Vec<usize> {
    let (pods, hosts_in_pod) = (2 * network.half, network.half * network.half);
    let pod = |(lp, kind)| match kind {
        Kind::Switch { down, .. } if down as usize == pods => lp % pods,
        Kind::Switch { first: address, .. } | Kind::Host { address } => {
            address as usize / hosts_in_pod
        }
    };
    let kinds = network.nodes.iter().map(|node| node.kind);
    kinds.enumerate().map(pod).collect()
}

impl Numbering {
    pub const ALL: [Self; 3] = [Self::Natural, Self::Hand, Self::Shuffled];

    /// Reorders `table`, which has a row for each LP, and returns the new number of each old one. By
    /// hand, LPs are sorted by their `group`.
    fn apply<T: Clone>(self, table: &mut Vec<T>, group: impl Fn(LpId) -> usize) -> Vec<LpId> {
        let mut order: Vec<_> = (0..table.len()).collect();
        match self {
            Self::Natural => return order,
            Self::Hand => order.sort_by_key(|&lp| group(lp)),
            Self::Shuffled => order.shuffle(&mut LpRng::seed_from_u64(1)),
        }
        *table = order.iter().map(|&old| table[old].clone()).collect();
        let mut numbers = vec![0; order.len()];
        for (new, old) in order.into_iter().enumerate() {
            numbers[old] = new;
        }
        numbers
    }
}

fn rewrite<'a>(lps: impl Iterator<Item = &'a mut LpId>, new: &[LpId]) {
    lps.for_each(|lp| *lp = new[*lp]);
}

impl Display for Application {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

impl Display for Numbering {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}
