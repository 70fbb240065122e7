//! A save that fails leaves the previous snapshot whole, and nothing else.

use std::fs;

use serde::{Deserialize, Serialize};
use xwarp::SnapshotProblem::{Io, Unsavable};
use xwarp::{Context, Model, Persist, Simulation};

use crate::{Scratch, gossip, problem, until};

/// The last LP's state cannot be serialised from time 1 on, and the model panics at time 2.
#[derive(Serialize, Deserialize)]
struct Brittle;

#[derive(Clone, Serialize, Deserialize)]
enum Condition {
    Sound,
    #[serde(skip)]
    Cracked,
}

impl Model for Brittle {
    type State = Condition;
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        5000
    }

    fn init(&self, cx: &mut Context<'_, Self>) -> Condition {
        if cx.me() + 1 == self.lp_count() {
            cx.schedule(1.0, ());
        }
        Condition::Sound
    }

    fn handle(&self, state: &mut Condition, _: &(), cx: &mut Context<'_, Self>) {
        assert!(cx.now() < 2.0, "shattered");
        *state = Condition::Cracked;
        cx.schedule(1.0, ());
    }
}

impl Persist for Brittle {
    const NAME: &'static str = "brittle";
}

#[track_caller]
fn assert_holds_only(scratch: &Scratch, bytes: &[u8]) {
    assert!(fs::read(&scratch.path).unwrap() == bytes);
    assert_eq!(fs::read_dir(&scratch.folder).unwrap().count(), 1);
}

#[test]
fn a_state_that_cannot_be_serialised_and_a_failed_simulation() {
    let (scratch, mut sim) = (Scratch::new(), Simulation::new(Brittle, 0).unwrap());
    let bytes = scratch.save(&sim);
    for (time, complaint) in [(1.5, "Condition could not"), (2.5, "shattered")] {
        assert_eq!(sim.run(&until(time)).is_err(), time > 2.0);
        let problem = problem(sim.save(&scratch.path));
        assert!(matches!(problem, Unsavable(text) if text.contains(complaint)));
        assert_holds_only(&scratch, &bytes);
    }
}

#[test]
fn a_place_that_can_hold_no_file() {
    let scratch = Scratch::new();
    for path in [
        scratch.folder.path(),
        &scratch.path.join("below"),
        "".as_ref(),
    ] {
        assert!(matches!(problem(gossip::start().save(path)), Io { .. }));
    }
    assert_eq!(fs::read_dir(&scratch.folder).unwrap().count(), 0);
}

/// The test runs itself again, in a process that may not write large files.
#[cfg(unix)]
#[test]
fn a_full_disk() {
    const TARGET: &str = "XWARP_TEST_FULL_DISK";
    if let Some(path) = std::env::var_os(TARGET) {
        println!("{:?}", Simulation::new(Brittle, 0).unwrap().save(path));
        return;
    }
    let scratch = Scratch::new();
    let bytes = scratch.save(&gossip::start());
    let child = std::process::Command::new("sh")
        .args(["-c", r#"trap '' XFSZ; ulimit -f 100; exec "$@""#, "sh"])
        .arg(std::env::current_exe().unwrap())
        .args(["--exact", "writing::a_full_disk", "--nocapture"])
        .env(TARGET, &scratch.path)
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&child.stdout);
    assert!(said.contains("FileTooLarge"), "{child:?}");
    assert_holds_only(&scratch, &bytes);
}

#[cfg(unix)]
#[test]
fn permissions_and_links_are_treated_as_by_a_plain_write() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let scratch = Scratch::new();
    let mode = |path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    let [plain, link] = ["plain", "link"].map(|name| scratch.folder.path().join(name));
    fs::write(&plain, "").unwrap();
    scratch.save(&gossip::start());
    assert_eq!(mode(&scratch.path), mode(&plain));

    fs::set_permissions(&plain, fs::Permissions::from_mode(0o640)).unwrap();
    symlink(&plain, &link).unwrap();
    gossip::start().save(&link).unwrap();
    assert!(link.is_symlink());
    assert_eq!(mode(&plain), 0o640);
    assert_eq!(fs::read(&plain).unwrap(), fs::read(&scratch.path).unwrap());
}
