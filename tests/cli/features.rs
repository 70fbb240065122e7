//! What a model draws does not depend on what else is in the build.

use std::process::Command;

use xwarp::LpRng;
use xwarp::rand::{Rng, SeedableRng};
use xwarp::rand_distr::{LogNormal, StandardNormal};

/// Tests are built with the dev-dependencies, which turn features on, so cargo has to say what a
/// user of the lean library gets.
#[test]
fn every_feature_that_changes_a_draw_is_on_in_the_lean_library() {
    let output = Command::new(env!("CARGO"))
        .args("tree --offline --no-default-features --edges normal --prefix none".split(' '))
        .args(["--format", "{p} ,{f},"])
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .output()
        .unwrap();
    let tree = String::from_utf8_lossy(&output.stdout);
    for (package, feature) in [("num-traits v", ",std,"), ("rand v", ",unbiased,")] {
        let line = tree.lines().find(|line| line.starts_with(package));
        assert!(
            line.is_some_and(|line| line.contains(feature)),
            "{output:?}"
        );
    }
}

#[test]
fn the_distributions_compute_as_the_standard_library_does() {
    let mut rng = LpRng::seed_from_u64(1);
    for _ in 0..1000 {
        let normal: f64 = rng.clone().sample(StandardNormal);
        assert_eq!(rng.sample(LogNormal::new(0.0, 1.0).unwrap()), normal.exp());
    }
}
