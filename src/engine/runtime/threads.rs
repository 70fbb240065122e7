//! Sets the workers of one leg going, watches them, and sees that all of them end.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::cpus::Pins;
use super::pool::{Pool, stack_bytes};
use crate::engine::{Failure, Job, Pulse, Watch, WorkerStats, jitter};
use crate::model::{Key, Model, Time, panics};
use crate::timeline;

/// What the workers and the caller's thread tell each other. None of it guards other data.
pub(in crate::engine) struct Crew {
    halting: AtomicBool,
    failed: AtomicBool,
    gauges: Box<[CachePadded<Gauge>]>,
    setting_up: AtomicUsize,
    started: OnceLock<Instant>,
}

#[derive(Default)]
struct Gauge {
    events: AtomicU64,
    time: AtomicU64,
    rolled_back: AtomicU64,
    crossed: AtomicU64,
    waiting: AtomicU64,
    ahead: AtomicU64,
    handler: AtomicU64,
}

impl Crew {
    pub(in crate::engine) fn new(threads: usize) -> Self {
        Self {
            halting: AtomicBool::new(false),
            failed: AtomicBool::new(false),
            gauges: (0..threads).map(|_| CachePadded::default()).collect(),
            setting_up: AtomicUsize::new(threads),
            started: OnceLock::new(),
        }
    }

    /// Asks the workers to finish in good order.
    pub(in crate::engine) fn halt(&self) {
        self.halting.store(true, Relaxed);
    }

    #[inline]
    pub(in crate::engine) fn halting(&self) -> bool {
        self.halting.load(Relaxed)
    }

    /// Tells the workers that one of them is gone, and that they must wait for nobody.
    pub(in crate::engine) fn fail(&self) {
        self.failed.store(true, Relaxed);
        self.halt();
    }

    #[inline]
    pub(in crate::engine) fn failed(&self) -> bool {
        self.failed.load(Relaxed)
    }

    /// Each worker calls this once, when it is about to run events.
    pub(in crate::engine) fn ready(&self) {
        if self.setting_up.fetch_sub(1, Relaxed) == 1 {
            self.started.get_or_init(Instant::now);
        }
    }

    /// The time since the last worker was ready.
    pub(in crate::engine) fn busy(&self) -> Duration {
        self.started.get().map_or(Duration::ZERO, Instant::elapsed)
    }

    #[inline]
    pub(in crate::engine) fn publish(&self, worker: usize, stats: &WorkerStats, gvt: Key) {
        let gauge = &self.gauges[worker];
        gauge.events.store(stats.net(), Relaxed);
        gauge.time.store(gvt.time().to_bits(), Relaxed);
        gauge.rolled_back.store(stats.rolled_back, Relaxed);
        gauge.crossed.store(stats.crossed, Relaxed);
        gauge
            .waiting
            .store(stats.waiting.as_nanos() as u64, Relaxed);
    }

    /// The worker is so many executions `ahead`, and a handler has lately taken so many seconds.
    #[inline]
    pub(in crate::engine) fn publish_speculation(&self, worker: usize, ahead: u64, handler: f64) {
        let gauge = &self.gauges[worker];
        gauge.ahead.store(ahead, Relaxed);
        gauge.handler.store((handler * 1e9) as u64, Relaxed);
    }

    fn pulse(&self) -> Pulse {
        let values = |field: fn(&Gauge) -> &AtomicU64| {
            let gauges = self.gauges.iter();
            gauges.map(move |gauge| field(gauge).load(Relaxed))
        };
        let sum = |field| values(field).fold(0, u64::wrapping_add);
        // A worker that has run few events knows little of them.
        let events = || values(|gauge| &gauge.events).map(|net| (net as i64).max(0) as f64);
        let handlers = events().zip(values(|gauge| &gauge.handler));
        let handler = handlers
            .map(|(events, each)| events * each as f64)
            .sum::<f64>()
            / events().sum::<f64>();
        Pulse {
            ahead: sum(|gauge| &gauge.ahead),
            handler: (handler > 0.0).then(|| Duration::from_nanos(handler as u64)),
            events: (sum(|gauge| &gauge.events) as i64).max(0) as u64,
            time: Time::from_bits(values(|gauge| &gauge.time).max().unwrap_or(0)),
            busy: self.busy(),
            rolled_back: sum(|gauge| &gauge.rolled_back),
            crossed: sum(|gauge| &gauge.crossed),
            waiting: Duration::from_nanos(sum(|gauge| &gauge.waiting)),
        }
    }

