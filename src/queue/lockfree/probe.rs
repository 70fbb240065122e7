//! The points at which a test can count the steps of an operation, or hold its thread.

#[cfg(all(test, not(loom)))]
thread_local! {
    /// Called at each of this thread's steps.
    pub(super) static HOOK: std::cell::RefCell<Option<Box<dyn FnMut()>>> =
        const { std::cell::RefCell::new(None) };
}

/// Precedes an access to a link, a bucket or a fence. Does nothing outside the tests.
#[inline(always)]
pub(super) fn step() {
    #[cfg(all(test, not(loom)))]
    HOOK.with_borrow_mut(|hook| hook.as_mut().map(|hook| hook()));
}
