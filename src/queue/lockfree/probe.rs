//! The points at which a test can count the steps of an operation, or hold it up.

/// Precedes an access to a link, a bucket or a fence. Does nothing outside the tests.
#[inline(always)]
pub(super) fn step() {
    #[cfg(all(test, not(loom)))]
    super::tests::call_hook();
}
