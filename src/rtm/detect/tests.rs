//! Tests of `detect`.

use super::Status::*;
use super::*;

/// The bits, from the highest: advertised, forced to abort, built with TSX, committed.
fn facts(bits: u8) -> Facts {
    Facts {
        advertised: bits & 0b1000 != 0,
        forced_to_abort: bits & 0b0100 != 0,
        built_with_tsx: bits & 0b0010 != 0,
        committed: bits & 0b0001 != 0,
        ..Facts::default()
    }
}

#[test]
fn every_set_of_facts_has_its_status() {
    for bits in 0..16 {
        let expected = match bits {
            0b0000 | 0b0001 => Absent,
            0b0010..=0b0111 => SwitchedOff,
            0b1001 | 0b1011 => Working,
            _ => AlwaysAborts,
        };
        assert_eq!(decide(None, || facts(bits)), expected, "{bits:04b}");
    }
}

#[test]
fn off_leaves_the_hardware_alone() {
    for setting in ["off", "OFF"] {
        assert_eq!(decide(Some(setting), || unreachable!()), Disabled);
    }
}

#[test]
fn other_settings_change_nothing() {
    for setting in ["", "on"] {
        assert_eq!(decide(Some(setting), || facts(0b1011)), Working);
        assert_eq!(decide(Some(setting), || facts(0b0000)), Absent);
    }
}

#[test]
fn tsx_on_is_advised_only_where_it_can_work() {
    let advises_it = |facts: Facts| SwitchedOff.advice_given(|| facts).starts_with("Boot Linux");
    assert!(advises_it(facts(0b0010)));
    assert!(!advises_it(facts(0b0110)));
    assert!(!advises_it(Facts {
        lacks_tsx_ctrl: true,
        ..facts(0b0010)
    }));
}

#[test]
fn errata_bring_a_warning_and_no_refusal() {
    let flawed = || Facts {
        errata: true,
        ..facts(0b1011)
    };
    assert_eq!(decide(None, flawed), Working);
    assert!(Working.advice_given(flawed).contains("errata"));
    assert!(!Working.advice_given(|| facts(0b1011)).contains("errata"));
}

#[test]
fn names_are_stable() {
    assert_eq!(
        [Working, Absent, SwitchedOff, AlwaysAborts, Disabled].map(Status::name),
        [
            "working",
            "absent",
            "switched_off",
            "always_aborts",
            "disabled"
        ]
    );
}

#[test]
fn the_cpu_has_a_name() {
    assert!(!cpu_name().is_empty());
}
