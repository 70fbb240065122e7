//! A lock-free collection that only grows, so that what is put in it stays where it is.

use std::marker::PhantomData;
use std::{iter, ptr};

use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};

pub(super) struct Pile<T> {
    top: AtomicPtr<Layer<T>>,
    /// Items are shared between threads, and dropped by another than made them.
    items: PhantomData<std::sync::Arc<T>>,
}

struct Layer<T> {
    item: T,
    below: *mut Layer<T>,
}

impl<T> Pile<T> {
    pub(super) fn new() -> Self {
        Self {
            top: AtomicPtr::new(ptr::null_mut()),
            items: PhantomData,
        }
    }

    pub(super) fn add(&self, item: T) -> &T {
        let below = self.top.load(Relaxed);
        let layer = Box::into_raw(Box::new(Layer { item, below }));
        // SAFETY: the layer is private until the exchange succeeds, and then lasts as long as the
        // pile and is never written again.
        unsafe {
            // Pairs with the load in `iter`.
            while let Err(top) =
                (self.top).compare_exchange((*layer).below, layer, Release, Relaxed)
            {
                (*layer).below = top;
            }
            &(*layer).item
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        let mut at = self.top.load(Acquire);
        iter::from_fn(move || {
            // SAFETY: layers last as long as the pile. Every write to `top` is an exchange, so the
            // load acquired all those below as well.
            let layer = unsafe { at.as_ref() }?;
            at = layer.below;
            Some(&layer.item)
        })
    }
}

impl<T> Drop for Pile<T> {
    fn drop(&mut self) {
        let mut at = self.top.load(Acquire);
        while !at.is_null() {
            // SAFETY: each layer came from `Box::into_raw`, and is reached once.
            at = unsafe { Box::from_raw(at) }.below;
        }
    }
}
