//! Which tile has which group of LPs.

use std::ops::{Range, RangeInclusive};

use crate::engine::blocks::owner;
use crate::model::Groups;

/// A lone worker gains from 32 tiles, as the events of one then stay in its cache.
const TILES: RangeInclusive<usize> = 32..=4096;
/// More tiles let workers end a window closer together, but each tile has to be opened and each worker
/// has a bag of mail for it. On virtual cores, about so many in all did best, within these bounds for each
/// unless windows are short.
const BEST_TILES: usize = 128;
const TILES_PER_WORKER: RangeInclusive<usize> = 4..=16;
/// With fewer seconds for each tile in a window, opening it and its mail cost more than stealing gains.
const LEAST_TILE_TIME: f64 = 8e-6;

/// Runs of groups are dealt out to the tiles in turn. A group's *index* is its place in its tile.
#[derive(Clone)]
pub(super) struct Tiling {
    /// Of this process's LPs, counted from `first`.
    groups: Groups,
    lps: Range<u32>,
    /// The groups in a run, and `u64::MAX` divided by that.
    length: u32,
    reciprocal: u64,
    /// So many of the lowest bits of a run's number are its tile.
    bits: u32,
    tiles: usize,
    /// The LPs of the whole model, and the ranks that have them.
    all: (usize, usize),
}

impl Tiling {
    /// With a `mixing` of 0 each tile has one run, which keeps neighbours together. Each step up makes
    /// the runs an eighth as long, which spreads a load that lies on few neighbouring numbers.
    pub(super) fn new(groups: Groups, lps: Range<u32>, all: (usize, usize), shape: Shape) -> Self {
        let wanted = shape.tiles();
        let most = wanted.next_power_of_two();
        let runs = match shape.mixing {
            0 => wanted,
            mixing => most.saturating_mul(8_usize.saturating_pow(mixing)),
        };
        let length = groups.count().div_ceil(runs).max(1);
        let tiles = groups.count().div_ceil(length).clamp(1, most);
        Self {
            groups,
            lps,
            length: length as u32,
            reciprocal: u64::MAX / length as u64,
            bits: tiles.next_power_of_two().ilog2(),
            tiles,
            all,
        }
    }

    /// Whether it deals the same groups alike under another `shape`.
    pub(super) fn suits(&self, shape: Shape) -> bool {
        let other = Self::new(self.groups.clone(), self.lps.clone(), self.all, shape);
        (other.length, other.tiles) == (self.length, self.tiles)
    }

    pub(super) fn tiles(&self) -> usize {
        self.tiles
    }

    /// The tiles, and after them the ranks.
    pub(super) fn addresses(&self) -> usize {
        self.tiles + self.all.1
    }

    /// One more than the highest index.
    pub(super) fn tile_size(&self) -> usize {
        let length = self.length as usize;
        self.groups.count().div_ceil(length << self.bits).max(1) * length
    }

    /// About the LPs of a tile.
    pub(super) fn lps_per_tile(&self) -> usize {
        self.lps.len().div_ceil(self.tiles)
    }

    pub(super) fn can_mix_more(&self) -> bool {
        self.length > 1
    }

    /// An LP's place among those of this process.
    #[inline(always)]
    pub(super) fn local(&self, lp: u32) -> u32 {
        lp.wrapping_sub(self.lps.start)
    }

    /// For an LP of another rank, this is the number of no group here.
    #[inline(always)]
    pub(super) fn group(&self, lp: u32) -> u32 {
        self.groups.of(self.local(lp))
    }

    /// The tile of an LP, or the address of its rank.
    #[inline(always)]
    pub(super) fn address(&self, lp: u32) -> usize {
        let group = self.group(lp);
        if (group as usize) < self.groups.count() {
            (self.run(group) & !(u32::MAX << self.bits)) as usize
        } else {
            self.address_of_rank(lp)
        }
    }

    #[inline(never)]
    fn address_of_rank(&self, lp: u32) -> usize {
        self.tiles + owner(self.all.0, lp, self.all.1)
    }

    #[inline(always)]
    pub(super) fn index(&self, lp: u32) -> u32 {
        let group = self.group(lp);
        let run = self.run(group);
        group - (run - (run >> self.bits)) * self.length
    }

    /// `group / length`, which this gives exactly for all numbers of 32 bits.
    #[inline(always)]
    fn run(&self, group: u32) -> u32 {
        ((u128::from(u64::from(group) + 1) * u128::from(self.reciprocal)) >> 64) as u32
    }
}

/// What a tiling is made for.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub(super) workers: usize,
    pub(super) mixing: u32,
    /// The seconds that a window takes, or infinity.
    pub(super) window: f64,
}

impl Shape {
    pub(super) fn tiles(self) -> usize {
        let within =
            |bounds: RangeInclusive<usize>, wish: usize| wish.clamp(*bounds.start(), *bounds.end());
        let each = within(TILES_PER_WORKER, BEST_TILES / self.workers);
        // Mixed tiles are a power of two in number, and a few would fall unevenly to other numbers of workers.
        let is_even = self.mixing == 0 || self.workers.is_power_of_two();
        let least = if is_even {
            1
        } else {
            *TILES_PER_WORKER.start()
        };
        let affordable = 1
            << ((self.window / LEAST_TILE_TIME) as usize)
                .max(least)
                .ilog2();
        within(TILES, each.min(affordable) * self.workers)
    }
}
