//! Notices that other tiles would suit the windows better, by more than it costs to deal them anew.

use std::time::Duration;

use super::pace::Pace;
use super::planner::Summary;
use super::tiling::{Shape, Tiling};

/// About the seconds that it takes to deal the tiles anew: in any case, and for one worker those that all
/// share, with more for each pending event. All are on the high side, since neighbours that are parted stay so.
const DEALING: (f64, f64, f64) = (2e-3, 16e-3, 200e-9);
/// What takes so many times that to lose it is not worth mending.
const PATIENCE: f64 = 8.0;

pub(super) struct Fitting {
    /// Those of the job, and those that have tiles.
    threads: usize,
    workers: usize,
    can_mix_more: bool,
    /// The recent windows, their seconds, and those lost because one tile had more than a worker's share.
    windows: u32,
    seconds: f64,
    skew: f64,
}

impl Fitting {
    pub(super) fn new((threads, workers): (usize, usize), tiling: &Tiling) -> Self {
        Self {
            threads,
            workers,
            can_mix_more: tiling.can_mix_more(),
            windows: 0,
            seconds: 0.0,
            skew: 0.0,
        }
    }

    /// Takes note of a window. If it returns true, `pace` has the new shape, and the leg is to end.
    pub(super) fn calls_for_other_tiles(
        &mut self,
        done: &Summary,
        took: Duration,
        pending: usize,
        pace: &mut Pace,
    ) -> bool {
        let (workers, seconds) = (self.workers as f64, took.as_secs_f64());
        let price = DEALING.0 + (DEALING.1 + DEALING.2 * pending as f64) / workers;
        // Chance alone puts the heaviest of many tiles some deviations above the rest.
        let share = done.events as f64 / workers;
        let lost = (1.0 - (share + 3.0 * share.sqrt()) / done.heaviest as f64).max(0.0);
        self.windows += 1;
        (self.seconds, self.skew) = (self.seconds + seconds, self.skew + lost * seconds);
        // Stealing cannot divide a heavy tile, but shorter runs do.
        if self.skew > price && self.can_mix_more {
            pace.mixing += 1;
            return true;
        } else if self.seconds < PATIENCE * price {
            return false;
        }
        let window = self.seconds / f64::from(self.windows);
        (self.windows, self.seconds, self.skew) = (0, 0.0, 0.0);
        // Windows that waver about a boundary change nothing.
        let present = pace.shape(self.threads);
        let tiles = |window| Shape { window, ..present }.tiles();
        let is_unfit = !(tiles(window / 2.0)..=tiles(window * 2.0)).contains(&present.tiles());
        if is_unfit {
            pace.fitted_to = Some(window * self.threads as f64);
        }
        is_unfit
    }
}
