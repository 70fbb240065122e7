//! The parts that know nothing of a model.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use rand::{Rng, SeedableRng};

use super::bag::{Bag, Pages};
use super::planner::Summary;
use super::post::Post;
use super::roster::Turn;
use super::wheel::Wheel;
use super::*;
use crate::model::{Event, LpRng};

#[test]
fn a_barrier_gives_every_worker_the_answer_to_the_sum_of_each_round() {
    for workers in [1, 2, 9, 10, 17, 75] {
        let (barrier, decisions) = (Barrier::new(workers), AtomicUsize::new(0));
        let serve = |me: usize| {
            let mut seat = barrier.seat(me);
            for round in 0..50 {
                let decide = &mut |sum| (sum, decisions.fetch_add(1, Relaxed));
                let wait = &mut || (std::thread::yield_now(), true).1;
                let answer = seat.meet(me + round, decide, wait);
                assert_eq!(
                    answer,
                    Some(((0..workers).map(|me| me + round).sum(), round))
                );
            }
        };
        std::thread::scope(|scope| (0..workers).for_each(|me| _ = scope.spawn(move || serve(me))));
    }
}

/// Runs windows in which each worker takes a tile whenever its clock is the earliest. Returns the length
/// of each window, and the tiles that were stolen in it.
fn schedule(workers: usize, tiles: usize, cost: impl Fn(usize) -> usize) -> Vec<(usize, usize)> {
    let roster = Roster::new(&mut vec![u16::MAX; tiles], workers);
    let mut turns: Vec<_> = (0..workers).map(Turn::first).collect();
    let window = |_| {
        let mut clocks: BTreeSet<_> = (0..workers).map(|me| (0, me)).collect();
        let (mut taken, mut length, mut stolen) = (Vec::new(), 0, 0);
        while let Some((clock, me)) = clocks.pop_first() {
            length = clock;
            if let Some((tile, is_stolen)) = roster.next(&mut turns[me]) {
                taken.push(tile);
                stolen += usize::from(is_stolen);
                clocks.insert((clock + cost(tile), me));
            }
        }
        taken.sort_unstable();
        assert!(taken.into_iter().eq(0..tiles));
        (length, stolen)
    };
    let mut windows: Vec<_> = (0..13).map(window).collect();
    assert_eq!(windows.remove(0).1, 0, "nothing is stolen while dealing");
    windows
}

#[test]
fn tiles_stay_with_their_workers_while_the_load_is_even() {
    for workers in [1, 2, 3, 128] {
        assert_eq!(schedule(workers, 16 * workers, |_| 10), [(160, 0); 12]);
    }
}

#[test]
fn a_lasting_excess_spreads_to_all_workers_and_then_nothing_moves() {
    for workers in [2, 6, 128] {
        // The first half of the tiles have nine tenths of the work.
        let windows = schedule(workers, 16 * workers, |tile| {
            if tile < 8 * workers { 18 } else { 2 }
        });
        let (length, stolen) = windows[11];
        assert!(
            windows[0].1 > 0 && length <= 160 + 2 * 18 && stolen <= workers / 4,
            "{windows:?}"
        );
    }
}

#[test]
fn a_tiling_gives_each_group_a_place_of_its_own() {
    for (lps, workers, mixing) in [
        (1, 1, 0),
        (33, 2, 0),
        (1000, 3, 1),
        (70_001, 128, 1),
        (70_001, 2, 9),
    ] {
        let shape = Shape {
            mixing,
            ..first_shape(workers)
        };
        let tiling = Tiling::new(Groups::singles(lps), 0..lps as u32, (lps, 1), shape);
        let places: BTreeSet<_> = (0..lps as u32)
            .map(|lp| (tiling.address(lp), tiling.index(lp)))
            .collect();
        assert_eq!(places.len(), lps);
        assert!(
            places.iter().all(
                |&(tile, index)| tile < tiling.tiles() && (index as usize) < tiling.tile_size()
            )
        );
        assert!(tiling.suits(shape) && tiling.tiles() >= lps.min(2 * workers));
    }
}

