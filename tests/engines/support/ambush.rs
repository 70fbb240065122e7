//! Forces an engine to speculate, so that a test can rely on a rollback.
//!
//! LP 0 gets a "trap" at time 10. Its handler does not go on until the engine has run a later event,
//! the *bait*, on another worker. Whatever the trap then sends is a straggler.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use xwarp::{Config, Engine, LpId, Simulation, Time};

use super::ending::Ending;
use super::script::{Script, event};
use super::watchdog::Watchdog;
use super::{has_rtm, on_every_engine, sequential};

/// The events that an ambush adds to a script: the trap, and a tick at each whole time before it.
pub const EVENTS: u64 = 10;
const TRAP_TIME: Time = EVENTS as Time;
const PATIENCE: Duration = Duration::from_secs(60);

/// How far an engine can be made to speculate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Depth {
    /// Not at all, or only in transactions, which no handler can see into.
    None,
    /// By the first event of the victim.
    OneEvent,
    /// All the way to the bait.
    Bait,
}

impl Depth {
    fn of(engine: Engine) -> Self {
        match engine {
            Engine::Undo => Self::OneEvent,
            Engine::ShareEverything | Engine::TimeWarp => Self::Bait,
            Engine::Htm if !has_rtm() => Self::Bait,
            _ => Self::None,
        }
    }
}

/// The bait must lie before time 70 and among the next 50 events, or the engines' bounds on optimism
/// may keep them from it. Under `time-warp` it must not be in the block of LP 0.
#[derive(Clone, Copy)]
pub struct Ambush {
    pub threads: usize,
    /// The LP of the first event after the trap.
    pub victim: LpId,
    pub bait: &'static str,
    /// How many events of that name have to run.
    pub bites: usize,
}

/// For a script of three LPs, of which the second is the victim.
pub fn ambush(bait: &'static str) -> Ambush {
    Ambush {
        threads: 3,
        victim: 1,
        bait,
        bites: 1,
    }
}

/// Three LPs, and a trap that sends the second a "straggler" for time 15.
pub fn straggling() -> Script {
    Script::new(3).on("trap", |_, _, cx| cx.send(1, 5.0, event("straggler")))
}

impl Ambush {
    fn lay(self, script: Script, depth: Depth) -> Simulation<Script> {
        // `time-warp` looks ahead by a multiple of the steps that GVT has taken. Being irreversible,
        // each tick takes one, and the trap waits with all of them behind it.
        let script = (1..EVENTS).fold(script, |script, time| {
            script.at(0, time as Time, event("tick").irreversible())
        });
        let (bites, victim_ran) = (AtomicUsize::new(0), AtomicBool::new(false));
        let script = script.at(0, TRAP_TIME, event("trap").irreversible());
        let script = script.before_each(move |_, event, cx| {
            bites.fetch_add(usize::from(event.name == self.bait), SeqCst);
            victim_ran.fetch_or(cx.me() == self.victim && cx.now() > TRAP_TIME, SeqCst);
            if event.name != "trap" {
                return;
            }
            let started = Instant::now();
            // The pause also gives an engine time to run what it should not.
            thread::sleep(Duration::from_millis(2));
            while match depth {
                Depth::None => false,
                Depth::OneEvent => !victim_ran.load(SeqCst),
                Depth::Bait => bites.load(SeqCst) < self.bites,
            } {
                assert!(started.elapsed() < PATIENCE, "nothing took the bait");
                thread::sleep(Duration::from_micros(200));
            }
        });
        script.simulation()
    }

    /// Calls `test` for every engine, with a simulation that has the trap in it.
    pub fn each(
        self,
        script: impl Fn() -> Script,
        mut test: impl FnMut(Simulation<Script>, Config, Depth),
    ) {
        on_every_engine(&[self.threads], |engine, config| {
            let depth = Depth::of(engine);
            test(self.lay(script(), depth), config, depth);
        });
    }

    /// Asserts that every engine ends as `sequential` does, and has rolled back if it can be made
    /// to. Calls `check` on each ending, and returns that of `sequential`.
    pub fn agreed_and(
        self,
        script: impl Fn() -> Script,
        mut check: impl FnMut(&Ending<Script>, Depth),
    ) -> Ending<Script> {
        let watchdog = Watchdog::new("the reference run");
        let expected = Ending::of(&mut self.lay(script(), Depth::None), &sequential());
        drop(watchdog);
        self.each(script, |mut sim, config, depth| {
            let ending = Ending::of(&mut sim, &config);
            ending.assert_equals(&expected);
            if let Ok(report) = &ending.result {
                assert!(depth == Depth::None || report.rolled_back > 0);
            }
            check(&ending, depth);
        });
        expected
    }

    pub fn agreed(self, script: impl Fn() -> Script) -> Ending<Script> {
        self.agreed_and(script, |_, _| {})
    }
}
