use std::collections::BTreeSet;

use rand::{Rng, SeedableRng};

use super::Cancelled;
use crate::model::{Key, LpRng};

#[test]
fn it_and_its_copies_match_a_set() {
    let mut rng = LpRng::seed_from_u64(1);
    let mut checkpoint = Cancelled::NONE;
    for (first, span) in [(1, 8), (10, 12), (1, 200), (Key::MAX_COUNT - 39, 40)] {
        let (mut set, mut expected) = (Cancelled::NONE, BTreeSet::new());
        for inserts in [0.6, 0.05, 0.3, 0.0] {
            for _ in 0..15 * span {
                let count = first + rng.random_range(0..span);
                if rng.random_bool(inserts) {
                    set.insert(count);
                    expected.insert(count);
                } else {
                    assert_eq!(set.remove(count), expected.remove(&count));
                }
                checkpoint.clone_from(&set);
                assert!(checkpoint == set);
                let probe = first + rng.random_range(0..span);
                assert_eq!(checkpoint.contains(probe), expected.contains(&probe));
                match rng.random_range(0..20) {
                    0 => set = checkpoint.clone(),
                    1 => std::mem::swap(&mut set, &mut checkpoint),
                    _ => {}
                }
            }
            assert_eq!(set == Cancelled::NONE, expected.is_empty());
        }
    }
}

#[test]
fn neighbouring_counts_take_no_memory() {
    let mut set = Cancelled::NONE;
    (32..48).for_each(|count| set.insert(count));
    assert!(!set.is_boxed() && !set.clone().is_boxed());
    set.insert(48);
    assert!(set.is_boxed());
    assert!((32..=48).all(|count| set.remove(count)) && set.is_none());
}
