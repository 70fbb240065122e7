//! The events by which the queues of a leg may grow, all together.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Claims are never given back, so they are small: this many for each worker make up the whole.
const CLAIMS_PER_WORKER: usize = 8;

/// Workers claim it piece by piece, since one may own the LPs that get most events.
pub(in crate::engine) struct Headroom {
    left: AtomicUsize,
    piece: usize,
}

impl Headroom {
    pub(in crate::engine) fn new(events: usize, workers: usize) -> Self {
        Self {
            left: events.into(),
            piece: events.div_ceil(CLAIMS_PER_WORKER * workers),
        }
    }

    /// Returns the events that the caller may add: at least those `needed`, or all that are left.
    #[cold]
    pub(in crate::engine) fn claim(&self, needed: usize) -> usize {
        let wanted = needed.max(self.piece);
        let take = |left: usize| (left > 0).then(|| left.saturating_sub(wanted));
        (self.left.fetch_update(Relaxed, Relaxed, take)).map_or(0, |left| left.min(wanted))
    }
}
