//! One simulation across the ranks of an MPI job, on the `time-warp` engine.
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
mod transport;

use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::sync::PoisonError;
use std::sync::atomic::{AtomicBool, Ordering};

use mpi::Threading;
use mpi::environment::{self, Universe};

use self::group::{Call, Group};
use self::link::Link;
pub use self::simulation::ClusterSimulation;
use super::Error;

/// Whether this process has a [`Cluster`]. With two, nothing would serialise their calls into MPI.
static JOINED: AtomicBool = AtomicBool::new(false);

/// This process's place in an MPI job. It stays on the thread that joined.
///
/// Dropping it waits until all ranks have dropped theirs, and any call that they make meanwhile
/// fails. A rank that panics does not wait: it exits without finalising, and `mpirun` ends the job.
pub struct Cluster {
    group: ManuallyDrop<Group>,
    /// Present if `join` initialised MPI. Dropping it finalises MPI.
    universe: Option<Universe>,
    /// The simulations built so far.
    simulations: Cell<u64>,
    /// MPI must be finalised by the thread that initialised it.
    on_one_thread: PhantomData<*const ()>,
}

impl Cluster {
    /// Joins all ranks of the job. A process that `mpirun` did not start is a job of one rank.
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
        // Acquire pairs with the stores that give the flag back, after their last call into MPI.
        if JOINED.swap(true, Ordering::Acquire) {
            return Err(Error::Invalid(
                "this process already has a Cluster; use it for all simulations".to_owned(),
            ));
        }
        let universe = start_mpi().inspect_err(|_| JOINED.store(false, Ordering::Release))?;
        // SAFETY: `start_mpi` has checked the threading level, and `JOINED` admits one link.
        let link = unsafe { Link::new() };
        Ok(Self {
            group: ManuallyDrop::new(Group::new(link)),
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
}

/// Initialises MPI unless the program has, and checks that workers can use it.
fn start_mpi() -> Result<Option<Universe>, Error> {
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
        _ => Ok(started.map(|(universe, _)| universe)),
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if std::thread::panicking() || environment::is_finalized() {
            std::mem::forget(self.universe.take());
            return;
        }
        while self.group.roll_call(Call::Leave).is_err() {}
        // SAFETY: the field is not used again.
        let group = unsafe { ManuallyDrop::take(&mut self.group) };
        let link = group.link.into_inner();
        link.unwrap_or_else(PoisonError::into_inner).close();
        self.universe = None;
        JOINED.store(false, Ordering::Release);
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