#[test]
fn any_number_of_workers_get_equally_many_tiles() {
    for workers in [2, 3, 7, 24, 96, 250] {
        let (lps, shape) = (5_000_011, first_shape(workers));
        let tiling = Tiling::new(Groups::singles(lps), 0..lps as u32, (lps, 1), shape);
        assert_eq!(tiling.tiles() % workers, 0);
        assert_eq!(tiling.address(lps as u32 - 1), tiling.tiles() - 1);
    }
}

fn event<E>(count: u64, payload: E) -> Event<E> {
    let key = Key::new(count as f64, 0, 0, 0, count);
    Event {
        key,
        to: count as u32 % 64,
        payload,
    }
}

#[test]
fn mail_comes_once_and_in_the_next_round_whether_or_not_its_sender_has_lapsed() {
    let (store, post) = (Bag::<u64>::store(0), Post::new(70, 3));
    // SAFETY: the store is for these events, and outlives the bags.
    let mut pages = unsafe { Pages::new(&store) };
    // The pauses lie on both sides of a lapse.
    let mut senders = [(0, 1), (5, 63), (63, 64), (64, 65), (65, 128), (69, 200)]
        .map(|(me, pause)| (post.outbox(me), me as u64, pause));
    for round in 1..1000 {
        let mut sent = Vec::new();
        for (outbox, me, pause) in &mut senders {
            if round % *pause == 0 {
                outbox.push(1, event(round, *me), &mut pages);
                sent.push((round as f64, *me));
            }
            // SAFETY: one thread does all, round by round.
            unsafe { outbox.post() };
        }
        let mut mail = Vec::new();
        // SAFETY: likewise.
        let crossed = unsafe { post.collect((1, round), 0, &mut mail) };
        let events = mail.iter().flat_map(Bag::slices).flatten();
        assert!(
            events
                .map(|event| (event.key.time(), event.payload))
                .eq(sent.iter().copied())
        );
        assert_eq!(crossed, sent.len() - 1);
    }
}

#[test]
fn tiles_keep_each_payload_once_while_they_are_dealt_anew_and_whenever_a_leg_ends() {
    let (payload, groups, slots) = (Arc::new(()), Groups::singles(64), Slots::new(1.0));
    let tiling = |workers| Tiling::new(groups.clone(), 0..64, (64, 1), first_shape(workers));
    let events = (1..=20_000).map(|count| event(count, payload.clone()));
    let mut tiles = Tiles::new(events.collect(), tiling(1), slots, groups.clone());
    for workers in [4, 1, 4] {
        tiles.share(1, |shared| {
            let mut outbox = shared.post.outbox(0);
            // SAFETY: the pages are of these tiles, and there is one worker. No tile collects its mail.
            unsafe {
                shared.deal(&mut outbox, &mut shared.pages());
                outbox.post();
            }
        });
        tiles.push(event(tiles.len() as u64 + 1, payload.clone()));
        tiles.retile(tiling(workers), slots, groups.clone());
        let counts: BTreeSet<_> = tiles.iter().map(|event| event.key.count()).collect();
        assert!(counts.into_iter().eq(1..=tiles.len() as u64));
        assert_eq!(Arc::strong_count(&payload), 1 + tiles.len());
    }
    drop(tiles);
    assert_eq!(Arc::strong_count(&payload), 1);
}

#[test]
fn pages_that_one_worker_frees_serve_another_that_only_sends() {
    let (store, mut seen) = (Bag::<u64>::store(0), BTreeSet::new());
    let [mut sender, mut receiver] = [13, 40].map(|worker| {
        let mut spares = pages::Spares::new(&store);
        spares.belong_to(worker);
        spares
    });
    for _ in 0..100 {
        let taken: Vec<_> = (0..300).map(|_| sender.take(2)).collect();
        let addresses: BTreeSet<_> = taken.iter().map(|page| page.0).collect();
        assert_eq!(addresses.len(), taken.len());
        seen.extend(addresses);
        taken.into_iter().for_each(|page| receiver.give(page, 2));
        receiver.trim();
    }
    assert!(seen.len() < 600, "{}", seen.len());
}

