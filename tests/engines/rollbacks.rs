//! Speculation that has to be undone leaves no trace. Every rollback here is forced.

use xwarp::Time;

use crate::support::ambush::{self, Ambush, Depth, ambush, straggling};
use crate::support::ending::totals;
use crate::support::script::{Call, Script, Spy, event};
use crate::support::work;

#[test]
fn a_straggler_rolls_its_lp_back() {
    for lookahead in [0.0, 1.0] {
        let script = || {
            let later = (0..5).fold(straggling(), |script, index| {
                script.at(1, 20.0 + Time::from(index), event("later"))
            });
            later.lookahead(lookahead)
        };
        let ambush = Ambush {
            bites: 5,
            ..ambush("later")
        };
        let ending = ambush.agreed_and(script, |ending, depth| {
            let totals = totals(ending.report());
            assert!(depth < Depth::OneEvent || totals.rollbacks > 0);
            assert!(depth < Depth::Bait || totals.rolled_back >= 5);
        });
        assert_eq!(ending.states[1].seen[..2], ["straggler", "later"]);
        assert_eq!(ending.report().committed, ambush::EVENTS + 6);
    }
}

#[test]
fn a_straggler_may_precede_by_the_tie_break_alone() {
    let ending = ambush("later").agreed(|| straggling().at(1, 15.0, event("later")));
    assert_eq!(ending.states[1].seen, ["straggler", "later"]);
}

#[test]
fn the_random_stream_is_rolled_back() {
    ambush("later").agreed(|| {
        straggling()
            .at(1, 20.0, event("later"))
            .before_each(|state, _, cx| {
                state.hash ^= xwarp::rand::RngCore::next_u64(cx.rng());
            })
    });
}

#[test]
fn all_that_follows_from_an_undone_event_is_annihilated() {
    const HOPS: u64 = 20;
    // The hops stay on one LP, or go to and fro between two workers.
    for (lps, delay) in [([1, 1], 1.0), ([1, 2], 1.0), ([1, 2], 0.0)] {
        let script = || {
            straggling()
                .at(1, 20.0, event("root"))
                .on("root", move |state, _, cx| {
                    if !state.saw("straggler") {
                        cx.send(lps[1], delay, event("hop").number(1));
                    }
                })
                .on("hop", move |_, hop, cx| {
                    let number = hop.number + 1;
                    let name = if number < HOPS { "hop" } else { "last" };
                    cx.emit(number);
                    cx.send(lps[number as usize % 2], delay, event(name).number(number));
                })
        };
        let ending = ambush("last").agreed_and(script, |ending, depth| {
            let totals = totals(ending.report());
            assert!(
                depth < Depth::Bait || totals.annihilated >= HOPS,
                "{totals:?}"
            );
            assert!(
                depth < Depth::Bait || totals.rolled_back > HOPS,
                "{totals:?}"
            );
        });
        assert_eq!(ending.states[1].seen, ["straggler", "root"]);
        assert!(ending.states[2].seen.is_empty() && ending.outputs.is_empty());
        assert_eq!(ending.report().end_time, 20.0);
    }
}

#[test]
fn an_annihilation_rolls_back_the_sound_events_after_it() {
    let ending = ambush("wrong").agreed(|| {
        straggling()
            .at(1, 20.0, event("root"))
            .at(2, 22.0, event("before"))
            .at(2, 30.0, event("after"))
            .on("root", |state, _, cx| {
                if !state.saw("straggler") {
                    cx.send(2, 5.0, event("stray"));
                }
            })
            .on("after", |state, _, cx| {
                let name = if state.saw("stray") { "wrong" } else { "right" };
                cx.send(1, 1.0, event(name));
            })
    });
    assert_eq!(ending.states[1].seen, ["straggler", "root", "right"]);
    assert_eq!(ending.states[2].seen, ["before", "after"]);
}

/// The straggler sends nothing, so both executions of the root send under one key.
#[test]
fn another_event_may_be_sent_under_the_same_key() {
    for (wrong_lp, right_lp) in [(2, 2), (1, 1), (1, 2), (2, 1), (2, 0)] {
        let ending = ambush("wrong").agreed(|| {
            straggling()
                .at(1, 20.0, event("root"))
                .on("root", move |state, _, cx| match state.saw("straggler") {
                    true => cx.send(right_lp, 5.0, event("right")),
                    false => cx.send(wrong_lp, 5.0, event("wrong")),
                })
                .on("wrong", |_, _, cx| cx.emit(0))
                .on("right", |_, _, cx| cx.emit(1))
        });
        assert_eq!(ending.outputs, [(25.0, right_lp, 1)]);
    }
}

/// A state that is slow to clone is saved seldom. A worker saves before each of its first few
/// events, and there are too many victims for those to be all the places that stragglers hit.
#[test]
fn coasting_forward_sends_and_emits_nothing() {
    const VICTIMS: std::ops::Range<usize> = 8..16;
    let script = || {
        Script::new(VICTIMS.end)
            .init(|state, cx| {
                if VICTIMS.contains(&cx.me()) {
                    state.spy = Spy::new(|call| work(if call == Call::Clone { 500 } else { 0 }));
                    for time in 20..25 {
                        cx.send(cx.me(), time.into(), event("early"));
                    }
                    cx.send(cx.me(), 26.0, event("late"));
                }
            })
            .on("early", |state, _, cx| {
                cx.emit(state.hash);
                cx.send(1, 20.0, event("echo"));
            })
            .on("trap", |_, _, cx| {
                VICTIMS.for_each(|lp| cx.send_at(lp, 25.0, event("straggler")));
                cx.send_at(VICTIMS.start, 15.0, event("straggler"));
            })
    };
    let ambush = Ambush {
        threads: 2,
        victim: VICTIMS.start,
        bait: "late",
        bites: VICTIMS.len(),
    };
    let ending = ambush.agreed_and(script, |ending, depth| {
        assert!(depth < Depth::Bait || ending.report().coasted > 0);
    });
    assert_eq!((ending.states[1].count, ending.outputs.len()), (40, 40));
}

#[test]
fn the_least_delay_ignores_undone_sends() {
    let ending = ambush("wrong").agreed(|| {
        straggling()
            .at(1, 20.0, event("root"))
            .on("root", |state, _, cx| match state.saw("straggler") {
                true => cx.send(2, 2.0, event("right")),
                false => cx.send(2, 0.25, event("wrong")),
            })
    });
    assert_eq!(ending.report().least_delay, Some(2.0));
}

/// A worker that has seen a short delay need not report a longer one, unless the first is undone.
#[test]
fn an_undone_short_delay_does_not_hide_a_longer_one() {
    let ending = ambush("sound").agreed(|| {
        straggling()
            .at(1, 20.0, event("root"))
            .on("root", |state, _, cx| {
                if !state.saw("straggler") {
                    cx.send(0, 0.25, event("wrong"));
                }
            })
            .at(2, 30.0, event("sound"))
            .on("sound", |_, _, cx| cx.send(0, 1.0, event("right")))
    });
    assert_eq!(ending.report().least_delay, Some(1.0));
}
