//! Chooses how the crate reaches RTM and the clock.
//!
//! | cfg | Set when |
//! |---|---|
//! | `xwarp_x86_64` | the target is x86-64, and neither Miri nor `XWARP_PORTABLE=1` rules its instructions out |
//! | `xwarp_rtm_intrinsics` | besides, the compiler offers `_xbegin`, `_xend` and `_xabort` |
//! | `xwarp_rtm_unstable` | besides, it offers them only behind feature gates |
//! | `xwarp_stand_in` | `XWARP_STAND_IN=1` has `htm` run on a stand-in for the hardware, for tuning |

use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

/// The gates that `src/lib.rs` opens under `xwarp_rtm_unstable`.
const GATES: &str = "#![feature(stdarch_x86_rtm, rtm_target_feature)]";

/// Uses the intrinsics as `src/rtm/instructions.rs` does.
const INTRINSICS: &str = r#"
    use core::arch::x86_64::{_xabort, _xbegin, _xend};

    #[target_feature(enable = "rtm")]
    pub unsafe fn probe() -> u32 {
        unsafe {
            _xabort::<1>();
            _xend();
            _xbegin()
        }
    }
"#;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-env-changed=RUSTC_BOOTSTRAP");
    println!("cargo::rustc-check-cfg=cfg(xwarp_x86_64, xwarp_rtm_intrinsics, xwarp_rtm_unstable)");
    println!("cargo::rustc-check-cfg=cfg(xwarp_stand_in)");

    if is_set("XWARP_STAND_IN") {
        println!("cargo::rustc-cfg=xwarp_stand_in");
    }
    let x86_64 = env::var("CARGO_CFG_TARGET_ARCH").is_ok_and(|arch| arch == "x86_64");
    let portable = is_set("XWARP_PORTABLE");
    let miri = env::var_os("CARGO_CFG_MIRI").is_some();
    if !x86_64 || portable || miri {
        return;
    }
    println!("cargo::rustc-cfg=xwarp_x86_64");

    if compiles(INTRINSICS) {
        println!("cargo::rustc-cfg=xwarp_rtm_intrinsics");
    } else if compiles(&format!("{GATES}{INTRINSICS}")) {
        println!("cargo::rustc-cfg=xwarp_rtm_intrinsics");
        println!("cargo::rustc-cfg=xwarp_rtm_unstable");
    }
}

fn is_set(switch: &str) -> bool {
    println!("cargo::rerun-if-env-changed={switch}");
    env::var(switch).is_ok_and(|value| !matches!(&*value, "" | "0"))
}

/// Whether this build's compiler, with its target and flags, accepts `source` as a library.
fn compiles(source: &str) -> bool {
    let from_cargo = |name| env::var_os(name).unwrap_or_else(|| panic!("Cargo sets {name}"));
    let out_dir = PathBuf::from(from_cargo("OUT_DIR"));
    let file = out_dir.join("probe.rs");
    fs::write(&file, source).expect("OUT_DIR is writable");

    let flags = env::var("CARGO_ENCODED_RUSTFLAGS").unwrap_or_default();
    Command::new(from_cargo("RUSTC"))
        .args(["--edition=2024", "--crate-type=lib", "--emit=metadata"])
        .arg("--target")
        .arg(from_cargo("TARGET"))
        .arg("--out-dir")
        .arg(out_dir)
        .args(flags.split('\x1f').filter(|flag| !flag.is_empty()))
        .arg(file)
        .output()
        .is_ok_and(|output| output.status.success())
}
