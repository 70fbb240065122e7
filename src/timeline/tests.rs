//! Tests of the timeline, on made-up runs.

use std::time::Duration;

use serde_json::Value;

use super::entries::{Activity, Marks, Track};
use super::series::CAPACITY;
use super::*;

fn written(timeline: &Timeline) -> (usize, Vec<Value>) {
    let mut bytes = Vec::new();
    timeline.write(&mut bytes).unwrap();
    let mut json: Value = serde_json::from_slice(&bytes).unwrap();
    let events = std::mem::take(json["traceEvents"].as_array_mut().unwrap());
    (bytes.len(), events)
}

fn sum(events: &[Value], arg: &str) -> u64 {
    let values = events.iter().map(|event| event["args"][arg].as_u64());
    values.flatten().sum()
}

#[test]
fn a_long_run_keeps_its_sums_and_its_long_waits() {
    let timeline = Timeline::new();
    {
        let _run = run(Some(&timeline));
        let _worker = current().worker(0);
        let mut now = Instant::now();
        for step in 0..100_000 {
            let wait = Duration::from_micros(if step == 7 { 5000 } else { 1 });
            waited(now, now + wait);
            now += wait + Duration::from_micros(3);
            rolled_back(2);
        }
        moved(5);
    }
    let (_, events) = written(&timeline);
    assert!(events.len() < 2 * CAPACITY);
    let sums = ["waits", "waiting_ns", "events", "lps"].map(|arg| sum(&events, arg));
    assert_eq!(sums, [100_000, 104_999_000, 200_000, 5]);
    let long = events.iter().find(|event| event["dur"] == 5000.0).unwrap();
    assert_eq!(long["name"], "waiting");
}

#[test]
fn the_file_is_bounded_however_many_workers_there_are() {
    const DAY: u64 = 86_400_000_000_000;
    let mut track = Track::default();
    for day in 0..300 {
        let (start, end) = (day * DAY, (day + 1) * DAY);
        let activity = Activity {
            running: DAY / 2,
            waiting: DAY / 2,
            waits: DAY / 100,
        };
        track.activity.push(start, end, activity);
        track.moves.push(end, end, Marks { times: 1, items: 1 });
    }
    let timeline = Timeline::new();
    timeline.open().lanes.push(Lane {
        tracks: vec![track; 1024],
        ..Lane::default()
    });
    let (bytes, events) = written(&timeline);
    assert!(bytes < 10_000_000, "{bytes}");
    assert_eq!(sum(&events, "lps"), 300 * 1024);
}

#[test]
fn a_run_inside_another_records_nothing_for_it() {
    let timeline = Timeline::new();
    {
        let _run = run(Some(&timeline));
        let _worker = current().worker(0);
        {
            let _inner = run(None);
            rolled_back(1);
        }
        rolled_back(2);
    }
    rolled_back(4);
    assert_eq!(sum(&written(&timeline).1, "events"), 2);
}
