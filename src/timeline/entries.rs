//! What a timeline holds.

use super::series::{Nanos, Series, Sum};

/// A series of runs, one after another.
#[derive(Clone, Default)]
pub(super) struct Lane {
    pub(super) in_use: bool,
    pub(super) legs: Series<Legs>,
    pub(super) gvt: Series<Gvt>,
    /// By worker. A worker takes its track away while it records.
    pub(super) tracks: Vec<Track>,
}

#[derive(Clone, Default)]
pub(super) struct Track {
    pub(super) activity: Series<Activity>,
    pub(super) rollbacks: Series<Marks>,
    pub(super) moves: Series<Marks>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Activity {
    pub(super) running: Nanos,
    pub(super) waiting: Nanos,
    pub(super) waits: u64,
}

impl Sum for Activity {
    #[inline]
    fn absorb(&mut self, later: Self) {
        self.running += later.running;
        self.waiting += later.waiting;
        self.waits += later.waits;
    }
}

/// Things that happen at a moment, each to some number of events or LPs.
#[derive(Clone, Copy)]
pub(super) struct Marks {
    pub(super) times: u64,
    pub(super) items: u64,
}

impl Sum for Marks {
    #[inline]
    fn absorb(&mut self, later: Self) {
        self.times += later.times;
        self.items += later.items;
    }
}

#[derive(Clone, Copy)]
pub(super) struct Legs {
    pub(super) engine: &'static str,
    /// The most in any of the legs.
    pub(super) threads: usize,
    pub(super) legs: u64,
    pub(super) committed: u64,
}

impl Sum for Legs {
    fn absorb(&mut self, later: Self) {
        if self.engine != later.engine {
            self.engine = "several engines";
        }
        self.threads = self.threads.max(later.threads);
        self.legs += later.legs;
        self.committed += later.committed;
    }
}

/// The GVT at the end of the entry.
#[derive(Clone, Copy)]
pub(super) struct Gvt(pub(super) f64);

impl Sum for Gvt {
    fn absorb(&mut self, later: Self) {
        *self = later;
    }
}
