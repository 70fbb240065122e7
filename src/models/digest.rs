//! A hash that depends on the order of what goes into it, and is the same on every machine.

/// Adds `word` to `hash`. It is one-to-one in each argument, so no single change can cancel out.
#[inline(always)]
pub(super) fn mix(hash: u64, word: u64) -> u64 {
    (hash.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// Combines the digests of all LPs, in LP order, into that of the simulation.
pub fn digest(lp_digests: impl IntoIterator<Item = u64>) -> u64 {
    let hash = lp_digests.into_iter().fold(1, mix);
    hash ^ hash >> 32
}

/// Mixes a word of a state into `hash`, and overwrites it.
#[inline]
pub(super) fn stir(hash: &mut u64, word: &mut u64) {
    *hash = mix(*hash, *word);
    *word = *hash;
}

/// A place below `count`, chosen by `hash`.
#[inline]
pub(super) fn pick(hash: u64, count: usize) -> usize {
    ((u128::from(hash) * count as u128) >> 64) as usize
}
