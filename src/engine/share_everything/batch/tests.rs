//! Tests of `batch`.

use super::*;

/// The size after many batches of events that each take `nanos`.
fn settle(batch: &mut BatchSize, nanos: u32) -> usize {
    for _ in 0..2 * MOST {
        let events = batch.get();
        batch.adapt(events, Duration::from_nanos(nanos.into()) * events as u32);
    }
    batch.get()
}

#[test]
fn the_size_follows_the_grain() {
    let mut batch = BatchSize::new();
    batch.fit(1 << 20, 2);
    let sizes = [100, 7000, 40_000, 100].map(|nanos| settle(&mut batch, nanos));
    assert_eq!(sizes, [MOST, 4, 1, MOST]);
}

#[test]
fn a_small_model_is_left_to_all_workers() {
    let mut batch = BatchSize::new();
    let sizes = [(128, 2), (128, 8), (0, 1)].map(|(population, threads)| {
        batch.fit(population, threads);
        settle(&mut batch, 100)
    });
    assert_eq!(sizes, [4, 1, 1]);
}
