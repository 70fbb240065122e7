//! The summary of a series of observations.

use distrs::StudentsT;

use super::moments::Moments;

/// The count, mean, variance and range of a series of observations, in constant space.
///
/// ```
/// use xwarp::stats::Tally;
///
/// let mut delays: Tally = [2.0, 4.0, 4.0].into_iter().collect();
/// delays.add(6.0);
/// assert_eq!((delays.count(), delays.mean(), delays.max()), (4, 4.0, 6.0));
/// let (low, high) = delays.confidence_interval(0.95).unwrap();
/// assert_eq!(format!("{low:.2} to {high:.2}"), "1.40 to 6.60");
/// ```
///
/// A figure for which there are too few observations is NaN.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Tally {
    moments: Moments,
    /// The least and the greatest observation.
    range: Option<(f64, f64)>,
}

impl Tally {
    /// A tally of nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an observation. After one that is not finite, neither is the mean.
    #[inline]
    pub fn add(&mut self, value: f64) {
        self.moments.add(value, 1.0);
        self.widen((value, value));
    }

    /// Adds all the observations of `other`.
    pub fn merge(&mut self, other: &Self) {
        self.moments.merge(&other.moments);
        if let Some(range) = other.range {
            self.widen(range);
        }
    }

    #[inline]
    fn widen(&mut self, (low, high): (f64, f64)) {
        let (min, max) = self.range.unwrap_or((low, high));
        self.range = Some((min.min(low), max.max(high)));
    }

    /// The number of observations.
    pub fn count(&self) -> u64 {
        self.moments.weight() as u64
    }

    /// Their mean.
    pub fn mean(&self) -> f64 {
        self.moments.mean().unwrap_or(f64::NAN)
    }

    /// Their sample variance, which divides by `count() - 1`. It takes two observations.
    pub fn variance(&self) -> f64 {
        match self.count() {
            0 | 1 => f64::NAN,
            count => self.moments.squares() / (count - 1) as f64,
        }
    }

    /// The square root of the [variance](Self::variance).
    pub fn standard_deviation(&self) -> f64 {
        self.variance().sqrt()
    }

    /// The least observation.
    pub fn min(&self) -> f64 {
        self.range.map_or(f64::NAN, |(min, _)| min)
    }

    /// The greatest observation.
    pub fn max(&self) -> f64 {
        self.range.map_or(f64::NAN, |(_, max)| max)
    }

    /// The ends of an interval that covers the true mean with the chance `level`, such as 0.95, by
    /// Student's t.
    ///
    /// That takes independent observations that are about normal, as the means of
    /// [replications](crate::replicate) are. The delays within one run are not independent, and
    /// their interval is far too narrow.
    ///
    /// It is `None` with fewer than two observations, after one that is not finite, or unless
    /// `level` lies strictly between 0 and 1.
    pub fn confidence_interval(&self, level: f64) -> Option<(f64, f64)> {
        let count = self.moments.weight();
        let error = (self.variance() / count).sqrt();
        (level > 0.0 && level < 1.0 && error.is_finite()).then(|| {
            let reach = error * StudentsT::ppf(level.midpoint(1.0), count - 1.0);
            (self.mean() - reach, self.mean() + reach)
        })
    }
}

impl Extend<f64> for Tally {
    fn extend<I: IntoIterator<Item = f64>>(&mut self, values: I) {
        values.into_iter().for_each(|value| self.add(value));
    }
}

impl FromIterator<f64> for Tally {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut tally = Self::new();
        tally.extend(values);
        tally
    }
}
