//! What states and events own on the heap is not hoarded, and running out of it is an error.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use xwarp::{Config, Engine};

use crate::support::script::{Call, Script, Spy, event};
use crate::support::watchdog::Watchdog;
use crate::support::work;

#[test]
fn one_huge_state_among_small_ones_is_seldom_saved() {
    const BEATS: usize = 3000;
    for engine in [Engine::TimeWarp, Engine::ShareEverything] {
        let _watchdog = Watchdog::new(engine.to_string());
        let saves = Arc::new(AtomicUsize::new(0));
        let counter = saves.clone();
        let huge = Spy::new(move |call| {
            if call == Call::Clone {
                counter.fetch_add(1, Relaxed);
                work(5000);
            }
        });
        let script = Script::new(14).beats(BEATS as u64).init(move |state, cx| {
            if cx.me() == 5 {
                state.spy = huge.twin();
            }
        });
        let config = Config::new().engine(engine).threads(2);
        script.simulation().run(&config).unwrap();
        let saves = saves.load(Relaxed);
        assert!(saves < BEATS / 10, "{saves}");
        assert!(saves > 0 || engine != Engine::TimeWarp);
    }
}

#[test]
fn share_everything_drops_committed_events_soon() {
    let (census, most) = (Spy::new(|_| {}), Arc::new(AtomicUsize::new(0)));
    let peak = most.clone();
    let script =
        Script::new(1)
            .at(0, 0.0, event("pass").spy(census))
            .on("pass", move |_, pass, cx| {
                peak.fetch_max(pass.spy.alive(), Relaxed);
                cx.send(0, 1.0, pass.clone());
            });
    let config = Config::new().engine(Engine::ShareEverything).threads(1);
    script.simulation().run(&config.until(20_000.0)).unwrap();
    let most = most.load(Relaxed);
    assert!((1..300).contains(&most), "{most}");
}

#[cfg(target_os = "linux")]
mod under_a_limit {
    use xwarp::{Error, Simulation};

    use crate::support::child::passes_quietly;
    use crate::support::script::Script;
    use crate::support::{on_every_engine, sequential, work};

    /// Runs `body` in a process that may grow by 1,500 MiB, under `ulimit -v` or `ulimit -d`.
    fn confined(test: &str, flag: &str, body: impl FnOnce()) {
        passes_quietly(&format!("memory::under_a_limit::{test}"), &[], || {
            let (resource, label) = match flag {
                "-v" => (libc::RLIMIT_AS, "VmSize:"),
                _ => (libc::RLIMIT_DATA, "VmData:"),
            };
            let status = std::fs::read_to_string("/proc/self/status").unwrap();
            let (_, size) = status.split_once(label).unwrap();
            let kibibytes: libc::rlim_t = size.split_whitespace().next().unwrap().parse().unwrap();
            let bytes = (kibibytes << 10) + (1500 << 20);
            let limit = libc::rlimit {
                rlim_cur: bytes,
                rlim_max: bytes,
            };
            // SAFETY: the pointer is to a valid `rlimit`.
            assert_eq!(unsafe { libc::setrlimit(resource, &limit) }, 0);
            body();
        });
    }

    /// Neither the events nor the states are many, but each event leaves a megabyte behind.
    fn hoarder() -> Simulation<Script> {
        let hoard = std::sync::Mutex::new(Vec::new());
        let script = Script::new(1).beats(1 << 20).on("beat", move |_, _, _| {
            work(500);
            hoard
                .lock()
                .unwrap()
                .push(Vec::<u8>::with_capacity(1 << 20));
        });
        script.simulation()
    }

    #[test]
    fn filling_memory_ends_with_an_error() {
        confined("filling_memory_ends_with_an_error", "-v", || {
            on_every_engine(&[2], |_, config| {
                let error = hoarder().run(&config).unwrap_err();
                assert!(matches!(error, Error::OutOfMemory { .. }), "{error}");
            });
        });
    }

    #[test]
    fn so_does_filling_it_in_short_runs() {
        confined("so_does_filling_it_in_short_runs", "-d", || {
            let mut sim = hoarder();
            let mut runs = (1..1000).map(|run| sim.run(&sequential().until(f64::from(4 * run))));
            let error = runs.find_map(Result::err).unwrap();
            assert!(matches!(error, Error::OutOfMemory { .. }), "{error}");
        });
    }
}
