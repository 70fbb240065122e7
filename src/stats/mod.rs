//! Statistics of a run, and of a set of runs.
//!
//! A [`Tally`] summarises observations, such as delays or the results of
//! [replications](crate::replicate). A [`TimeWeighted`] summarises a value that holds for a while,
//! such as the length of a queue.
//!
//! Both are `Copy` and own no heap memory, so they can live in an LP's state and are rolled back
//! with it. With the `serde` feature they can be saved. A large common part, as in values near
//! 10<sup>9</sup> that differ by 1, costs them no accuracy.

mod moments;
mod tally;
mod time_weighted;

pub use self::tally::Tally;
pub use self::time_weighted::TimeWeighted;
