//! PHOLD, the usual synthetic benchmark of parallel simulators.

use std::time::Duration;

use super::digest::{mix, pick, stir};
use super::require::{require, require_memory};
use crate::rand::{Rng, RngCore};
use crate::rand_distr::Exp1;
use crate::rtm::Spin;
use crate::{Context, Error, LpId, LpRng, Model, Time, limits};

/// The parameters of [`Phold`]. The default is the `fine` workload.
///
/// ```
/// use xwarp::models::{Phold, PholdParams};
///
/// let mut params = PholdParams::default();
/// params.lookahead = 0.0;
/// let model = Phold::new(params)?;
/// # Ok::<(), xwarp::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct PholdParams {
    /// The number of LPs.
    pub lps: usize,
    /// The events that each LP starts with.
    pub population: usize,
    /// The chance that an event goes to a random LP, and not to its sender.
    pub remote: f64,
    /// The mean delay.
    pub mean: Time,
    /// The least delay. The rest of a delay is exponential.
    pub lookahead: Time,
    /// How long an event spins. The result does not depend on it.
    pub grain: Duration,
    /// Extra bytes in each state, of which an event touches a few words.
    pub state_bytes: usize,
    /// How many of the first LPs are hot.
    pub hot_lps: usize,
    /// The share of the remote events that goes to the hot LPs.
    pub hot_share: f64,
    /// The childless events that each event sends besides its successor.
    pub fan_out: usize,
}

impl Default for PholdParams {
    fn default() -> Self {
        Self {
            lps: 2048,
            population: 1,
            remote: 0.2,
            mean: 1.0,
            lookahead: 0.005,
            grain: Duration::from_micros(2),
            state_bytes: 0,
            hot_lps: 0,
            hot_share: 0.0,
            fan_out: 0,
        }
    }
}

impl PholdParams {
    fn validate(&self) -> Result<(), Error> {
        require(
            (1..=limits::MAX_LPS).contains(&self.lps),
            &format!("--lps must be from 1 to the limit of {}", limits::MAX_LPS),
            self.lps,
        )?;
        require(
            (0.0..=1.0).contains(&self.remote),
            "--remote must be from 0 to 1",
            self.remote,
        )?;
        require(
            self.mean > 0.0 && self.mean.is_finite(),
            "--mean must be above 0 and finite",
            self.mean,
        )?;
        require(
            (0.0..=self.mean).contains(&self.lookahead),
            "--lookahead must be from 0 to --mean",
            self.lookahead,
        )?;
        require(
            self.hot_lps <= self.lps,
            "--hot-lps must be at most --lps",
            self.hot_lps,
        )?;
        require(
            (0.0..=1.0).contains(&self.hot_share),
            "--hot-share must be from 0 to 1",
            self.hot_share,
        )?;
        require(
            self.hot_lps > 0 || self.hot_share == 0.0,
            "with --hot-share, --hot-lps must be 1 or more",
            self.hot_lps,
        )
    }

    /// Refuses at once what would otherwise fill memory first.
    pub(super) fn check_memory(&self, more_bytes_per_lp: f64) -> Result<(), Error> {
        let events = self.population as f64 * (1.0 + self.fan_out as f64);
        let needed =
            self.lps as f64 * (64.0 + 96.0 * events + self.state_bytes as f64 + more_bytes_per_lp);
        require_memory(
            "PHOLD",
            self.lps,
            needed,
            "--lps, --population, --fan-out, --state-bytes or --buffers",
        )
    }
}

/// Each event spins for a while, updates its LP and sends one event on, so the population is steady.
#[derive(Clone, Debug)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize),
    serde(into = "PholdParams")
)]
pub struct Phold {
    params: PholdParams,
    spin: Spin,
    /// `remote`, and `remote * hot_share`, out of 2<sup>32</sup>.
    remote_below: u64,
    hot_below: u64,
}

/// The state of a PHOLD LP.
#[derive(Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct PholdState {
    pub(super) hash: u64,
    #[expect(
        clippy::box_collection,
        reason = "one word keeps a plain LP on one cache line"
    )]
    words: Option<Box<Vec<u64>>>,
}

/// A PHOLD event.
// Bits of its sender's hash, so that digests tell simultaneous events apart, and `CHILDLESS`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct PholdEvent(u32);

const CHILDLESS: u32 = 1;

impl Phold {
    /// Checks the parameters.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if one is out of range, or the model would not fit in memory.
    pub fn new(params: PholdParams) -> Result<Self, Error> {
        let model = Self::of_any_size(params)?;
        model.params.check_memory(0.0)?;
        Ok(model)
    }

