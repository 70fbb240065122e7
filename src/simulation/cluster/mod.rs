//! One simulation across the ranks of an MPI job, on `time-warp` or `conservative`.
//!
//! Every rank runs the same program and makes the same calls in the same order. Each builds and
//! holds only its own block of the LPs. States, outputs and faults are those of a
//! [`Simulation`](crate::Simulation) in one process, and every call returns the same error on all
//! ranks or on none.
//!
//! ```no_run
//! use xwarp::cluster::{Cluster, ClusterSimulation};
//! use xwarp::{Config, Context, Model};
//!
//! /// Each LP counts the tokens that pass it.
//! struct Ring(usize);
//!
//! impl Model for Ring {
//!     type State = u64;
//!     type Event = ();
//!     type Output = ();
//!
//!     fn lp_count(&self) -> usize {
//!         self.0
//!     }
//!
//!     fn init(&self, cx: &mut Context<'_, Self>) -> u64 {
//!         cx.send(cx.me(), 0.0, ());
//!         0
//!     }
//!
//!     fn handle(&self, seen: &mut u64, _: &(), cx: &mut Context<'_, Self>) {
//!         *seen += 1;
//!         cx.send((cx.me() + 1) % self.0, 1.0, ());
//!     }
//! }
//!
//! let cluster = Cluster::join()?;
//! let mut sim = ClusterSimulation::new(&cluster, Ring(1000), 7)?;
//! let report = sim.run(&Config::new().until(100.0))?;
//! if let Some(counts) = sim.gather(|_, &seen| seen)? {
//!     assert_eq!(counts.iter().sum::<u64>(), report.committed);
//! }
//! # Ok::<(), xwarp::Error>(())
//! ```

mod codec;
mod group;
mod link;
mod outputs;
mod simulation;
mod snapshot;
mod transport;

use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::sync::PoisonError;
use std::sync::atomic::{AtomicUsize, Ordering};

/// The release of the `mpi` crate whose communicators [`Cluster::join_on`] takes.
pub use mpi;
use mpi::Threading;
use mpi::environment::{self, Universe};
use mpi::topology::{Communicator, SimpleCommunicator};
use serde::Serialize;
use serde::de::DeserializeOwned;

use self::group::{Call, Group};
use self::link::Link;
pub use self::simulation::ClusterSimulation;
use super::Error;

/// The ranks of this process's [`Cluster`], or 0 while it has none. With two clusters, nothing
/// would serialise their calls into MPI.
static JOINED: AtomicUsize = AtomicUsize::new(0);

/// The exit code of a Rust program that has panicked.
const PANICKED: i32 = 101;

/// The ranks of the [`Cluster`] that this process has joined, or 1 while it has none. A model can
/// tell from it what share of its LPs has to fit in this process's memory.
pub fn joined_ranks() -> usize {
    JOINED.load(Ordering::Relaxed).max(1)
}

/// This process's place in an MPI job. It stays on the thread that joined.
///
/// Dropping it waits until all ranks have dropped theirs, and any call that they make meanwhile
/// fails. A rank that panics does not wait, and ends the job: by exiting without finalising, or
/// through `MPI_Abort` if the program has initialised MPI itself.
pub struct Cluster {
    group: ManuallyDrop<Group>,
    /// Present if `join` initialised MPI. Dropping it finalises MPI.
    universe: Option<Universe>,
    cpus: usize,
    /// The simulations built so far.
    simulations: Cell<u64>,
    /// MPI must be finalised by the thread that initialised it.
    on_one_thread: PhantomData<*const ()>,
}

impl Cluster {
    /// Joins all ranks of the job, and waits until each has called this. For some of them only, use
    /// [`join_on`](Self::join_on). A process that `mpirun` did not start is a job of one rank.
    ///
    /// This initialises MPI, and dropping the cluster then finalises it for good. A program that
    /// has initialised MPI itself keeps that duty. Its own messages never mix with xwarp's, but it
    /// must not call MPI from another thread during a call to this module, unless it asked for
    /// `MPI_THREAD_MULTIPLE`.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if the process already has a cluster, if MPI has been finalised, or if
    /// its threading level is below `MPI_THREAD_SERIALIZED`.
    pub fn join() -> Result<Self, Error> {
        Self::join_on(&SimpleCommunicator::world())
    }

