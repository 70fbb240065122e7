//! The checks name the first value that encoding would refuse or change.

use std::time::Duration;

use xwarp::models::{Phold, PholdParams};
use xwarp::{Cause, Error, Report, Simulation};

use crate::brittle::{FLAWS, Place, brittle, with_skipped_fields};
use crate::until;

#[track_caller]
fn assert_names(result: Result<Report, Error>, at: f64, words: [&str; 2]) {
    let Err(Error::Fault {
        lp: 4999,
        time,
        cause: Cause::Encoding(text),
        ..
    }) = result
    else {
        panic!("{words:?}: {result:?}");
    };
    assert!(
        time == at && words.iter().all(|word| text.contains(word)),
        "{time}: {text}"
    );
}

#[test]
fn each_check_finds_every_flaw_in_what_it_covers() {
    let config = until(1.5);
    for (flaw, &(_, why)) in FLAWS.iter().enumerate() {
        let for_snapshots = |place| brittle(flaw, place).check_encoding(&config);
        assert_names(for_snapshots(Place::State), 1.0, ["its state", why]);
        assert_names(for_snapshots(Place::Event), 1.0, ["an event", why]);
        for_snapshots(Place::Output).unwrap();

        let for_ranks = |place| brittle(flaw, place).check_transfer(&config);
        assert_names(for_ranks(Place::Event), 1.0, ["an event", why]);
        assert_names(for_ranks(Place::Output), 1.0, ["an output", why]);
        for_ranks(Place::State).unwrap();
    }
}

#[test]
fn what_was_made_before_the_check_is_covered() {
    for (place, at, what) in [
        (Place::State, 0.0, "its state"),
        (Place::Event, 2.0, "an event"),
    ] {
        let mut sim = brittle(FLAWS.len() - 1, place);
        sim.run(&until(1.5)).unwrap();
        assert_names(sim.check_encoding(&until(1.5)), at, [what, "skip"]);
    }
}

#[test]
fn so_are_the_fields_of_the_model() {
    let check = |more_lps, haste| {
        let mut sim = with_skipped_fields(0, Place::Output, more_lps, haste);
        sim.check_encoding(&until(1.5)).unwrap_err().to_string()
    };
    assert!(check(1, 0.0).contains("number of LPs"));
    assert!(check(0, 0.5).contains("the model as a snapshot would restore it"));
}

#[test]
fn a_sound_model_passes_with_its_usual_result() {
    let mut params = PholdParams::default();
    (params.lps, params.state_bytes, params.grain) = (16, 64, Duration::ZERO);
    let start = || Simulation::new(Phold::new(params.clone()).unwrap(), 5).unwrap();
    let (mut plain, mut checked) = (start(), start());
    plain.run(&until(20.0)).unwrap();
    checked.check_encoding(&until(10.0)).unwrap();
    checked.check_transfer(&until(20.0)).unwrap();
    assert!(checked.committed() > 0 && checked.states().eq(plain.states()));
}
