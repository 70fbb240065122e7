//! What the program's `cpuid` answers: the truth, but with RTM, and with a name that says so.

use std::arch::x86_64::__cpuid_count;

use crate::settings;

/// xwarp knows the emulator by these words.
const NAME: &[u8] = b"Emulated RTM on ";
const NAME_LEAVES: std::ops::RangeInclusive<u32> = 0x8000_0002..=0x8000_0004;
const FEATURES_LEAF: u32 = 7;
/// In ebx of that leaf.
const RTM: u32 = 1 << 11;
/// In edx of that leaf.
const RTM_ALWAYS_ABORT: u32 = 1 << 11;

/// Returns eax, ebx, ecx and edx.
pub fn answer(leaf: u32, subleaf: u32) -> [u32; 4] {
    let [eax, ebx, ecx, edx] = real(leaf, subleaf);
    let word = |letters: &[u8; 4]| u32::from_le_bytes(*letters);
    match (leaf, settings::get().cpu) {
        (0, Some(_)) => [eax, word(b"Genu"), word(b"ntel"), word(b"ineI")],
        (1, Some((model, stepping))) => {
            let [model, stepping] = [model, stepping].map(u32::from);
            let signature = (model >> 4) << 16 | 6 << 8 | (model & 15) << 4 | stepping;
            [signature, ebx, ecx, edx]
        }
        (FEATURES_LEAF, _) if subleaf == 0 => [eax, ebx | RTM, ecx, edx & !RTM_ALWAYS_ABORT],
        _ if NAME_LEAVES.contains(&leaf) => {
            let name = name();
            let words = &name.as_chunks().0[4 * (leaf - NAME_LEAVES.start()) as usize..];
            std::array::from_fn(|index| word(&words[index]))
        }
        _ => [eax, ebx, ecx, edx],
    }
}

/// It ends in a zero.
fn name() -> [u8; 48] {
    let own = NAME_LEAVES.flat_map(|leaf| real(leaf, 0));
    let own = own.flat_map(u32::to_le_bytes).skip_while(|&it| it == b' ');
    let mut name = [0; 48];
    for (place, letter) in name[..47].iter_mut().zip(NAME.iter().copied().chain(own)) {
        *place = letter;
    }
    name
}

#[allow(unused_unsafe, reason = "the intrinsic is unsafe in Rust 1.88")]
fn real(leaf: u32, subleaf: u32) -> [u32; 4] {
    // SAFETY: every x86-64 CPU has `cpuid`.
    let result = unsafe { __cpuid_count(leaf, subleaf) };
    [result.eax, result.ebx, result.ecx, result.edx]
}