    /// As [`join`](Self::join), for the ranks of `communicator`, which keep their numbers in it. The
    /// rest of the job takes no part, and may form other clusters.
    ///
    /// ```no_run
    /// use xwarp::cluster::Cluster;
    /// use xwarp::cluster::mpi::topology::{Color, Communicator};
    /// use xwarp::cluster::mpi::{self, Threading};
    ///
    /// let (universe, _) = mpi::initialize_with_threading(Threading::Serialized).unwrap();
    /// let world = universe.world();
    /// let half = world.split_by_color(Color::with_value(world.rank() % 2)).unwrap();
    /// let cluster = Cluster::join_on(&half)?;
    /// # Ok::<(), xwarp::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for `join`, and [`Error::Invalid`] for an intercommunicator.
    pub fn join_on(communicator: &impl Communicator) -> Result<Self, Error> {
        // Acquire pairs with the stores that give the place back, after their last call into MPI.
        let taken = JOINED.compare_exchange(0, 1, Ordering::Acquire, Ordering::Relaxed);
        if taken.is_err() {
            return Err(Error::Invalid(
                "this process already has a Cluster; use it for all simulations".to_owned(),
            ));
        }
        let universe = start_mpi(communicator);
        let universe = universe.inspect_err(|_| JOINED.store(0, Ordering::Release))?;
        // SAFETY: `start_mpi` has checked the threading level, and `JOINED` admits one link.
        let group = Group::new(unsafe { Link::new(communicator) });
        JOINED.store(group.ranks, Ordering::Relaxed);
        let own_cpus = std::thread::available_parallelism().map_or(usize::MAX, usize::from);
        Ok(Self {
            cpus: group
                .share(&own_cpus)
                .into_iter()
                .fold(own_cpus, usize::min),
            group: ManuallyDrop::new(group),
            universe,
            simulations: Cell::new(0),
            on_one_thread: PhantomData,
        })
    }

    /// This process's number, from 0. Rank 0 gets the outputs and the gathered values.
    pub fn rank(&self) -> usize {
        self.group.rank
    }

    /// The number of processes.
    pub fn ranks(&self) -> usize {
        self.group.ranks
    }

    /// The fewest CPUs that any rank may use. More [threads](crate::Config::threads) than that take
    /// turns, and slow all ranks down. Launchers often bind each rank to one.
    pub fn cpus(&self) -> usize {
        self.cpus
    }

    /// Called on all ranks. Returns the short `value` of each, in rank order: a seed that rank 0 has
    /// read, say, or how each rank's own work has gone.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if another rank makes another call, [`Error::Transfer`], or
    /// [`Error::Panic`] from the value's `serde` code.
    pub fn share<T: Serialize + DeserializeOwned>(&self, value: &T) -> Result<Vec<T>, Error> {
        const WHAT: &str = "a shared value";
        self.group.roll_call(Call::Share)?;
        let own = codec::guard(WHAT, || postcard::to_stdvec(value));
        let all = self.group.share(&self.group.all_ok(own)?);
        let decode = || {
            all.iter()
                .map(|bytes| postcard::from_bytes(bytes))
                .collect()
        };
        self.group.all_ok(codec::guard(WHAT, decode))
    }
}

/// Initialises MPI unless the program has, and checks that workers can use it.
fn start_mpi(communicator: &impl Communicator) -> Result<Option<Universe>, Error> {
    if environment::is_finalized() {
        return Err(Error::Invalid(
            "MPI has been finalised and cannot start again; keep one Cluster for all simulations"
                .to_owned(),
        ));
    }
    let started = mpi::initialize_with_threading(Threading::Serialized);
    match environment::threading_support() {
        level if level < Threading::Serialized => Err(Error::Invalid(format!(
            "MPI runs at the threading level {level:?}, but xwarp needs Serialized (MPI_THREAD_SERIALIZED) or more"
        ))),
        _ if communicator.test_inter() => Err(Error::Invalid(
            "a cluster cannot be formed on an intercommunicator; merge it first".to_owned(),
        )),
        _ => Ok(started.map(|(universe, _)| universe)),
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if std::thread::panicking() || environment::is_finalized() {
            let program_owns_mpi = self.universe.take().map(std::mem::forget).is_none();
            // It would go on to `MPI_Finalize`, and wait there for ranks that wait for this one.
            if program_owns_mpi && !environment::is_finalized() {
                self.group.lock().abort_unless_alone(PANICKED);
            }
            return;
        }
        while self.group.roll_call(Call::Leave).is_err() {}
        // SAFETY: the field is not used again.
        let group = unsafe { ManuallyDrop::take(&mut self.group) };
        let link = group.link.into_inner();
        link.unwrap_or_else(PoisonError::into_inner).close();
        self.universe = None;
        JOINED.store(0, Ordering::Release);
    }
}

impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cluster")
            .field("rank", &self.rank())
            .field("ranks", &self.ranks())
            .finish_non_exhaustive()
    }
}
