//! Tests of `units`.

use super::*;

#[test]
fn grains_are_read_in_any_unit() {
    for (text, nanos) in [
        ("0", 0),
        ("0us", 0),
        ("500ns", 500),
        ("0.5us", 500),
        ("2us", 2000),
        ("2 us", 2000),
        ("2\u{b5}s", 2000),
        ("2\u{3bc}s", 2000),
        ("12us", 12_000),
        ("1e3ns", 1000),
        ("1ms", 1_000_000),
    ] {
        assert_eq!(parse_grain(text), Ok(Duration::from_nanos(nanos)), "{text}");
    }
    for text in [
        "", "2", "us", "-1us", "NaN", "NaNus", "infs", "1e99s", "1h", "2xs",
    ] {
        assert!(parse_grain(text).is_err(), "{text}");
    }
}

#[test]
fn bare_numbers_are_seconds() {
    for (text, millis) in [("0.25", 250), ("250ms", 250), ("2m", 120_000)] {
        assert_eq!(parse_seconds(text), Ok(Duration::from_millis(millis)));
    }
    for text in ["-1", "NaN", "inf", "soon"] {
        assert!(parse_seconds(text).is_err(), "{text}");
    }
}

#[test]
fn quantities_are_short() {
    let lengths = [0, 500, 2000, 999_999, 1_254_000_000].map(Duration::from_nanos);
    assert_eq!(
        lengths.map(duration),
        ["0", "500 ns", "2 us", "1 ms", "1.25 s"]
    );
    assert_eq!(
        [7, 1000, 12_003_040].map(count),
        ["7", "1,000", "12,003,040"]
    );
    assert_eq!(rate(876_543.2), "877,000");
    assert_eq!([0.1 + 0.2, 1e-9, 5e300].map(time), ["0.3", "1e-9", "5e300"]);
}
