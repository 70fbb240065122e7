//! Forces a rollback and an annihilation across ranks, whatever the schedule.
//!
//! Each rank has one LP, and all happens at time 0. LP 0 holds back a straggler until LP 1 has run
//! past it and sent a wrong event to a third LP, which has run it. With two ranks the wrong event
//! goes to LP 0.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use xwarp::cluster::{Cluster, ClusterSimulation};
use xwarp::{Config, Context, Model};

struct Race {
    lps: usize,
    /// A file that appears once the wrong event has got as far as it can.
    sign: PathBuf,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Event {
    Dawdle,
    Straggler,
    Hurry(u8),
    Wrong,
}

impl Race {
    fn victim(&self) -> usize {
        2 % self.lps
    }
}

impl Model for Race {
    type State = Vec<Event>;
    type Event = Event;
    type Output = Event;

    fn lp_count(&self) -> usize {
        self.lps
    }

    fn init(&self, cx: &mut Context<'_, Self>) -> Vec<Event> {
        match cx.me() {
            0 => cx.send(0, 0.0, Event::Dawdle),
            1 => cx.send(1, 0.0, Event::Hurry(0)),
            _ => {}
        }
        Vec::new()
    }

    fn handle(&self, seen: &mut Vec<Event>, &event: &Event, cx: &mut Context<'_, Self>) {
        seen.push(event);
        cx.emit(event);
        match event {
            Event::Dawdle => {
                let started = Instant::now();
                while !self.sign.exists() {
                    assert!(started.elapsed().as_secs() < 30, "nobody speculated");
                    std::thread::sleep(Duration::from_millis(1));
                }
                cx.send(1, 0.0, Event::Straggler);
            }
            Event::Hurry(step @ 0..2) => cx.send(1, 0.0, Event::Hurry(step + 1)),
            Event::Hurry(_) if !seen.contains(&Event::Straggler) => {
                cx.send(self.victim(), 0.0, Event::Wrong);
                if self.victim() == 0 {
                    std::fs::write(&self.sign, "").unwrap();
                }
            }
            Event::Wrong => std::fs::write(&self.sign, "").unwrap(),
            Event::Hurry(_) | Event::Straggler => {}
        }
    }
}

pub fn check(cluster: &Cluster, threads: usize, scratch: &Path) {
    use Event::{Dawdle, Hurry, Straggler};

    let model = Race {
        lps: cluster.ranks(),
        sign: scratch.join(format!("sign-{threads}")),
    };
    let victim = model.victim();
    let mut sim = ClusterSimulation::new(cluster, model, 0).unwrap();
    let mut outputs = Vec::new();
    let config = Config::new().threads(threads);
    let report = sim
        .run_with(&config, |_, _, event| outputs.push(event))
        .unwrap();

    assert_eq!(report.committed, 5);
    let of_rank = |rank| report.workers.chunks(threads).nth(rank).unwrap().iter();
    assert!(of_rank(1).any(|worker| worker.rolled_back >= 2));
    assert!(of_rank(victim).any(|worker| worker.annihilated >= 1));
    assert!(victim == 0 || of_rank(victim).any(|worker| worker.rolled_back >= 1));
    if let Some(states) = sim.gather(|_, seen| seen.clone()).unwrap() {
        let order = [Dawdle, Hurry(0), Straggler, Hurry(1), Hurry(2)];
        assert_eq!(states.concat(), order);
        assert_eq!(outputs, order);
    }
}
