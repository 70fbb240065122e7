//! Speculation in a hardware transaction.

use std::hint::black_box;
use std::mem::MaybeUninit;

use super::notice::Verdict;
use super::worker::{Speculation, Worker};
use crate::engine::HtmStats;
use crate::model::{Event, Model};
use crate::rtm::{Abort, Rtm, clock};

/// The transactions that one event gets. After that it waits until it is safe and runs plainly, so
/// an event that makes a system call, meets a page fault or writes too much still completes.
const TRIES: u32 = 3;
/// A worker gives transactions up when the hardware has aborted those of this many more events than
/// are excused. So it takes a share of less than 1% that reach their end.
const FUTILE_AFTER: i32 = 500;
const EXCUSED_BY_ONE: i32 = 100;
/// The most failures that can be excused in advance, by earlier successes or by the number of LPs:
/// the first event of each may meet a page fault.
const MOST_CREDIT: i32 = 4000;
/// The longest throttle delay, in seconds. Longer transactions are too often hit by an interrupt.
const LONGEST_DELAY: f64 = 20e-6;

pub(super) struct Htm {
    hardware: Rtm,
    pub(super) stats: HtmStats,
    ticks_per_second: f64,
    /// Events whose last transaction the hardware aborted, less those excused.
    failures: i32,
    warm: bool,
}

impl Htm {
    pub(super) fn new(hardware: Rtm, lps_per_worker: usize) -> Self {
        Self {
            hardware,
            stats: HtmStats::default(),
            ticks_per_second: clock::ticks_per_second(),
            failures: -(lps_per_worker.min(MOST_CREDIT as usize) as i32),
            warm: false,
        }
    }

    /// Whether this worker's transactions practically never get to their end.
    pub(super) fn is_futile(&self) -> bool {
        self.failures >= FUTILE_AFTER
    }

    /// A page fault aborts a transaction without mapping the page, so touch what it will write.
    #[cold]
    #[inline(never)]
    fn warm_up<M: Model>(&mut self, worker: &mut Worker<'_, '_, '_, M>) {
        fn touch<T>(buffer: &mut Vec<T>) {
            buffer.reserve(16);
            black_box(buffer.spare_capacity_mut()).fill_with(MaybeUninit::zeroed);
        }
        touch(&mut worker.executor.sends);
        touch(&mut worker.executor.effects.outputs);
        black_box(&mut [0u8; 32 << 10]);
        self.warm = true;
    }
}

impl<M: Model> Speculation<M> for Htm {
    const EXCLUSIVE: bool = false;

    #[inline]
    fn attempt(
        &mut self,
        worker: &mut Worker<'_, '_, '_, M>,
        event: &Event<M::Event>,
        ahead: u32,
    ) -> Option<bool> {
        if !self.warm {
            self.warm_up(worker);
        }
        let (notice, lps) = (worker.notice, &worker.shop.lps);
        // A transaction can read its verdict once: the write that it would poll for aborts it.
        // The throttle delays that one look by delta x K x alpha.
        let delay = LONGEST_DELAY.min(worker.grain * f64::from(ahead) * worker.alpha);
        let (delay, mut failed) = ((delay * self.ticks_per_second) as u64, false);
        for _ in 0..TRIES {
            let mut counted = false;
            let outcome = self.hardware.transaction(|| {
                // SAFETY: the transaction commits only under the verdict `Safe`, and then takes effect
                // at one instant, at which the LP is this worker's alone. Otherwise it never
                // happened. It may meet an LP that another worker is changing, as in lock elision
                // with lazy subscription; that worker's flush precedes the verdict.
                let lp = unsafe { lps.lend(event.to) };
                counted = worker
                    .executor
                    .execute(lp, event.to, event.key, &event.payload);
                clock::spin(delay);
                // The look at the verdict must not be moved ahead of the work.
                std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::SeqCst);
                notice.read() == Verdict::Safe
            });
            if matches!(outcome, Ok(()) | Err(Abort::TooEarly)) && !self.is_futile() {
                self.failures = (self.failures - EXCUSED_BY_ONE).max(-MOST_CREDIT);
            }
            let Err(abort) = outcome else {
                self.stats.commits += u64::from(counted);
                worker.stats.speculated += u64::from(counted);
                return Some(counted);
            };

            self.stats.aborts.count(abort);
            worker.count_rollback();
            failed = matches!(abort, Abort::Capacity | Abort::Other);
            if matches!(abort, Abort::Capacity) || !matches!(notice.read(), Verdict::Speculate(_)) {
                break;
            }
        }
        self.failures += i32::from(failed);
        if self.is_futile() {
            worker.shop.crew.halt();
        }
        None
    }
}
