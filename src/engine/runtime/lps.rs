//! The LPs of a world: all together, and as workers share them.

use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};

use super::dropping::drop_with_help;
use crate::model::{Core, Lp};

/// A vector of LPs that drops them on several threads if that takes long.
pub(crate) struct Lps<S: Send>(Vec<Lp<S>>);

impl<S: Send> From<Vec<Lp<S>>> for Lps<S> {
    fn from(lps: Vec<Lp<S>>) -> Self {
        Self(lps)
    }
}

impl<S: Send> Drop for Lps<S> {
    fn drop(&mut self) {
        drop_with_help(&mut self.0);
    }
}

impl<S: Send> Deref for Lps<S> {
    type Target = [Lp<S>];

    #[inline(always)]
    fn deref(&self) -> &[Lp<S>] {
        &self.0
    }
}

impl<S: Send> DerefMut for Lps<S> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Lp<S>] {
        &mut self.0
    }
}

/// LPs that several workers can reach, and that some protocol lends to one at a time.
pub(in crate::engine) struct SharedLps<'a, S>(&'a [UnsafeCell<Lp<S>>]);

// SAFETY: `lend` is the only way to a state, and its callers take turns.
unsafe impl<S: Send> Sync for SharedLps<'_, S> {}

impl<'a, S> SharedLps<'a, S> {
    pub(in crate::engine) fn new(lps: &'a mut [Lp<S>]) -> Self {
        // SAFETY: `UnsafeCell` has the layout of its contents, and the borrow is exclusive.
        Self(unsafe { &*(std::ptr::from_mut(lps) as *const [UnsafeCell<Lp<S>>]) })
    }

    /// # Safety
    ///
    /// While the result lives, no other thread may use this LP, and the last one to have used it
    /// must have synchronised with this one since.
    #[expect(clippy::mut_from_ref)]
    #[inline]
    pub(in crate::engine) unsafe fn lend(&self, lp: u32) -> &mut Lp<S> {
        // SAFETY: the caller has the LP to itself.
        unsafe { &mut *self.0[lp as usize].get() }
    }

    /// # Safety
    ///
    /// While the result lives, this LP must not be lent.
    #[inline]
    pub(super) unsafe fn core(&self, lp: u32) -> &Core {
        // SAFETY: nobody writes to it, and a core is `Sync` whatever the state.
        unsafe { &(*self.0[lp as usize].get()).core }
    }

    #[inline]
    pub(in crate::engine) fn prefetch(&self, lp: u32) {
        Lp::<S>::prefetch(self.0.as_ptr().wrapping_add(lp as usize).cast());
    }
}
