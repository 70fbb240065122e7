//! Simultaneous events run by step, priority, sender and the sender's count.

use xwarp::Time;

use crate::support::ambush::ambush;
use crate::support::ending::agreed;
use crate::support::script::{Script, event};

/// The names of the events of LP 0, in order.
fn order(script: impl Fn() -> Script) -> String {
    let ending = agreed(&[1, 3], Time::INFINITY, || script().simulation());
    ending.states[0].seen.join(" ")
}

#[test]
fn by_priority_then_sender_then_count() {
    let order = order(|| {
        Script::new(3).init(|_, cx| {
            let sends = match cx.me() {
                0 => [("f", i16::MAX), ("e", 1)],
                1 => [("b", 0), ("c", 0)],
                _ => [("d", 0), ("a", i16::MIN)],
            };
            for (name, priority) in sends {
                cx.send(0, 1.0, event(name).priority(priority));
            }
        })
    });
    assert_eq!(order, "a b c d e f");
}

#[test]
fn an_effect_follows_all_events_of_the_step_of_its_cause() {
    // The second delay is lost to rounding.
    for delay in [0.0, 1e-30] {
        let order = order(|| {
            Script::new(2)
                .at(0, 1.0, event("cause"))
                .at(0, 1.0, event("peer").priority(i16::MAX))
                .at(0, Time::next_up(1.0), event("next").priority(i16::MIN))
                .on("cause", move |_, _, cx| {
                    cx.send(0, delay, event("effect").priority(i16::MIN))
                })
        });
        assert_eq!(order, "cause peer effect next");
    }
}

#[test]
fn minus_zero_is_zero() {
    let order = order(|| {
        Script::new(1).at(0, 1.0, event("c")).init(|_, cx| {
            cx.send_at(0, -0.0, event("a"));
            cx.send(0, -0.0, event("b"));
        })
    });
    assert_eq!(order, "a b c");
}

#[test]
fn times_span_all_finite_floats() {
    let order = order(|| {
        let times = [("d", Time::MAX), ("a", 5e-324), ("c", 1e300), ("b", 1.0)];
        let script = times
            .iter()
            .fold(Script::new(2).lookahead(1e308), |script, &(name, time)| {
                script.at(0, time, event(name)).at(1, time, event(name))
            });
        script.on("d", |_, _, cx| cx.send(cx.me(), 1.0, event("e")))
    });
    assert_eq!(order, "a b c d e");
}

#[test]
fn a_straggler_may_precede_by_priority_alone() {
    let ending = ambush("later").agreed(|| {
        Script::new(3)
            .at(1, 20.0, event("later").priority(1))
            .at(1, 20.0, event("last").priority(3))
            .on("trap", |_, _, cx| {
                cx.send_at(1, 20.0, event("between").priority(2));
                cx.send_at(1, 20.0, event("first").priority(-1));
            })
    });
    assert_eq!(ending.states[1].seen, ["first", "later", "between", "last"]);
}
