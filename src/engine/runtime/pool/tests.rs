use super::*;

const STACK: usize = 1 << 20;

/// The threads that ran a task, by worker number.
fn threads_of(pool: &Pool, count: usize) -> Vec<thread::ThreadId> {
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
    for count in [2, 5, 1, 3, 5, 4].into_iter().cycle().take(300) {
        assert_eq!(threads_of(&pool, count).len(), count);
    }
}

#[test]
fn threads_are_kept_end_when_idle_and_start_again() {
    let pool = Pool::default();
    let first = threads_of(&pool, 3);
    assert_eq!(threads_of(&pool, 2), first[..2]);
    let shared = pool.0.lock().unwrap().as_ref().unwrap().shared.clone();
    let deadline = Instant::now() + 60 * LONGEST_IDLE;
    while shared.lock().alive.contains(&true) {
        assert!(Instant::now() < deadline, "an idle worker never ended");
        thread::sleep(LONGEST_IDLE / 20);
    }
    assert!(threads_of(&pool, 3).iter().all(|id| !first.contains(id)));
}
