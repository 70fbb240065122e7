//! Independent runs side by side, and the threads that each of them may use.

use std::cell::Cell;
use std::num::NonZero;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::thread;

/// As much as a main thread usually has, so that what works in a plain loop works here.
const STACK: usize = 8 << 20;

thread_local! {
    static BUDGET: Cell<Option<usize>> = const { Cell::new(None) };
}

/// The most threads that a run on this thread may keep busy, if it is inside [`replicate`].
pub(crate) fn budget() -> Option<usize> {
    BUDGET.get()
}

/// Calls `run` once for each of `seeds`, on all cores, and returns the results in their order.
///
/// Independent runs need no synchronisation, so this gains on every model, however small.
///
/// ```
/// use xwarp::models::{Phold, PholdParams};
/// use xwarp::stats::Tally;
/// use xwarp::{Config, Error, Simulation};
///
/// let model = Phold::new(PholdParams::default())?;
/// let events = xwarp::replicate(0..10, |seed| {
///     let report = Simulation::new(model.clone(), seed)?.run(&Config::new().until(1.0))?;
///     Ok(report.committed as f64)
/// });
/// let events = events.into_iter().collect::<Result<Tally, Error>>()?;
/// let (low, high) = events.confidence_interval(0.99).unwrap();
/// assert!(1900.0 < low && high < 2200.0);
/// # Ok::<(), Error>(())
/// ```
///
/// A seed may be any value, such as a parameter with a number, or a whole simulation.
///
/// The calls share the cores, whatever engine and threads their runs name. With as many seeds as
/// cores or more, each run has one core and takes `sequential`, as its [`Report`](crate::Report)
/// says. With fewer, each has its part of them, unpinned. Nested calls divide that part again.
///
/// # Panics
///
/// If a call panics, no further one starts. Once the others have ended, the panic of the earliest
/// seed goes on in the caller.
pub fn replicate<S: Send, T: Send>(
    seeds: impl IntoIterator<Item = S>,
    run: impl Fn(S) -> T + Sync,
) -> Vec<T> {
    let seeds: Vec<_> = seeds.into_iter().collect();
    let count = seeds.len();
    let (waiting, results) = (
        Mutex::new(seeds.into_iter().enumerate()),
        Mutex::new(Vec::with_capacity(count)),
    );
    share_out(count, &|| {
        let next = waiting
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .next();
        let (place, seed) = next.expect("there is one call for each seed");
        let result = panic::catch_unwind(AssertUnwindSafe(|| run(seed)));
        let go_on = result.is_ok();
        results
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push((place, result));
        go_on
    });
    let mut results = results.into_inner().unwrap_or_else(PoisonError::into_inner);
    results.sort_unstable_by_key(|&(place, _)| place);
    results
        .into_iter()
        .map(|(_, result)| result.unwrap_or_else(|payload| panic::resume_unwind(payload)))
        .collect()
}

/// Makes `count` calls, or stops after one that returns false, on this thread and on as many others
/// as its budget allows. `call` does not panic.
fn share_out(count: usize, call: &(dyn Fn() -> bool + Sync)) {
    let cores = budget().unwrap_or_else(|| thread::available_parallelism().map_or(1, NonZero::get));
    let threads = cores.min(count).max(1);
    let started = AtomicUsize::new(0);
    let serve = |index: usize| {
        let outer = BUDGET.replace(Some((cores + index) / threads));
        while started.fetch_add(1, Relaxed) < count {
            if !call() {
                started.fetch_max(count, Relaxed);
            }
        }
        BUDGET.set(outer);
    };
    thread::scope(|scope| {
        for index in 1..threads {
            // If the system refuses a thread, the others make its calls.
            _ = thread::Builder::new()
                .name(format!("xwarp-runs-{index}"))
                .stack_size(STACK)
                .spawn_scoped(scope, move || serve(index));
        }
        serve(0);
    });
}

#[cfg(doctest)]
#[doc = include_str!("../docs/studies.md")]
struct Studies;
