//! A save that fails leaves the previous snapshot whole, and nothing else.

use std::fs;

use xwarp::Simulation;
use xwarp::SnapshotProblem::{Io, Unsavable};

use crate::brittle::{Brittle, FLAWS, Place, brittle, with_skipped_fields};
use crate::{Scratch, gossip, problem, until};

#[track_caller]
fn assert_holds_only(scratch: &Scratch, bytes: &[u8]) {
    assert!(fs::read(&scratch.path).unwrap() == bytes);
    assert_eq!(fs::read_dir(&scratch.folder).unwrap().count(), 1);
}

#[test]
fn what_would_not_load_never_replaces_what_does() {
    let scratch = Scratch::new();
    let bytes = scratch.save(&brittle(0, Place::State));
    let refuses = |sim: &Simulation<Brittle>, words: &[&str]| {
        let Unsavable(text) = problem(sim.save(&scratch.path)) else {
            panic!("{words:?}");
        };
        assert!(words.iter().all(|word| text.contains(word)), "{text}");
        assert_holds_only(&scratch, &bytes);
    };
    for (flaw, (_, complaint)) in FLAWS[..FLAWS.len() - 1].iter().enumerate() {
        for (place, name) in [
            (Place::State, "the state of LP 4999"),
            (Place::Event, "the event for LP 4999 at time 2"),
        ] {
            let mut sim = brittle(flaw, place);
            sim.run(&until(1.5)).unwrap();
            refuses(&sim, &[name, complaint]);
        }
    }
    refuses(
        &with_skipped_fields(0, Place::State, 1, 0.0),
        &["the model", "5001 LPs"],
    );
    let mut failed = brittle(0, Place::Output);
    failed.run(&until(2.5)).unwrap_err();
    refuses(&failed, &["shattered"]);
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
        println!("{:?}", brittle(0, Place::State).save(path));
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

#[cfg(unix)]
#[test]
fn links_that_lead_to_no_file_yet() {
    let scratch = Scratch::new();
    let at = |name| scratch.folder.path().join(name);
    fs::create_dir(at("sub")).unwrap();
    let links = [
        ("a", "sub/b"),
        ("sub/b", "../snapshot"),
        ("lost", "no/file"),
        ("loop", "loop"),
    ];
    for (link, target) in links {
        std::os::unix::fs::symlink(target, at(link)).unwrap();
    }
    gossip::start().save(at("a")).unwrap();
    Simulation::<gossip::Gossip>::load(&scratch.path).unwrap();
    for link in ["lost", "loop"] {
        assert!(matches!(problem(gossip::start().save(at(link))), Io { .. }));
    }
    assert!(links.iter().all(|(link, _)| at(link).is_symlink()));
}
