//! Tests of `topology`.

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
