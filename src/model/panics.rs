//! Turns a model's panics into values, without a word on stderr.
//!
//! A speculative execution may panic on a state that never really arises, and the panic hook would
//! print before anything could know that. So the hook is wrapped, once per process, in one that
//! stays silent on threads that are running a model and defers to the old hook on all others.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    static SILENT: Cell<bool> = const { Cell::new(false) };
    /// Where the latest silenced panic of this thread happened.
    static PLACE: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// Runs `work`, and returns the message of its panic if it has one. No panic within it is printed.
///
/// The caller must treat whatever a panicking `work` was changing as spoilt.
pub(crate) fn contain<R>(work: impl FnOnce() -> R) -> Result<R, String> {
    static HOOK: Once = Once::new();
    // Where a panic ends the process, its message is all that the user gets.
    if cfg!(panic = "unwind") && !std::thread::panicking() {
        HOOK.call_once(wrap_hook);
    }
    let was_silent = SILENT.replace(true);
    let result = catch(work);
    SILENT.set(was_silent);
    result
}

/// [`contain`] at no cost, for use within it.
#[inline(always)]
pub(super) fn catch<R>(work: impl FnOnce() -> R) -> Result<R, String> {
    panic::catch_unwind(AssertUnwindSafe(work)).map_err(describe)
}

fn wrap_hook() {
    let previous = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        if SILENT.get() {
            let _ = PLACE.try_with(|place| place.replace(info.location().map(ToString::to_string)));
        } else {
            previous(info);
        }
    }));
}

#[cold]
fn describe(payload: Box<dyn Any + Send>) -> String {
    let text = payload
        .downcast_ref::<&str>()
        .copied()
        .or(payload.downcast_ref::<String>().map(String::as_str));
    let text = text.unwrap_or("no message");
    match PLACE.take() {
        Some(place) => format!("{text} ({place})"),
        None => text.to_owned(),
    }
}
