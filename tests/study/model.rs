//! One model in several shapes, since each type of model costs a build of every engine.

use std::sync::Arc;

use xwarp::rand::Rng;
use xwarp::rand_distr::Exp1;
use xwarp::stats::{Tally, TimeWeighted};
use xwarp::{Context, LpId, Model, Simulation, Time};

pub type Cx<'a> = Context<'a, Script>;
type Handler = dyn Fn(&mut State, u32, &mut Cx<'_>) + Send + Sync;

/// The event that a handler is given in place of an init.
pub const START: u32 = u32::MAX;
pub const IRREVERSIBLE: u32 = START - 1;

#[derive(Clone)]
pub struct Script {
    lps: usize,
    lookahead: Time,
    handler: Arc<Handler>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct State {
    pub tally: Tally,
    pub level: TimeWeighted,
    /// When the server has done all the work that it has.
    pub free_at: Time,
}

impl Script {
    pub fn new(
        lps: usize,
        lookahead: Time,
        handler: impl Fn(&mut State, u32, &mut Cx<'_>) + Send + Sync + 'static,
    ) -> Self {
        Self {
            lps,
            lookahead,
            handler: Arc::new(handler),
        }
    }

    /// Each LP starts a token, which hops to a random LP after 1 and a random while.
    pub fn scatter(lps: usize, lookahead: Time, also: impl Fn() + Send + Sync + 'static) -> Self {
        Self::new(lps, lookahead, move |state, event, cx| {
            if event != START {
                also();
            }
            state.tally.add(cx.now());
            let (to, delay): (LpId, _) = (cx.rng().random_range(0..lps), 1.0 + exponential(cx));
            cx.send(to, delay, 0);
        })
    }

    pub fn start(&self, seed: u64) -> Simulation<Self> {
        Simulation::new(self.clone(), seed).unwrap()
    }
}

pub fn exponential(cx: &mut Cx<'_>) -> Time {
    cx.rng().sample(Exp1)
}

impl Model for Script {
    type State = State;
    type Event = u32;
    type Output = ();

    fn lp_count(&self) -> usize {
        self.lps
    }

    fn lookahead(&self) -> Time {
        self.lookahead
    }

    fn irreversible(&self, event: &u32) -> bool {
        *event == IRREVERSIBLE
    }

    fn init(&self, cx: &mut Cx<'_>) -> State {
        let mut state = State::default();
        (self.handler)(&mut state, START, cx);
        state
    }

    fn handle(&self, state: &mut State, event: &u32, cx: &mut Cx<'_>) {
        (self.handler)(state, *event, cx);
    }
}
