//! Tests of `models`.

use super::Intel;

#[test]
fn each_side_of_each_boundary() {
    // Whether it is a Xeon with TSX, has errata, and lacks `TSX_CTRL`.
    let known = [
        ("Ivy Bridge", 0x3e, 4, [false, false, false]),
        ("Haswell client", 0x3c, 3, [false, true, true]),
        ("Xeon E5 v3", 0x3f, 3, [true, true, true]),
        ("Xeon E7 v3", 0x3f, 4, [true, false, true]),
        ("Xeon E5 v4", 0x4f, 1, [true, false, true]),
        ("Skylake client", 0x5e, 3, [false, true, true]),
        ("Whiskey Lake", 0x8e, 0xc, [false, true, false]),
        ("Coffee Lake", 0x9e, 0xd, [false, false, false]),
        ("Skylake server", 0x55, 5, [true, true, true]),
        ("Cascade Lake", 0x55, 6, [true, false, false]),
        ("Sapphire Rapids", 0x8f, 8, [true, false, false]),
    ];
    for (name, model, stepping, expected) in known {
        let cpu = Intel { model, stepping };
        let found = [
            cpu.is_xeon_with_tsx(),
            cpu.has_errata(),
            cpu.lacks_tsx_ctrl(),
        ];
        assert_eq!(found, expected, "{name}");
    }
}
