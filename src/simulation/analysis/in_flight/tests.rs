//! Tests of `in_flight`.

use std::collections::HashMap;

use rand::{Rng, SeedableRng};

use super::*;
use crate::LpRng;

#[test]
fn it_agrees_with_a_hash_map_and_churn_does_not_grow_it() {
    let (mut table, mut expected) = (InFlight::default(), HashMap::new());
    let mut rng = LpRng::seed_from_u64(1);
    for events in 0..400_000 {
        let name = rng.random_range(1..=40_000);
        let removed = table.remove(name);
        assert_eq!(removed, expected.remove(&name));
        if removed.is_none() {
            let chain = Length {
                events,
                ticks: name,
            };
            table.insert(name, chain);
            expected.insert(name, chain);
        }
    }
    let slots: usize = table.shards.iter().map(|shard| shard.slots.len()).sum();
    assert!(slots < 3 * expected.len(), "{slots}");
}
