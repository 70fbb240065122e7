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
mod tests {
    use super::{Shape, Topology};

    /// Whether two cells touch, judged by the distance between their centres.
    fn touch(topology: &Topology, a: usize, b: usize) -> bool {
        let ((ax, ay), (bx, by)) = (topology.position(a), topology.position(b));
        let (dx, dy) = (ax.abs_diff(bx), ay.abs_diff(by));
        match topology.shape {
            Shape::Grid => dx + dy == 1,
            Shape::Torus => dx.min(topology.width - dx) + dy.min(topology.height - dy) == 1,
            Shape::Hexagons => {
                let half_cells = (2 * ax + ay % 2).abs_diff(2 * bx + by % 2);
                half_cells.pow(2) + 3 * dy.pow(2) == 4
            }
        }
    }

    #[test]
    fn neighbours_are_the_cells_that_touch_at_every_small_size() {
        for build in [Topology::grid, Topology::torus, Topology::hexagons] {
            for topology in (0..36).map(|size| build(size % 6, size / 6)) {
                let lps = 0..topology.lp_count();
                for lp in lps.clone() {
                    let mut found: Vec<_> = topology.neighbours(lp).collect();
                    found.sort_unstable();
                    let touching = lps.clone().filter(|&other| touch(&topology, lp, other));
                    assert_eq!(found, Vec::from_iter(touching), "{lp} in {topology:?}");
                    let (column, row) = topology.position(lp);
                    assert_eq!(topology.lp_at(column, row), Some(lp));
                }
            }
        }
    }

    #[test]
    fn a_ring_closes() {
        assert!(Topology::ring(5).neighbours(0).eq([4, 1]));
        assert!(Topology::ring(5).neighbours(4).eq([3, 0]));
        assert!(Topology::ring(2).neighbours(0).eq([1]));
        assert_eq!(Topology::ring(1).neighbours(0).len(), 0);
    }

    #[test]
    #[should_panic(expected = "there is no LP 0")]
    fn an_empty_topology_has_no_lp() {
        let _ = Topology::grid(0, 3).neighbours(0);
    }
}
