//! Tests of `key`.

use proptest::prelude::*;

use super::Key;

fn fields() -> impl Strategy<Value = (u8, u32, i16, u32, u64)> {
    let edges = |edges: &'static [u32]| prop::sample::select(edges);
    let priority = prop::sample::select(&[i16::MIN, -1, 0, i16::MAX][..]);
    (
        0..2u8,
        edges(&[0, 1, u32::MAX]),
        priority,
        edges(&[0, 0xffff, 0x1_0000, u32::MAX]),
        1..=Key::MAX_COUNT,
    )
}

proptest! {
    #[test]
    fn orders_as_its_fields(a in fields(), b in fields()) {
        let [x, y] = [a, b].map(|f| Key::new(f.0.into(), f.1, f.2, f.3, f.4));
        prop_assert_eq!(x.cmp(&y), a.cmp(&b));
        prop_assert_eq!((x.step(), x.sender(), x.count()), (a.1, a.3, a.4));
        prop_assert!(Key::MIN < x && x < x.next() && x.next() < Key::MAX);
        prop_assert!(y <= x || x.next() <= y);
    }
}

#[test]
fn a_lookahead_lost_to_rounding_is_no_lookahead() {
    let key = Key::new(1e30, 0, 0, 0, 1);
    assert_eq!(key.horizon(1.0), key.next());
}
