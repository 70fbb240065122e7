//! The neighbour arithmetic of rings, grids, tori and hexagons.

use crate::LpId;

/// A step of so many columns and rows.
type Step = (isize, isize);

const SQUARE: &[Step] = &[(0, -1), (-1, 0), (1, 0), (0, 1)];
const HEXAGON_IN_EVEN_ROW: &[Step] = &[(-1, -1), (0, -1), (-1, 0), (1, 0), (-1, 1), (0, 1)];
const HEXAGON_IN_ODD_ROW: &[Step] = &[(0, -1), (1, -1), (-1, 0), (1, 0), (0, 1), (1, 1)];

/// LPs laid out in rows and numbered row by row, so that a block of numbers is a band of rows.
///
/// ```
/// use xwarp::topology::Topology;
///
/// // 0 1 2
/// // 3 4 5
/// let grid = Topology::grid(3, 2);
/// assert_eq!(grid.position(4), (1, 1));
/// assert!(grid.neighbours(4).eq([1, 3, 5]));
/// ```
///
/// Any size will do, 0 included. A constructor panics only if `width * height` overflows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Topology {
    shape: Shape,
    width: usize,
    height: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
enum Shape {
    Grid,
    Torus,
    Hexagons,
}

impl Topology {
    /// One row whose ends are joined.
    pub fn ring(length: usize) -> Self {
        Self::torus(length, 1)
    }

    /// Squares, each with four neighbours, or fewer at a border.
    pub fn grid(width: usize, height: usize) -> Self {
        Self::new(Shape::Grid, width, height)
    }

    /// A grid whose opposite borders are joined.
    pub fn torus(width: usize, height: usize) -> Self {
        Self::new(Shape::Torus, width, height)
    }

    /// Hexagons, each with six neighbours, or fewer at a border. The odd rows lie half a cell
    /// further towards the higher columns.
    pub fn hexagons(width: usize, height: usize) -> Self {
        Self::new(Shape::Hexagons, width, height)
    }

    fn new(shape: Shape, width: usize, height: usize) -> Self {
        assert!(
            width.checked_mul(height).is_some(),
            "{width} by {height} LPs are too many to number"
        );
        Self {
            shape,
            width,
            height,
        }
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.width
    }

    /// The number of rows.
    pub fn height(&self) -> usize {
        self.height
    }

    /// The number of LPs.
    pub fn lp_count(&self) -> usize {
        self.width * self.height
    }

    /// The column and the row of `lp`.
    ///
    /// # Panics
    ///
    /// If there is no such LP.
    #[inline]
    pub fn position(&self, lp: LpId) -> (usize, usize) {
        assert!(lp < self.lp_count(), "there is no LP {lp} in {self:?}");
        (lp % self.width, lp / self.width)
    }

    /// The LP at a position, if there is one.
    #[inline]
    pub fn lp_at(&self, column: usize, row: usize) -> Option<LpId> {
        (column < self.width && row < self.height).then(|| row * self.width + column)
    }

    /// The neighbours of `lp`, without allocating: those in the row before, in its own row, and in
    /// the row after. However small a torus is, each comes once, and `lp` is not among them.
    ///
    /// [`IteratorRandom::choose`](rand::seq::IteratorRandom::choose) picks one at random.
    ///
    /// # Panics
    ///
    /// If there is no such LP.
    #[inline]
    pub fn neighbours(&self, lp: LpId) -> impl ExactSizeIterator<Item = LpId> + Clone + use<> {
        let (column, row) = self.position(lp);
        let steps = match self.shape {
            Shape::Grid | Shape::Torus => SQUARE,
            Shape::Hexagons if row % 2 == 0 => HEXAGON_IN_EVEN_ROW,
            Shape::Hexagons => HEXAGON_IN_ODD_ROW,
        };
        let (mut found, mut count) = ([0; 6], 0);
        for &(across, down) in steps {
            let other = self.lp_at(
                self.shift(column, across, self.width),
                self.shift(row, down, self.height),
            );
            if let Some(other) = other
                && other != lp
                && !found[..count].contains(&other)
            {
                found[count] = other;
                count += 1;
            }
        }
        found.into_iter().take(count)
    }

    /// One step along an axis. Past a border that is not joined, the result is `length` or more.
    #[inline]
    fn shift(&self, from: usize, step: isize, length: usize) -> usize {
        match (from.wrapping_add_signed(step), self.shape) {
            (usize::MAX, Shape::Torus) if step < 0 => length - 1,
            (to, Shape::Torus) if to == length => 0,
            (to, _) => to,
        }
    }
}

#[cfg(test)]
mod tests;
