//! How fast bulk data passes between two ranks, against plain MPI with the same encoding.
//!
//! ```sh
//! cargo bench --features mpi --bench transfer --no-run
//! mpirun -np 2 target/release/deps/transfer-HASH
//! ```

use std::time::{Duration, Instant};

use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};
use xwarp::cluster::{Cluster, ClusterSimulation};
use xwarp::{Config, Context, Model};

const MIB: usize = 1 << 20;
const TOTAL_MIB: usize = 64;
const PAIRS: usize = 5;

/// Two LPs pass a text to and fro, once in each unit of time. Text is the type that encodes
/// fastest, and so hides least.
struct Rally(usize);

impl Model for Rally {
    type State = ();
    type Event = String;
    type Output = ();

    fn lp_count(&self) -> usize {
        2
    }

    fn lookahead(&self) -> f64 {
        1.0
    }

    fn init(&self, cx: &mut Context<'_, Self>) {
        if cx.me() == 0 {
            cx.schedule(0.0, "x".repeat(self.0));
        }
    }

    fn handle(&self, _: &mut (), text: &String, cx: &mut Context<'_, Self>) {
        cx.send(1 - cx.me(), 1.0, text.clone());
    }
}

fn main() {
    let cluster = Cluster::join().unwrap();
    if cluster.ranks() != 2 {
        return println!("skipped: start it with mpirun -np 2");
    }
    let world = mpi::topology::SimpleCommunicator::world();
    let (rank, other) = (cluster.rank(), world.process_at_rank(1 - world.rank()));
    let pass = |from: usize, text: &mut String| {
        if rank == from {
            // The model, too, has to make the value that it sends.
            other.send(&postcard::to_stdvec(&text.clone()).unwrap()[..]);
        } else {
            *text = postcard::from_bytes(&other.receive_vec().0).unwrap();
        }
    };
    let time = |work: &mut dyn FnMut()| {
        world.barrier();
        let started = Instant::now();
        work();
        world.barrier();
        started.elapsed()
    };
    let compare = |name: &str, plain: &mut dyn FnMut(), xwarp: &mut dyn FnMut()| {
        let mut pairs: Vec<_> = (0..PAIRS).map(|_| (time(xwarp), time(plain))).collect();
        let ratio = |&(xwarp, plain): &(Duration, Duration)| xwarp.div_duration_f64(plain);
        pairs.sort_by(|a, b| ratio(a).total_cmp(&ratio(b)));
        let median = pairs[PAIRS / 2];
        if rank == 0 {
            let (xwarp, plain) = median;
            println!(
                "{name}: {xwarp:.0?} against {plain:.0?}, {:.2}x",
                ratio(&median)
            );
        }
    };

    let text = "x".repeat(TOTAL_MIB * MIB * rank);
    let mut twin = text.clone();
    let sim = ClusterSimulation::new(&cluster, Rally(0), 0).unwrap();
    compare(
        "gather 64 MiB",
        &mut || {
            pass(1, &mut twin);
            twin.truncate(text.len());
        },
        &mut || drop(sim.gather(|_, _| text.clone()).unwrap()),
    );
    for mib in [1, 16] {
        let (mut text, hops) = ("x".repeat(mib * MIB), TOTAL_MIB / mib);
        let mut sim = ClusterSimulation::new(&cluster, Rally(mib * MIB), 0).unwrap();
        compare(
            &format!("{hops} events of {mib} MiB"),
            &mut || (0..hops).for_each(|hop| pass(hop % 2, &mut text)),
            &mut || {
                let config = Config::new().until((sim.committed() + hops as u64) as f64);
                sim.run(&config).unwrap();
            },
        );
    }
}
