use std::thread::{self, ThreadId};
use std::time::Instant;

use super::team::LONGEST_IDLE;
use super::*;

const STACK: usize = 1 << 20;

/// Pools that share their threads with each other, and with no other test.
fn pools<const N: usize>() -> ([Pool; N], Arc<Idle>) {
    let idle = Arc::<Idle>::default();
    let pool = |_| {
        let (idle, held) = (Some(idle.clone()), None);
        Pool(Mutex::new(Loan { idle, held }))
    };
    (std::array::from_fn(pool), idle)
}

/// The threads that ran a task, by worker number.
fn threads_of(pool: &Pool, count: usize) -> Vec<ThreadId> {
    let seen = Mutex::new(Vec::new());
    let task = |index| seen.lock().unwrap().push((index, thread::current().id()));
    pool.run(count, STACK, &task, &mut |_| {}).unwrap();
    let mut seen = seen.into_inner().unwrap();
    seen.sort_by_key(|&(index, _)| index);
    assert!(seen.iter().map(|&(index, _)| index).eq(0..count));
    seen.into_iter().map(|(_, id)| id).collect()
}

#[test]
fn each_wanted_worker_runs_each_task_once() {
    let pool = Pool::default();
    for count in [2, 5, 1, 30, 3, 5, 4, 41].into_iter().cycle().take(300) {
        assert_eq!(threads_of(&pool, count).len(), count);
    }
}

#[test]
fn threads_are_shared_end_when_idle_and_start_again() {
    let ([one, other], idle) = pools();
    let first = threads_of(&one, 3);
    assert_eq!(threads_of(&other, 2), first[..2]);
    let deadline = Instant::now() + 60 * LONGEST_IDLE;
    while lock(&idle)[0].alive() > 0 {
        assert!(Instant::now() < deadline, "an idle worker never ended");
        thread::sleep(LONGEST_IDLE / 20);
    }
    assert!(threads_of(&one, 3).iter().all(|id| !first.contains(id)));
}

#[test]
fn held_threads_are_nobody_elses_until_they_are_released() {
    let ([one, other], idle) = pools();
    one.hold::<crate::models::Phold>(2).unwrap();
    let held = threads_of(&one, 2);
    assert!(threads_of(&other, 2).iter().all(|id| !held.contains(id)));
    assert_eq!(threads_of(&one, 2), held);
    one.release();
    assert_eq!((threads_of(&other, 2), lock(&idle).len()), (held, 2));
}

#[test]
fn a_team_with_larger_stacks_replaces_an_idle_one() {
    let ([pool], idle) = pools();
    for stack in [1, 2, 3, 1] {
        pool.run(2, stack * STACK, &|_| {}, &mut |_| {}).unwrap();
        assert!(matches!(&lock(&idle)[..], [team] if team.has_stacks_of(stack * STACK)));
    }
}
