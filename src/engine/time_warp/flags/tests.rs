//! Tests of `flags`.

use super::*;

#[test]
fn flags_are_reused_only_behind_gvt() {
    let arena = Arena::default();
    let mut pool = Pool::new(&arena);
    let distant = pool.issue(Key::start_of(1e12));
    distant.cancel(false);
    for tick in 0..100_000 {
        let flags = pool.issue(Key::start_of(f64::from(tick + 100)));
        assert!(!std::ptr::eq(flags, distant) && flags.take(false) && flags.cancel(false));
        pool.reclaim(Key::start_of(tick.into()));
    }
    assert!(distant.is_cancelled());
    assert_eq!(pool.blocks.len(), BLOCKS_PER_SLAB);
}