#[test]
fn whole_windows_end_just_before_each_multiple_of_the_lookahead() {
    for lookahead in [1e-9, 0.1, 1.0, 1.5, 7e8] {
        let slots = Slots::new(lookahead);
        for window in [1.0, 2.0, 63.0, 64.0, 4097.0, 1e6] {
            for start in [window * lookahead, (window + 0.3) * lookahead] {
                let end = slots.round_end(start, start + lookahead);
                assert!(
                    (end / lookahead - (window + 1.0)).abs() < 1e-6,
                    "{lookahead} {start} {end}"
                );
                assert_eq!(
                    slots.last_before(Key::start_of(end)) + 1,
                    slots.of((window + 1.0) * lookahead)
                );
            }
        }
    }
}

#[test]
fn a_wheel_opens_all_that_is_due_when_it_turns_either_way() {
    let (store, mut rng) = (Bag::<u64>::store(0), LpRng::seed_from_u64(1));
    // SAFETY: the store is for these events, and outlives the wheel.
    let (mut pages, mut wheel) = (unsafe { Pages::new(&store) }, Wheel::default());
    let (mut expected, mut base) = (BTreeSet::new(), 0);
    for count in 1..20_000 {
        let slot = base + (rng.random::<u64>() >> rng.random_range(24..64));
        let (key, to) = (Key::new(slot as f64, 0, 0, 0, count), 0);
        wheel.push(
            slot,
            Event {
                key,
                to,
                payload: slot,
            },
            &mut pages,
        );
        expected.insert(key);
        assert_eq!(wheel.earliest(), expected.first().unwrap().time());
        if count % 40 == 0 {
            let step = rng.random::<u64>() >> rng.random_range(30..64);
            base = if rng.random_ratio(1, 4) {
                base.saturating_sub(step)
            } else {
                base + step
            };
            let mut sheets = Vec::new();
            wheel.turn_to(base, &mut sheets);
            for sheet in sheets {
                // SAFETY: the sheet's events are initialised, and nothing else uses them.
                for event in unsafe { &*sheet.events }.iter().cloned() {
                    match event.payload {
                        slot if slot > base => wheel.push(slot, event, &mut pages),
                        _ => assert!(expected.remove(&event.key)),
                    }
                }
                sheet.recycle(&mut pages);
            }
            assert!(expected.first().is_none_or(|key| key.time() > base as f64));
            assert_eq!(wheel.bags().map(Bag::len).sum::<usize>(), expected.len());
        }
    }
}

fn first_shape(workers: usize) -> Shape {
    Pace::default().shape(workers)
}

/// The tiles for `workers` after 10,000 windows of `micros`, and how often they were dealt on the way.
fn fitted(pace: &mut Pace, workers: usize, micros: u64, heaviest: u64) -> (usize, usize) {
    let lps = 1 << 20;
    let tiling = |pace: &Pace| {
        Tiling::new(
            Groups::singles(lps),
            0..lps as u32,
            (lps, 1),
            pace.shape(workers),
        )
    };
    let done = Summary {
        events: 100 * workers as u64,
        heaviest,
        ..Summary::NONE
    };
    let (mut fitting, mut deals) = (Fitting::new((workers, workers), &tiling(pace)), 0);
    for _ in 0..10_000 {
        if fitting.calls_for_other_tiles(&done, Duration::from_micros(micros), 1000, pace) {
            (fitting, deals) = (Fitting::new((workers, workers), &tiling(pace)), deals + 1);
        }
    }
    (tiling(pace).tiles(), deals)
}

#[test]
fn short_windows_get_fewer_tiles_and_long_ones_get_them_back() {
    let mut pace = Pace::default();
    assert_eq!(fitted(&mut pace, 64, 200, 25), (256, 0));
    assert_eq!(fitted(&mut pace, 64, 12, 25), (64, 1));
    assert_eq!(fitted(&mut pace, 64, 20, 25), (64, 0));
    assert_eq!(fitted(&mut pace, 64, 200, 25), (256, 1));
}

#[test]
fn a_heavy_tile_is_divided_unless_chance_explains_it() {
    for (heaviest, is_mixed) in [(125, false), (400, true)] {
        let mut pace = Pace::default();
        fitted(&mut pace, 64, 200, heaviest);
        assert_eq!(pace.mixing > 0, is_mixed);
    }
}
