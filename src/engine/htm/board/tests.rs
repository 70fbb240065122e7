//! The four ways in which the thesis's printed rule goes wrong, each as a fixed schedule.

use super::Verdict::{HandBack, Safe, Speculate, Wait};
use super::*;

const A: u32 = 0;
const B: u32 = 1;
const C: u32 = 2;

fn event(to: u32, time: Time, count: u64) -> Event<()> {
    Event {
        key: Key::new(time, 0, 0, 0, count),
        to,
        payload: (),
    }
}

fn board(
    notices: &[CachePadded<Notice>],
    lookahead: Time,
    exclusive: bool,
    events: Vec<Event<()>>,
) -> Board<'_, ()> {
    let terms = Terms {
        limit: Key::MAX,
        ceiling: usize::MAX,
        lookahead,
        exclusive,
    };
    let mut board = Board::new(events.into(), terms, notices, None);
    // The reach must not be what holds an event back.
    [0.0, 100.0, 200.0]
        .into_iter()
        .for_each(|time| board.reach.observe(Key::start_of(time)));
    board
}

impl Board<'_, ()> {
    /// One hold of the lock. Returns the time of the event that was fetched.
    fn visit(&mut self, me: usize, mut sent: Vec<Event<()>>) -> Option<Time> {
        self.flush(me, &mut sent);
        let fetched = self.fetch(me);
        self.judge(false);
        fetched.map(|event| event.key.time())
    }

    fn read(&self, worker: usize) -> Verdict {
        self.notices[worker].read()
    }
}

#[test]
fn a_queued_event_recalls_a_later_one_of_its_lp() {
    let notices: [_; 2] = Default::default();
    let mut board = board(
        &notices,
        0.5,
        false,
        vec![event(A, 10.0, 1), event(B, 11.0, 2)],
    );
    board.visit(0, vec![]);
    board.visit(1, vec![]);
    assert_eq!(board.read(1), Speculate(1));
    assert_eq!(
        board.visit(0, vec![event(A, 10.6, 3), event(B, 10.7, 4)]),
        Some(10.6)
    );
    // 11 is within the lookahead of 10.6, but (B, 10.7) has to come first.
    assert_eq!(board.read(1), HandBack);
    assert_eq!(board.visit(1, vec![event(B, 11.0, 2)]), Some(10.7));
    assert_eq!(board.read(1), Safe);
}

#[test]
fn an_earlier_event_is_seen_wherever_it_moves() {
    let notices: [_; 3] = Default::default();
    let mut board = board(
        &notices,
        0.0,
        false,
        vec![event(A, 1.0, 1), event(B, 5.0, 2)],
    );
    board.visit(2, vec![]);
    board.visit(1, vec![]);
    // Worker 1 could scan seat 0 now and seat 2 later, and find both vacant: meanwhile the child
    // of worker 2's event passes through the queue to worker 0.
    board.flush(2, &mut vec![event(C, 2.0, 3)]);
    board.judge(false);
    assert_ne!(board.read(1), Safe);
    assert_eq!(board.visit(0, vec![]), Some(2.0));
    assert_eq!((board.read(0), board.read(1)), (Safe, HandBack));
}

#[test]
fn ties_go_by_key_and_not_by_worker() {
    for (lookahead, second_lp) in [(0.0, B), (0.0, A), (1.0, A)] {
        let notices: [_; 2] = Default::default();
        let mut board = board(
            &notices,
            lookahead,
            false,
            vec![event(A, 1.0, 1), event(second_lp, 1.0, 2)],
        );
        board.visit(1, vec![]);
        board.visit(0, vec![]);
        assert_eq!((board.read(1), board.read(0)), (Safe, Speculate(1)));
        board.visit(1, vec![]);
        assert_eq!(board.read(0), Safe);
    }
}

#[test]
fn only_transactions_share_an_lp() {
    for (exclusive, behind, overtaking) in [(false, Speculate(1), Safe), (true, Wait, Wait)] {
        let notices: [_; 2] = Default::default();
        let mut shared = board(
            &notices,
            0.0,
            exclusive,
            vec![event(A, 1.0, 1), event(A, 2.0, 2)],
        );
        shared.visit(0, vec![]);
        shared.visit(1, vec![]);
        assert_eq!(shared.read(1), behind);

        // Worker 1 is speculating on B when worker 0 fetches an earlier event of B.
        let mut board = board(
            &notices,
            0.0,
            exclusive,
            vec![event(A, 1.0, 1), event(B, 3.0, 2)],
        );
        board.visit(0, vec![]);
        board.visit(1, vec![]);
        assert_eq!(board.visit(0, vec![event(B, 2.0, 3)]), Some(2.0));
        assert_eq!((board.read(0), board.read(1)), (overtaking, HandBack));
        board.visit(1, vec![event(B, 3.0, 2)]);
        assert_eq!(board.read(0), Safe);
    }
}

#[test]
fn lookahead_makes_events_of_different_lps_safe_together() {
    let notices: [_; 3] = Default::default();
    let mut board = board(
        &notices,
        0.5,
        true,
        vec![event(A, 1.0, 1), event(B, 1.25, 2), event(C, 1.5, 3)],
    );
    (0..3).for_each(|worker| _ = board.visit(worker, vec![]));
    assert_eq!(
        [0, 1, 2].map(|worker| board.read(worker)),
        [Safe, Safe, Speculate(2)]
    );
}

#[test]
fn followers_are_safe_and_hold_their_lps() {
    let notices: [_; 2] = Default::default();
    let events = [(A, 1.0), (B, 1.1), (B, 1.2), (C, 1.3)]
        .into_iter()
        .zip(1..);
    let mut board = board(
        &notices,
        1.0,
        false,
        events
            .map(|((to, time), count)| event(to, time, count))
            .collect(),
    );
    let mut followers = Vec::new();
    board.visit(0, vec![]);
    board.fetch_followers(0, 3, &mut followers);
    assert_eq!(followers, [event(B, 1.1, 2)]);
    assert_eq!(board.visit(1, vec![]), Some(1.2));
    assert_eq!(board.read(1), Speculate(1));
    board.fetch_followers(1, 3, &mut followers);
    assert_eq!(followers.len(), 1);
    board.visit(0, vec![event(B, 1.15, 5)]);
    assert_eq!(board.read(1), HandBack);
}
