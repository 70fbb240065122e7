//! Quantities as people type and read them.

use std::time::Duration;

use xwarp::{Time, limits};

/// Each unit with its length in seconds, from the longest.
const UNITS: [(&str, f64); 6] = [
    ("h", 3600.0),
    ("min", 60.0),
    ("s", 1.0),
    ("ms", 1e-3),
    ("us", 1e-6),
    ("ns", 1e-9),
];

/// An event cannot be interrupted, so a longer one would look like a hang.
const LONGEST_GRAIN: Duration = Duration::from_secs(10);

/// Reads a number with one of the [`UNITS`].
fn parse_duration(text: &str) -> Option<Duration> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = match &text[number.len()..] {
        // The micro sign and the Greek letter.
        "\u{b5}s" | "\u{3bc}s" => "us",
        "m" => "min",
        other => other,
    };
    let (_, seconds) = UNITS.iter().find(|(name, _)| *name == unit)?;
    Duration::try_from_secs_f64(number.trim().parse::<f64>().ok()? * seconds).ok()
}

/// Reads the length of an event. Only zero may go without a unit.
pub fn parse_grain(text: &str) -> Result<Duration, String> {
    let zero = (text.parse() == Ok(0.0)).then_some(Duration::ZERO);
    match zero.or_else(|| parse_duration(text)) {
        Some(grain) if grain <= LONGEST_GRAIN => Ok(grain),
        Some(_) => Err(format!("the limit is {}", duration(LONGEST_GRAIN))),
        None => Err("expected 0, or a length with a unit, such as 500ns, 2us or 1ms".into()),
    }
}

/// Reads a length of real time. A bare number counts seconds.
pub fn parse_seconds(text: &str) -> Result<Duration, String> {
    parse_duration(text)
        .or_else(|| Duration::try_from_secs_f64(text.parse().ok()?).ok())
        .ok_or_else(|| "expected seconds, 0 or more, or a length such as 500ms or 5min".into())
}

/// Reads the real time between two repeats of something.
pub fn parse_period(text: &str) -> Result<Duration, String> {
    let period = parse_seconds(text).ok().filter(|period| !period.is_zero());
    period.ok_or_else(|| "expected seconds above 0, or a length such as 500ms or 5min".into())
}

/// Reads a point in simulated time.
pub fn parse_time(text: &str) -> Result<Time, String> {
    text.parse()
        .ok()
        .filter(|time| *time >= 0.0)
        .map(Time::abs)
        .ok_or_else(|| "expected a time of 0 or more, or inf".into())
}

pub fn parse_threads(text: &str) -> Result<usize, String> {
    text.parse()
        .ok()
        .filter(|threads| (1..=limits::MAX_THREADS).contains(threads))
        .ok_or_else(|| format!("expected 1 to the limit of {}", limits::MAX_THREADS))
}

/// `value` rounded to this many significant digits.
pub fn round(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}

/// At most this many significant digits, with an exponent only at the extremes.
pub fn number(value: f64, digits: usize) -> String {
    match round(value, digits) {
        value if value == 0.0 || (1e-5..1e12).contains(&value) => value.to_string(),
        value => format!("{value:e}"),
    }
}

/// A point or a delay in simulated time.
pub fn time(time: Time) -> String {
    number(time, 9)
}

/// Such as `2 us` or `1.25 s`.
pub fn duration(length: Duration) -> String {
    let seconds = round(length.as_secs_f64(), 3);
    match UNITS.iter().find(|(_, unit)| seconds >= *unit) {
        Some((name, unit)) => format!("{} {name}", number(seconds / unit, 3)),
        None => "0".into(),
    }
}

/// Such as `1,024,000`.
pub fn count(count: u64) -> String {
    match count {
        ..1000 => count.to_string(),
        _ => format!("{},{:03}", self::count(count / 1000), count % 1000),
    }
}

/// Such as `1 thread` or `2,048 LPs`.
pub fn counted(number: usize, noun: &str) -> String {
    let plural = if number == 1 { "" } else { "s" };
    format!("{} {noun}{plural}", count(number as u64))
}

/// Events per second, to three digits.
pub fn rate(per_second: f64) -> String {
    count(round(per_second, 3) as u64)
}

/// A share from 0 to 1, such as `99.5%`.
pub fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

/// A digest as 16 hexadecimal digits.
pub fn digest(digest: u64) -> String {
    format!("{digest:016x}")
}

#[cfg(test)]
mod tests;
