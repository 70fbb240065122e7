//! PHOLD with heap buffers, as in Piccione and Pellegrini, "Efficient Non-Blocking Event Management
//! for Speculative Parallel Discrete Event Simulation".

use super::digest::{mix, pick, stir};
use super::{Phold, PholdEvent, PholdState};
use crate::rand::Rng;
use crate::{Context, Error, Model, Time};

/// The most words in a buffer.
const LONGEST: usize = 32;

/// [`Phold`] in which each LP owns heap buffers of varying length. An event reads and writes one of
/// them, and one time in four mails a copy, which replaces a buffer of the receiver.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct BufferedPhold {
    phold: Phold,
    buffers: usize,
}

/// The state of a [`BufferedPhold`] LP.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct BufferedPholdState {
    phold: PholdState,
    buffers: Vec<Vec<u64>>,
}

/// A [`BufferedPhold`] event.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct BufferedPholdEvent {
    phold: PholdEvent,
    mail: Option<Vec<u64>>,
}

impl BufferedPhold {
    /// Gives each LP of `phold` this many buffers.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if the model would not fit in memory.
    pub fn new(phold: Phold, buffers: usize) -> Result<Self, Error> {
        phold
            .params()
            .check_memory(buffers as f64 * (48 + 4 * LONGEST) as f64)?;
        Ok(Self { phold, buffers })
    }

    /// The model without its buffers.
    pub fn phold(&self) -> &Phold {
        &self.phold
    }

    /// The buffers that each LP has.
    pub fn buffers(&self) -> usize {
        self.buffers
    }
}

impl Model for BufferedPhold {
    type State = BufferedPholdState;
    type Event = BufferedPholdEvent;
    type Output = ();

    fn lp_count(&self) -> usize {
        self.phold.lp_count()
    }

    fn lookahead(&self) -> Time {
        self.phold.lookahead()
    }

    fn init(&self, cx: &mut Context<'_, Self>) -> BufferedPholdState {
        let phold = self
            .phold
            .start(cx, |phold| BufferedPholdEvent { phold, mail: None });
        let buffers = (0..self.buffers)
            .map(|_| vec![1; cx.rng().random_range(1..=LONGEST)])
            .collect();
        BufferedPholdState { phold, buffers }
    }

    fn handle(
        &self,
        state: &mut BufferedPholdState,
        event: &BufferedPholdEvent,
        cx: &mut Context<'_, Self>,
    ) {
        let hash = &mut state.phold.hash;
        let mut mail = state
            .buffers
            .get_mut(pick(*hash, self.buffers))
            .and_then(|buffer| {
                if let Some(mailed) = &event.mail {
                    buffer.clone_from(mailed);
                }
                buffer.iter_mut().for_each(|word| stir(hash, word));
                (pick(*hash, 4) == 0).then(|| buffer.clone())
            });
        self.phold.step(&mut state.phold, event.phold, cx, |phold| {
            BufferedPholdEvent {
                phold,
                mail: mail.take(),
            }
        });
    }
}

impl BufferedPholdState {
    /// A hash of the whole state, which depends on all of the LP's events and on their order.
    pub fn digest(&self) -> u64 {
        self.buffers
            .iter()
            .flatten()
            .copied()
            .fold(self.phold.digest(), mix)
    }
}
