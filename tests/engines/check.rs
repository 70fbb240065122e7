//! The check mode names the first event that depends on more than its arguments.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use xwarp::rand::RngCore;
use xwarp::{Cause, Config, Error};

use crate::support::ending::Ending;
use crate::support::random::Shape;
use crate::support::script::{Cx, Script, State, event};
use crate::support::sequential;
use crate::support::watchdog::Watchdog;

#[test]
fn a_sound_model_passes_and_gives_its_usual_result() {
    let _watchdog = Watchdog::new("the check");
    let shape = Shape::rich(8, 5000);
    let (mut plain, mut checked) = (shape.simulation(1), shape.simulation(1));
    let expected = Ending::of(&mut plain, &sequential());
    let report = checked.check(&Config::new()).unwrap();
    assert_eq!(report.committed, expected.report().committed);
    assert_eq!(report.least_delay, expected.report().least_delay);
    assert!(checked.states().eq(plain.states()));
    let side_effects = [plain, checked].map(|sim| sim.model().side_effects.load(Relaxed));
    assert_eq!(side_effects[0], side_effects[1]);
}

#[test]
fn whatever_a_global_counter_changes_is_found() {
    type Deed = fn(&mut State, &mut Cx<'_>);
    let deeds: [(Deed, &str); 7] = [
        (|state, _| state.hash = 0, "state"),
        (|_, cx| cx.send(0, 1.0, event("extra")), "sent"),
        (|_, cx| _ = cx.rng().next_u64(), "random numbers"),
        (|state, cx| cx.cancel(state.timer.unwrap()), "cancelled"),
        (|_, cx| cx.emit(1), "output"),
        (|_, cx| cx.stop(), "stop"),
        (|_, _| panic!("now and then"), "failed"),
    ];
    for (deed, word) in deeds {
        // The deed is in the first or in the second run of the event.
        for parity in 0..2 {
            let _watchdog = Watchdog::new(word);
            let counter = AtomicU64::new(0);
            let script = Script::new(2)
                .beats(9)
                .at(1, 4.5, event("odd"))
                .at(1, 6.5, event("odd"));
            let script = script.on("odd", move |state, _, cx| {
                if counter.fetch_add(1, Relaxed) % 2 == parity {
                    deed(state, cx);
                }
            });
            let error = script.simulation().check(&Config::new()).unwrap_err();
            assert!(
                matches!(
                    &error,
                    Error::Fault { lp: 1, time: 4.5, cause: Cause::Nondeterministic(what), .. }
                        if what.contains(word)
                ),
                "{error}"
            );
        }
    }
}

#[test]
fn an_ordinary_fault_is_reported_as_such() {
    let _watchdog = Watchdog::new("the check");
    let script = || {
        Script::new(2)
            .beats(9)
            .on("beat", |_, beat, _| assert!(beat.number < 5))
    };
    assert_eq!(
        script().simulation().check(&Config::new()).unwrap_err(),
        script().simulation().run(&sequential()).unwrap_err()
    );
}
