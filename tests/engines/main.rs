//! Holds every engine to the semantics of the library, through the public API.

mod equivalence;
mod naive;
mod phold;
mod soak;
mod support;
