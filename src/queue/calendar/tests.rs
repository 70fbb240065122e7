use std::cell::Cell;
use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::rc::Rc;

use rand::{Rng, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::{CalendarQueue, Timed};

thread_local! {
    /// Comparisons and reads of a time: the queue's work, free of timing noise.
    static STEPS: Cell<u64> = const { Cell::new(0) };
    static COMPARISONS: Cell<u64> = const { Cell::new(0) };
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Item(f64, u32);

impl Eq for Item {}

impl Ord for Item {
    fn cmp(&self, other: &Self) -> Ordering {
        STEPS.set(STEPS.get() + 1);
        COMPARISONS.set(COMPARISONS.get() + 1);
        self.0.total_cmp(&other.0).then(self.1.cmp(&other.1))
    }
}

impl PartialOrd for Item {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Timed for Item {
    fn time(&self) -> f64 {
        STEPS.set(STEPS.get() + 1);
        self.0
    }

    fn tie_rank(&self) -> u64 {
        // The two lowest ranks of the upper half stand for two priorities.
        u64::from(self.1 >> 31) << 32 | u64::from(self.1 & !(1 << 31)) >> 16
    }
}

#[test]
fn order_matches_a_heap() {
    let times: [fn(&mut Random, f64) -> f64; 6] = [
        |random, now| now + random.sample::<f64, _>(Exp1),
        |random, now| now + random.random_range(-1.0..2.0),
        |random, now| now + f64::from(random.random_range(0..3)),
        |random, now| now + 10f64.powi(random.random_range(-9..13)),
        |random, _| random.random_range(-1e3..1e3),
        |random, _| {
            [
                f64::NEG_INFINITY,
                f64::MIN,
                0.0,
                5e-324,
                1.0,
                f64::MAX,
                f64::INFINITY,
            ][random.random_range(0..7)]
        },
    ];
    for (seed, time) in times.into_iter().enumerate() {
        let mut random = Random::seed_from_u64(seed as u64);
        let (mut queue, mut heap, mut now) = (CalendarQueue::new(), BinaryHeap::new(), 0.0);
        for push_share in [0.9, 0.5, 0.1, 0.5, 0.6, 0.0] {
            for _ in 0..10_000 {
                if random.random_bool(push_share) {
                    let item = Item(time(&mut random, now), random.random());
                    queue.push(item);
                    heap.push(Reverse(item));
                } else {
                    let least = heap.pop().map(|item| item.0);
                    assert_eq!(queue.peek().copied(), least);
                    assert_eq!(queue.pop(), least);
                    now = least.map_or(now, |item| item.0);
                }
            }
            assert_eq!(
                (queue.len(), queue.iter().count()),
                (heap.len(), heap.len())
            );
        }
    }
}

#[test]
fn recent_items_are_removed_and_the_others_keep_their_order() {
    for size in [10, 5000] {
        let mut random = Random::seed_from_u64(size as u64);
        let (mut queue, mut set) = (CalendarQueue::new(), std::collections::BTreeSet::new());
        let (mut now, mut removed) = (0.0, 0);
        for _ in 0..5000 {
            let new: [_; 8] =
                std::array::from_fn(|_| Item(now + exponential(&mut random), random.random()));
            new.iter().for_each(|&item| queue.push(item));
            set.extend(new);
            for item in &new[..3] {
                if let Some(found) = queue.remove_recent(item.0, |other| other == item) {
                    removed += usize::from(found == *item && set.remove(item));
                }
            }
            while set.len() > size {
                let least = set.pop_first();
                assert_eq!(queue.pop(), least);
                now = least.unwrap().0;
            }
            assert_eq!(queue.len(), set.len());
        }
        assert!(removed > 3 * 4500, "{removed}");
        assert!(std::iter::from_fn(|| queue.pop()).eq(set));
    }
}

#[test]
fn a_short_queue_leaves_the_calendar_and_comes_back() {
    let mut random = Random::seed_from_u64(1);
    let (mut queue, mut heap, mut now) = (CalendarQueue::new(), BinaryHeap::new(), 0.0);
    for (size, is_list) in [(2, true), (40, false), (3, true), (900, false), (16, true)] {
        for _ in 0..20_000 {
            while heap.len() < size {
                let item = Item(now + exponential(&mut random), random.random());
                queue.push(item);
                heap.push(Reverse(item));
            }
            let least = heap.pop().unwrap().0;
            assert_eq!(queue.pop(), Some(least));
            now = least.0;
        }
        assert_eq!(queue.today.len() == size - 1, is_list, "at size {size}");
    }
}

#[test]
fn nan_loses_no_item() {
    let items = (0..500).map(|id| Item(if id % 3 == 0 { f64::NAN } else { id.into() }, id));
    let mut queue = CalendarQueue::from(items.collect::<Vec<_>>());
    assert_eq!(std::iter::from_fn(|| queue.pop()).count(), 500);
}

impl Timed for (u32, Rc<()>) {
    fn time(&self) -> f64 {
        self.0.into()
    }
}

#[test]
fn drops() {
    let token = Rc::new(());
    let mut queue = CalendarQueue::new();
    for id in 0..3000 {
        queue.push((id * id % 9973, token.clone()));
        if id % 3 == 0 {
            queue.pop();
        }
    }
    assert_eq!(Rc::strong_count(&token), 1 + 2000);
    drop(queue);
    assert_eq!(Rc::strong_count(&token), 1);
}

#[test]
fn a_queue_is_made_and_emptied_in_place_whatever_gaps_it_has() {
    let token = Rc::new(());
    for (len, popped) in [
        (0, 0),
        (31, 3),
        (32, 0),
        (1000, 1),
        (1024, 700),
        (3001, 2990),
    ] {
        let mut ids: Vec<_> = (0..len).map(|id| id * id % 9973).collect();
        let items: Vec<_> = ids.iter().map(|&id| (id, token.clone())).collect();
        let mut queue = CalendarQueue::from(items);
        ids.sort_unstable();
        for id in ids.drain(..popped) {
            assert_eq!(queue.pop().map(|item| item.0), Some(id));
        }
        let mut left: Vec<_> = queue.into_vec().iter().map(|item| item.0).collect();
        left.sort_unstable();
        assert_eq!((left, Rc::strong_count(&token)), (ids, 1));
    }
}

#[test]
fn a_growing_queue_nears_a_refit_once_for_each_quarter() {
    let (mut queue, mut refits) = (CalendarQueue::new(), 0);
    for id in 0..100_000 {
        queue.push(Item(f64::from(id % 1000), id));
        if queue.nears_refit() {
            queue.refit();
            refits += 1;
        }
    }
    assert!((15..25).contains(&refits), "{refits}");
}

/// The steps per pop and push at a steady `size`, with `idle` more items at time 1e12. `delay`
/// is told how far the run has got, from 0 to 1.
fn steps_per_hold(size: u32, idle: u32, delay: impl Fn(&mut Random, f64) -> f64) -> f64 {
    let mut random = Random::seed_from_u64(1);
    let mut queue = CalendarQueue::new();
    (0..idle).for_each(|id| queue.push(Item(1e12, id)));
    (0..size).for_each(|id| queue.push(Item(delay(&mut random, 0.0), id)));
    let holds = 60 * size;
    let mut days = 0;
    STEPS.set(0);
    for hold in 0..holds {
        let before = queue.day;
        let Item(now, _) = queue.pop().unwrap();
        days += (queue.day - before).clamp(0, queue.year.count() as i64) as u64;
        queue.push(Item(
            now + delay(&mut random, f64::from(hold) / f64::from(holds)),
            random.random(),
        ));
    }
    (STEPS.get() + days) as f64 / f64::from(holds)
}

fn exponential(random: &mut Random) -> f64 {
    random.sample(Exp1)
}

// A binary heap of 10,000 items takes about 17 steps.
#[test]
fn steady_spacing_takes_constant_steps() {
    for size in [1000, 10_000] {
        let steps = steps_per_hold(size, 0, |random, _| exponential(random));
        assert!(steps < 6.0, "{steps} steps at size {size}");
    }
}

#[test]
fn gaps_are_not_crawled() {
    for idle in [1, 20_000] {
        let steps = steps_per_hold(10_000, idle, |random, _| 1e-6 * exponential(random));
        assert!(steps < 7.0, "{steps} steps with {idle} idle items");
    }
}

#[test]
fn drift_is_followed() {
    for decades in [-6.0, 6.0] {
        let steps = steps_per_hold(10_000, 0, |random, at| {
            10f64.powf(decades * at) * exponential(random)
        });
        assert!(steps < 10.0, "{steps} steps over {decades} decades");
    }
}

#[test]
fn ties_are_not_quadratic() {
    let [small, large] = [1000, 10_000].map(|size| steps_per_hold(size, 0, |_, _| 1.0));
    assert!(large < 1.5 * small, "{small} steps, then {large}");
}

/// As in a spiking network, one item in 1,250 sends as many for one time, which have one tie rank.
/// Others tick at times of their own. Sorting such days by comparison takes 10 to 18 for each item.
#[test]
fn bursts_of_ties_take_few_comparisons() {
    const BURST: u32 = 1250;
    for (bursts, tickers, grid) in [
        (16, 0, 1e9),
        (200, 0, 1e9),
        (100, 9000, 1e9),
        (300, 1000, 1e9),
        (50, 30_000, 1e9),
        (100, 99, 8.0),
    ] {
        let mut random = Random::seed_from_u64(1);
        let (mut queue, mut last) = (CalendarQueue::new(), Item(0.0, 0));
        let mut senders = (1..).map(|sender: u32| sender * 7919 % (1 << 15));
        let mut spike = |queue: &mut CalendarQueue<Item>, time: f64| {
            let (time, first) = ((time * grid).ceil() / grid, senders.next().unwrap() << 16);
            (1..=BURST)
                .rev()
                .for_each(|count| queue.push(Item(time, first + count)));
        };
        (0..bursts).for_each(|_| spike(&mut queue, random.random()));
        (0..tickers).for_each(|_| queue.push(Item(random.random(), 0)));
        let pops = 600_000;
        COMPARISONS.set(0);
        for _ in 0..pops {
            let item @ Item(now, id) = queue.pop().unwrap();
            assert!((last.0, last.1) < (now, id));
            last = item;
            match id % (1 << 16) {
                0 => queue.push(Item(now + exponential(&mut random), 0)),
                1 => spike(&mut queue, now + random.random_range(0.5..1.5)),
                _ => {}
            }
        }
        let each = COMPARISONS.get() as f64 / f64::from(pops);
        assert!(each < 3.0, "{each} with {bursts} bursts, {tickers} tickers");
    }
}

/// Each round takes the least items and sends as many for the time that comes next, which a look at
/// the queue has already opened. A heap takes over 15 steps for each.
#[test]
fn batches_for_the_present_are_merged() {
    let times: [fn(&mut Random, f64) -> f64; 2] = [
        |_, next| next,
        |random, next| next + 1e-3 * exponential(random),
    ];
    for time in times {
        let mut random = Random::seed_from_u64(1);
        let mut items: Vec<_> = (0..8000)
            .map(|id| Item(f64::from(id / 2000), random.random()))
            .collect();
        let (mut queue, mut popped) = (CalendarQueue::from(items.clone()), Vec::new());
        STEPS.set(0);
        for _ in 0..20 {
            let next = queue.peek().unwrap().0;
            let batch =
                Vec::from_iter((0..2000).map(|_| Item(time(&mut random, next), random.random())));
            batch.iter().for_each(|&item| queue.push(item));
            items.extend(batch);
            popped.push(Vec::from_iter((0..2000).map(|_| queue.pop().unwrap())));
        }
        let steps = STEPS.get() as f64 / 40_000.0;
        assert!(steps < 15.0, "{steps} steps");
        let mut heap: BinaryHeap<_> = items.drain(..8000).map(Reverse).collect();
        for (batch, popped) in items.chunks(2000).zip(popped) {
            heap.extend(batch.iter().copied().map(Reverse));
            assert!(
                popped
                    .into_iter()
                    .all(|item| heap.pop() == Some(Reverse(item)))
            );
        }
    }
}

#[test]
fn time_outs_far_ahead_stay_out_of_the_heap() {
    let mut random = Random::seed_from_u64(1);
    let mut queue = CalendarQueue::new();
    (0..2000).for_each(|_| queue.push(Item(exponential(&mut random), 0)));
    let mut most_far = 0;
    for hold in 0..600_000 {
        if let Item(now, 0) = queue.pop().unwrap() {
            queue.push(Item(now + exponential(&mut random), 0));
            if random.random_ratio(1, 20) {
                queue.push(Item(now + 100.0, 1));
            }
        }
        most_far = if hold < 500_000 {
            0
        } else {
            most_far.max(queue.far.len())
        };
    }
    assert!(queue.len() > 10_000 && most_far == 0, "{most_far}");
}

#[test]
fn items_may_have_no_size() {
    #[derive(PartialEq, Eq, PartialOrd, Ord)]
    struct Unit;
    impl Timed for Unit {
        fn time(&self) -> f64 {
            1.0
        }
    }
    let mut queue = CalendarQueue::new();
    (0..100).for_each(|_| queue.push(Unit));
    assert_eq!(std::iter::from_fn(|| queue.pop()).count(), 100);
}

#[test]
fn items_lost_to_a_panic_are_not_searched_for() {
    let mut queue = CalendarQueue::from(vec![Item(1.0, 0), Item(1e9, 1)]);
    queue.len += 1;
    assert_eq!(std::iter::from_fn(|| queue.pop()).count(), 2);
    assert!(queue.is_empty());
}
