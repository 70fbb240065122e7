//! What the driver and the engines call.

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use super::Timeline;
use super::entries::{Activity, Gvt, Lane, Legs, Marks, Track};
use super::series::{Nanos, Series};

thread_local! {
    /// Whether there is a `RECORDER`. It has no destructor, so reading it takes one load.
    static ON: Cell<bool> = const { Cell::new(false) };
    static RECORDER: RefCell<Option<Recorder>> = const { RefCell::new(None) };
}

/// A run that is being recorded. It holds its lane until the last of its threads lets go.
struct Run {
    timeline: Timeline,
    epoch: Instant,
    lane: usize,
    /// The bits of the greatest GVT so far, which order as it does.
    gvt: AtomicU64,
}

impl Run {
    fn new(timeline: &Timeline) -> Self {
        let mut record = timeline.open();
        let free = record.lanes.iter().position(|lane| !lane.in_use);
        let lane = free.unwrap_or_else(|| {
            record.lanes.push(Lane::default());
            record.lanes.len() - 1
        });
        record.lanes[lane].in_use = true;
        Self {
            timeline: timeline.clone(),
            epoch: *record.epoch.get_or_insert_with(Instant::now),
            lane,
            gvt: AtomicU64::new(0),
        }
    }

    #[inline]
    fn nanos(&self, moment: Instant) -> Nanos {
        (moment - self.epoch).as_nanos() as Nanos
    }

    fn with_lane<R>(&self, change: impl FnOnce(&mut Lane) -> R) -> R {
        change(&mut self.timeline.open().lanes[self.lane])
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.with_lane(|lane| lane.in_use = false);
    }
}

/// One thread's part in a run.
struct Recorder {
    run: Arc<Run>,
    worker: Option<Worker>,
}

struct Worker {
    index: usize,
    track: Track,
    /// Its activity is recorded up to here.
    recorded: Nanos,
}

impl Worker {
    /// Records that it has been running, and not waiting, up to `end`.
    #[inline]
    fn ran_until(&mut self, end: Nanos) {
        if end > self.recorded {
            let running = Activity {
                running: end - self.recorded,
                ..Activity::default()
            };
            self.track.activity.push(self.recorded, end, running);
            self.recorded = end;
        }
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        if let Some(mut worker) = self.worker.take() {
            worker.ran_until(self.run.nanos(Instant::now()));
            self.run
                .with_lane(|lane| lane.tracks[worker.index] = worker.track);
        }
    }
}

/// While it lives, this thread records. What it recorded for before, if anything, is set aside.
#[must_use]
pub(crate) struct Recording {
    outer: Option<Recorder>,
    _this_thread: PhantomData<*const ()>,
}

impl Recording {
    fn start(recorder: Option<Recorder>) -> Self {
        Self {
            outer: swap(recorder),
            _this_thread: PhantomData,
        }
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        swap(self.outer.take());
    }
}

fn swap(recorder: Option<Recorder>) -> Option<Recorder> {
    let was_on = ON.replace(recorder.is_some());
    if was_on || recorder.is_some() {
        RECORDER.replace(recorder)
    } else {
        None
    }
}

/// Makes this thread the driver of a run, which is recorded if there is a timeline.
pub(crate) fn run(timeline: Option<&Timeline>) -> Recording {
    Recording::start(timeline.map(|timeline| Recorder {
        run: Arc::new(Run::new(timeline)),
        worker: None,
    }))
}

/// The run of a driver, for its workers on any thread. It must not be kept beyond the run.
#[derive(Clone, Default)]
pub(crate) struct Current(Option<Arc<Run>>);

/// The run that this thread is recording.
pub(crate) fn current() -> Current {
    let mut run = None;
    with_recorder(|recorder| run = Some(recorder.run.clone()));
    Current(run)
}

impl Current {
    /// Makes this thread worker `index`, which counts as running whenever it does not wait.
    pub(crate) fn worker(&self, index: usize) -> Recording {
        Recording::start(self.0.clone().map(|run| {
            let track = run.with_lane(|lane| {
                let count = lane.tracks.len().max(index + 1);
                lane.tracks.resize_with(count, Track::default);
                std::mem::take(&mut lane.tracks[index])
            });
            let worker = Some(Worker {
                index,
                track,
                recorded: run.nanos(Instant::now()),
            });
            Recorder { run, worker }
        }))
    }
}

#[inline(always)]
fn with_recorder(record: impl FnOnce(&mut Recorder)) {
    #[cold]
    #[inline(never)]
    fn aside(record: impl FnOnce(&mut Recorder)) {
        RECORDER.with_borrow_mut(|recorder| recorder.as_mut().map(record));
    }
    if ON.get() {
        aside(record);
    }
}

#[inline(always)]
fn with_worker(record: impl FnOnce(&Run, &mut Worker)) {
    with_recorder(|recorder| {
        if let Some(worker) = &mut recorder.worker {
            record(&recorder.run, worker);
        }
    });
}

/// A leg on `engine`, which began at `started`, has just ended.
pub(crate) fn leg(engine: &'static str, threads: usize, started: Instant, committed: u64) {
    with_recorder(|Recorder { run, .. }| {
        let (start, end) = (run.nanos(started), run.nanos(Instant::now()));
        let leg = Legs {
            engine,
            threads,
            legs: 1,
            committed,
        };
        run.with_lane(|lane| lane.legs.push(start, end, leg));
    });
}

/// All events before `time` are committed. Any thread of the run may say so. A new greatest value
/// takes a lock, so this is for each round and not for each event.
#[inline]
pub(crate) fn gvt(time: f64) {
    with_recorder(move |Recorder { run, .. }| {
        let bits = time.abs().to_bits();
        if time.is_finite() && run.gvt.load(Relaxed) < bits {
            run.with_lane(|lane| {
                if run.gvt.fetch_max(bits, Relaxed) < bits {
                    let now = run.nanos(Instant::now());
                    lane.gvt.push(now, now, Gvt(time));
                }
            });
        }
    });
}

/// This worker had nothing to run from `since` to `until`.
#[inline]
pub(crate) fn waited(since: Instant, until: Instant) {
    with_worker(move |run, worker| {
        worker.ran_until(run.nanos(since));
        let (start, end) = (worker.recorded, run.nanos(until));
        if end > start {
            let wait = Activity {
                running: 0,
                waiting: end - start,
                waits: 1,
            };
            worker.track.activity.push(start, end, wait);
            worker.recorded = end;
        }
    });
}

/// This worker has just undone so many executions.
#[inline]
pub(crate) fn rolled_back(events: u64) {
    with_worker(move |run, worker| mark(run, &mut worker.track.rollbacks, events));
}

/// This worker has just handed so many LPs to another.
#[inline]
pub(crate) fn moved(lps: u64) {
    with_worker(move |run, worker| mark(run, &mut worker.track.moves, lps));
}

fn mark(run: &Run, series: &mut Series<Marks>, items: u64) {
    let now = run.nanos(Instant::now());
    series.push(now, now, Marks { times: 1, items });
}
