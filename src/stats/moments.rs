//! A running weighted mean and variance, by the pairwise update of Chan, Golub and LeVeque,
//! "Updating Formulae and a Pairwise Algorithm for Computing Sample Variances".

/// All fields are 0 while it is empty, so that it equals itself and any format can hold it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Moments {
    weight: f64,
    /// The first value. The others are taken relative to it, so that a large common part does not
    /// round their differences away.
    origin: f64,
    /// The mean, less `origin`.
    offset: f64,
    /// The weighted sum of the squared distances from the mean.
    squares: f64,
}

impl Moments {
    #[inline]
    pub(super) fn add(&mut self, value: f64, weight: f64) {
        self.merge(&Self {
            weight,
            origin: value,
            offset: 0.0,
            squares: 0.0,
        });
    }

    #[inline]
    pub(super) fn merge(&mut self, other: &Self) {
        if other.weight == 0.0 {
            return;
        }
        if self.weight == 0.0 {
            *self = *other;
            return;
        }
        let weight = self.weight + other.weight;
        let distance = (other.origin - self.origin) + (other.offset - self.offset);
        let shift = distance * (other.weight / weight);
        self.squares += other.squares + distance * shift * self.weight;
        self.offset += shift;
        self.weight = weight;
    }

    pub(super) fn weight(&self) -> f64 {
        self.weight
    }

    pub(super) fn mean(&self) -> Option<f64> {
        (self.weight > 0.0).then_some(self.origin + self.offset)
    }

    pub(super) fn squares(&self) -> f64 {
        self.squares
    }
}
