//! Tests of `row`.

use super::*;

#[test]
fn the_median_of_an_even_number_lies_between_two() {
    assert_eq!(Spread::of(vec![9.0, 1.0, 4.0, 2.0]).median, 3.0);
    assert_eq!(Spread::of(vec![9.0, 1.0, 4.0]).median, 4.0);
}
