//! Inits and drops that are slow enough to be shared out among threads.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};
use std::thread::{self, ThreadId};
use std::time::Duration;

use xwarp::rand::Rng;
use xwarp::{Error, Simulation, StopReason};

use crate::support::ending::Ending;
use crate::support::script::{Call, Script, Spy, event};
use crate::support::sequential;

const LPS: usize = 203;

/// The threads that have taken a slow step.
#[derive(Clone, Default)]
struct Steps(Arc<Mutex<Vec<ThreadId>>>);

impl Steps {
    fn take_one(&self) {
        thread::sleep(Duration::from_micros(100));
        self.0.lock().unwrap().push(thread::current().id());
    }

    /// Asserts that several threads took them, unless there is only one CPU. Returns their number.
    fn were_shared(&self) -> usize {
        let steps = std::mem::take(&mut *self.0.lock().unwrap());
        let has_cpus = thread::available_parallelism().unwrap().get() > 1;
        assert_eq!(HashSet::<_>::from_iter(&steps).len() > 1, has_cpus);
        steps.len()
    }
}

fn slow_inits(steps: &Steps) -> Script {
    let steps = steps.clone();
    Script::new(LPS).init(move |state, cx| {
        steps.take_one();
        state.hash = cx.rng().random();
        (0..cx.me() as u64 % 3).for_each(|output| cx.emit(output));
        cx.send(7 * cx.me() % LPS, 1.0, event("hello").number(state.hash));
    })
}

#[test]
fn inits_on_several_threads_give_what_one_gives() {
    for stops in [false, true] {
        let steps = Steps::default();
        let script = slow_inits(&steps).init(move |_, cx| {
            if stops && cx.me() == LPS - 2 {
                cx.stop();
            }
        });
        let shared = Ending::of(&mut script.clone().simulation(), &sequential());
        assert_eq!(steps.were_shared(), LPS);
        assert_eq!(shared.report().stop_reason == StopReason::Stopped, stops);

        // With a seed for each core, each has one thread.
        let cores = thread::available_parallelism().unwrap().get();
        for mut alone in xwarp::replicate(0..cores, |_| script.clone().simulation()) {
            shared.assert_equals(&Ending::of(&mut alone, &sequential()));
        }
    }
}

#[test]
fn the_fault_is_that_of_the_lowest_lp_and_no_state_is_leaked() {
    let (steps, spy) = (Steps::default(), Spy::new(|_| {}));
    let twin = spy.twin();
    // The last helper meets a fault long before the first does.
    let script = slow_inits(&steps).init(move |state, cx| {
        state.spy = twin.twin();
        assert!(cx.me() < 90, "too high");
    });
    let error = Simulation::new(script, 1).unwrap_err();
    assert!(matches!(error, Error::Fault { lp: 90, .. }), "{error}");
    steps.were_shared();
    assert_eq!(spy.alive(), 1);
}

#[test]
fn slow_states_are_dropped_once_each_on_several_threads() {
    let steps = Steps::default();
    let script = Script::new(LPS).init({
        let steps = steps.clone();
        move |state, _| {
            let steps = steps.clone();
            state.spy = Spy::new(move |call| {
                assert_eq!(call, Call::Drop);
                steps.take_one();
            });
        }
    });
    drop(script.simulation());
    assert_eq!(steps.were_shared(), LPS);
}

#[test]
fn slow_events_are_dropped_once_each_on_several_threads() {
    for has_run in [false, true] {
        let steps = Steps::default();
        let script = Script::new(LPS).init({
            let steps = steps.clone();
            move |_, cx| {
                let steps = steps.clone();
                let spy = Spy::new(move |call| {
                    if call == Call::Drop {
                        steps.take_one();
                    }
                });
                cx.schedule(2.0 + cx.me() as f64, event("late").spy(spy));
            }
        });
        let mut sim = script.simulation();
        if has_run {
            sim.run(&sequential().until(1.0)).unwrap();
        }
        drop(sim);
        assert_eq!(steps.were_shared(), LPS);
    }
}

/// The library's own locals are newer, and so are gone by then.
#[test]
fn a_simulation_may_be_dropped_with_the_locals_of_its_thread() {
    thread_local! {
        static KEPT: std::cell::RefCell<Option<Simulation<Script>>> = const { std::cell::RefCell::new(None) };
    }
    let steps = Steps::default();
    let counted = steps.clone();
    let script = slow_inits(&Steps::default()).init(move |state, _| {
        let steps = counted.clone();
        state.spy = Spy::new(move |_| steps.take_one());
    });
    let keep = move || KEPT.with_borrow_mut(|kept| *kept = Some(script.simulation()));
    thread::spawn(keep).join().unwrap();
    assert_eq!(steps.0.lock().unwrap().len(), LPS);
}