    pub(super) fn of_any_size(params: PholdParams) -> Result<Self, Error> {
        params.validate()?;
        let out_of_2_32 = |chance: f64| (chance * (1u64 << 32) as f64) as u64;
        let (remote_below, hot_below) = (
            out_of_2_32(params.remote),
            out_of_2_32(params.remote * params.hot_share),
        );
        Ok(Self {
            spin: Spin::new(params.grain),
            remote_below,
            hot_below,
            params,
        })
    }

    /// The parameters.
    pub fn params(&self) -> &PholdParams {
        &self.params
    }

    #[inline(always)]
    fn delay(&self, rng: &mut LpRng) -> Time {
        self.params.lookahead
            + (self.params.mean - self.params.lookahead) * rng.sample::<f64, _>(Exp1)
    }

    #[inline(always)]
    fn send_on<M: Model>(&self, cx: &mut Context<'_, M>, event: M::Event) {
        let bits = cx.rng().next_u64();
        let (chance, place) = (bits >> 32, bits & 0xffff_ffff);
        let among = if chance < self.hot_below {
            self.params.hot_lps
        } else {
            self.params.lps
        };
        let random_lp = ((place * among as u64) >> 32) as LpId;
        let to = std::hint::select_unpredictable(chance < self.remote_below, random_lp, cx.me());
        let delay = self.delay(cx.rng());
        cx.send(to, delay, event);
    }

    /// `init`, for any model whose events are built by `wrap`.
    pub(super) fn start<M: Model>(
        &self,
        cx: &mut Context<'_, M>,
        wrap: impl Fn(PholdEvent) -> M::Event,
    ) -> PholdState {
        for index in 0..self.params.population {
            let delay = self.delay(cx.rng());
            cx.send(cx.me(), delay, wrap(PholdEvent((index as u32) << 1)));
        }
        let words = (self.params.state_bytes > 0)
            .then(|| Box::new(vec![1; self.params.state_bytes.div_ceil(8)]));
        PholdState {
            hash: mix(1, cx.me() as u64),
            words,
        }
    }

    /// `handle`, for any model whose events are built by `wrap`. The successor is built first.
    #[inline(always)]
    pub(super) fn step<M: Model>(
        &self,
        state: &mut PholdState,
        event: PholdEvent,
        cx: &mut Context<'_, M>,
        mut wrap: impl FnMut(PholdEvent) -> M::Event,
    ) {
        self.spin.run();
        state.hash = mix(state.hash, cx.now().to_bits() ^ u64::from(event.0));
        if let Some(words) = &mut state.words {
            for _ in 0..4 {
                let place = pick(state.hash, words.len());
                stir(&mut state.hash, &mut words[place]);
            }
        }
        if event.0 & CHILDLESS == 0 {
            let mark = (state.hash >> 32) as u32 & !CHILDLESS;
            self.send_on(cx, wrap(PholdEvent(mark)));
            if self.params.fan_out > 0 {
                self.fan_out(cx, wrap(PholdEvent(mark | CHILDLESS)));
            }
        }
    }

    #[inline(never)]
    fn fan_out<M: Model>(&self, cx: &mut Context<'_, M>, childless: M::Event) {
        std::iter::repeat_n(childless, self.params.fan_out)
            .for_each(|event| self.send_on(cx, event));
    }
}

impl Model for Phold {
    type State = PholdState;
    type Event = PholdEvent;
    type Output = ();

    fn lp_count(&self) -> usize {
        self.params.lps
    }

    fn lookahead(&self) -> Time {
        self.params.lookahead
    }

    fn init(&self, cx: &mut Context<'_, Self>) -> PholdState {
        self.start(cx, |event| event)
    }

    #[inline(always)]
    fn handle(&self, state: &mut PholdState, event: &PholdEvent, cx: &mut Context<'_, Self>) {
        self.step(state, *event, cx, |event| event);
    }
}

impl PholdState {
    /// A hash of the whole state, which depends on all of the LP's events and on their order.
    pub fn digest(&self) -> u64 {
        self.words
            .iter()
            .flat_map(|words| words.iter())
            .copied()
            .fold(self.hash, mix)
    }
}

/// `clone_from` keeps the target's heap memory, which spares an allocation for each checkpoint.
impl Clone for PholdState {
    #[inline]
    fn clone(&self) -> Self {
        Self {
            hash: self.hash,
            words: self.words.clone(),
        }
    }

    #[inline(always)]
    fn clone_from(&mut self, source: &Self) {
        self.hash = source.hash;
        if self.words.is_some() || source.words.is_some() {
            self.words.clone_from(&source.words);
        }
    }
}

impl TryFrom<PholdParams> for Phold {
    type Error = Error;

    fn try_from(params: PholdParams) -> Result<Self, Error> {
        Self::new(params)
    }
}

impl From<Phold> for PholdParams {
    fn from(model: Phold) -> Self {
        model.params
    }
}