    /// Runs `work` on a thread of its own for each of `shares`, while this thread serves `watch`.
    pub(in crate::engine) fn run<M: Model, S: Send, R: Send>(
        &self,
        job: &Job<'_, '_, M>,
        watch: Watch<'_>,
        shares: impl IntoIterator<Item = S>,
        work: impl Fn(S) -> R + Sync,
    ) -> Result<Vec<R>, Failure> {
        let slot = |share| Mutex::new((Some(share), None));
        let slots: Vec<_> = shares.into_iter().map(slot).collect();
        let task = |index: usize| {
            let mut slot = slots[index].lock().unwrap_or_else(PoisonError::into_inner);
            // The box keeps a result that holds large states off the caller's stack.
            slot.1 = slot.0.take().map(|share| Box::new(work(share)));
        };
        let stack = stack_bytes::<M>();
        self.oversee((job.pool, stack), job.pin, job.jitter, watch, &task)?;
        let results = slots.into_iter().map(Mutex::into_inner);
        let boxes: Vec<_> = results.filter_map(|slot| slot.ok()?.1).collect();
        let mut results = Vec::with_capacity(boxes.len());
        for result in boxes {
            results.push(*result);
        }
        Ok(results)
    }

    /// As [`run`](Self::run) with the workers' numbers as shares, but a lone worker runs on this thread
    /// unless it is to be pinned. Each has to call its second argument often, which then serves `watch`.
    pub(in crate::engine) fn run_numbered<M: Model, R: Send>(
        &self,
        job: &Job<'_, '_, M>,
        watch: Watch<'_>,
        work: &(dyn Fn(usize, &mut dyn FnMut()) -> R + Sync),
    ) -> Result<Vec<R>, Failure> {
        if self.gauges.len() > 1 || job.pin {
            return self.run(job, watch, 0..self.gauges.len(), |me| work(me, &mut || {}));
        }
        let (_recording, mut next_look) = (timeline::current().worker(0), Duration::ZERO);
        let mut look = || {
            if !self.halting() && self.busy() >= next_look {
                match watch(self.pulse()) {
                    Some(wait) => next_look = self.busy().saturating_add(wait),
                    None => self.halt(),
                }
            }
        };
        jitter::start(job.jitter, 0);
        let result = panics::contain(|| work(0, &mut look));
        jitter::start(None, 0);
        result.map(|result| vec![result]).map_err(Failure::Panic)
    }

    /// The part of [`run`](Self::run) that is compiled once for all models.
    fn oversee(
        &self,
        (pool, stack): (&Pool, usize),
        pin: bool,
        seed: Option<u64>,
        watch: Watch<'_>,
        task: &(dyn Fn(usize) + Sync),
    ) -> Result<(), Failure> {
        let pins = pin.then(|| Pins::new(self.gauges.len()));
        let (first_panic, run) = (OnceLock::new(), timeline::current());
        let contain = |work: &mut dyn FnMut()| {
            if let Err(message) = panics::contain(work) {
                first_panic.get_or_init(|| message);
                self.fail();
            }
        };
        let worker = |index: usize| {
            pins.iter().for_each(|pins| pins.bind(index));
            jitter::start(seed, index);
            let _recording = run.worker(index);
            contain(&mut || task(index));
        };
        crate::sync::events_follow();
        pool.run(self.gauges.len(), stack, &worker, &mut |running| {
            contain(&mut || {
                while let Some(wait) = watch(self.pulse()) {
                    if running.ends_within(wait) {
                        return;
                    }
                }
                self.halt();
            })
        })
        .map_err(Failure::Spawn)?;
        first_panic
            .into_inner()
            .map(Failure::Panic)
            .map_or(Ok(()), Err)
    }
}
