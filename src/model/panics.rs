//! Turns a model's panics into values, without a word on stderr.
//!
//! A speculative execution may panic on a state that never really arises, and the panic hook would
//! print before anything could know that. So the hook is wrapped, once per process, in one that
//! stays silent on threads that are running a model and defers to the old hook on all others.
//! It keeps the backtrace, which is printed if the panic turns out to stand.

use std::any::Any;
use std::backtrace::{Backtrace, BacktraceStatus};
use std::cell::{Cell, RefCell};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    static SILENT: Cell<bool> = const { Cell::new(false) };
    /// Where the latest silenced panic of this thread happened.
    static PLACE: RefCell<Option<String>> = const { RefCell::new(None) };
    /// How it got there. Its symbols, which take long to find, are not looked up until it stands.
    static BACKTRACE: Cell<Option<Backtrace>> = const { Cell::new(None) };
}

/// Runs `work`, and returns the message of its panic if it has one. No panic within it is printed,
/// but for the backtrace of one that ends it.
///
/// The caller must treat whatever a panicking `work` was changing as spoilt.
pub(crate) fn contain<R>(work: impl FnOnce() -> R) -> Result<R, String> {
    let (mut work, mut result) = (Some(work), None);
    contain_once(&mut || result = work.take().map(|work| work()))?;
    Ok(result.expect("the work has been done"))
}

/// The part of [`contain`] that is compiled only once.
fn contain_once(work: &mut dyn FnMut()) -> Result<(), String> {
    static HOOK: Once = Once::new();
    // Where a panic ends the process, its message is all that the user gets.
    if cfg!(panic = "unwind") && !std::thread::panicking() {
        HOOK.call_once(wrap_hook);
    }
    let was_silent = SILENT.replace(true);
    let result = catch(work);
    SILENT.set(was_silent);
    result.inspect_err(|message| print_backtrace(message, take_backtrace()))
}

/// That of this thread's latest silenced panic, if `RUST_BACKTRACE` asks for it.
pub(super) fn take_backtrace() -> Option<String> {
    let backtrace = BACKTRACE.try_with(Cell::take).ok()??;
    (backtrace.status() == BacktraceStatus::Captured).then(|| backtrace.to_string())
}

/// Tells stderr how a panic that stands came about, as the standard hook would have.
pub(crate) fn print_backtrace(what: &dyn std::fmt::Display, backtrace: Option<String>) {
    if let Some(backtrace) = backtrace {
        // A test harness captures only the macro, which panics if stderr is closed.
        let _ = catch(|| eprint!("{what}\nstack backtrace:\n{backtrace}"));
    }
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
            let _ = BACKTRACE.try_with(|backtrace| backtrace.set(Some(Backtrace::capture())));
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
