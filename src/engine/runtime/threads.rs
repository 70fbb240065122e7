//! Starts the worker threads of a parallel engine, watches them, and sees that all of them end.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{OnceLock, RwLock};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::cpus::Cpus;
use crate::engine::{Failure, Job, Pulse, Watch, WorkerStats, jitter};
use crate::model::{Key, Model, Time, panics};

/// As much stack as a main thread usually has, so that a handler that works on `sequential` works
/// on every engine. Only the pages that are touched take memory.
const STACK: usize = 8 << 20;
/// Room for the engine's own copies of states and events, of which a debug build makes many.
const COPIES: usize = 32;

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
        self.gauges[worker].events.store(stats.net(), Relaxed);
        self.gauges[worker]
            .time
            .store(gvt.time().to_bits(), Relaxed);
    }

    fn pulse(&self) -> Pulse {
        let events = self.gauges.iter().fold(0u64, |sum, gauge| {
            sum.wrapping_add(gauge.events.load(Relaxed))
        });
        let time = self
            .gauges
            .iter()
            .map(|gauge| gauge.time.load(Relaxed))
            .max();
        Pulse {
            events: (events as i64).max(0) as u64,
            time: Time::from_bits(time.unwrap_or(0)),
            busy: self.busy(),
        }
    }

    /// Runs `work` on a new thread for each of `shares`, while this thread serves `watch`.
    pub(in crate::engine) fn run<M: Model, S: Send, R: Send>(
        &self,
        job: &Job<'_, '_, M>,
        watch: Watch<'_>,
        shares: impl IntoIterator<Item = S>,
        work: impl Fn(S) -> R + Sync,
    ) -> Result<Vec<R>, Failure> {
        let cores = job
            .pin
            .then(core_affinity::get_core_ids)
            .flatten()
            .unwrap_or_default();
        let (work, seed, run) = (&work, job.jitter, &crate::timeline::current());
        // It opens when all workers are in place. One that went ahead would spin on a core that the
        // others, and this thread, need in order to get there.
        let (gate, cpus) = (&RwLock::new(()), &Cpus::new());
        thread::scope(|scope| {
            // Nothing is sent: each channel closes when the last worker lets go of it.
            let (arriving, all_arrived) = mpsc::channel::<()>();
            let (alive, all_ended) = mpsc::channel::<()>();
            let spawn = |(index, share), arriving, alive| {
                let core = cores.iter().cycle().nth(index).copied();
                let stack = STACK + COPIES * (size_of::<M::State>() + size_of::<M::Event>());
                thread::Builder::new()
                    .name(format!("xwarp-{index}"))
                    .stack_size(stack)
                    .spawn_scoped(scope, move || {
                        let _alive = alive;
                        cpus.claim();
                        drop(arriving);
                        drop(gate.read());
                        cpus.release();
                        core.map(core_affinity::set_for_current);
                        jitter::start(seed, index);
                        let _recording = run.worker(index);
                        panics::contain(|| work(share)).inspect_err(|_| self.fail())
                    })
            };
            let mut workers = Vec::new();
            let watched = panics::contain(|| {
                let closed = gate.write();
                for share in shares.into_iter().enumerate() {
                    workers.push(
                        spawn(share, arriving.clone(), alive.clone()).map_err(Failure::Spawn)?,
                    );
                }
                drop((arriving, alive));
                _ = all_arrived.recv();
                drop(closed);
                while let Some(wait) = watch(self.pulse()) {
                    if all_ended.recv_timeout(wait) != Err(RecvTimeoutError::Timeout) {
                        return Ok(());
                    }
                }
                self.halt();
                Ok(())
            })
            .unwrap_or_else(|message| Err(Failure::Panic(message)))
            .inspect_err(|_| self.fail());

            // All are joined whatever has happened. A result may hold the model's states and
            // events, and a panic in the drop of one that nobody has taken aborts the process.
            let join = |worker: thread::ScopedJoinHandle<'_, _>| {
                worker
                    .join()
                    .unwrap_or_else(|_| Err("a worker died".to_owned()))
            };
            let results: Vec<_> = workers.into_iter().map(join).collect();
            watched?;
            results
                .into_iter()
                .collect::<Result<_, _>>()
                .map_err(Failure::Panic)
        })
    }
}
