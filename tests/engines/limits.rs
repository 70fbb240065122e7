//! A model at the stated limits runs, and one past them is refused.

use xwarp::limits::{MAX_EVENT_BYTES, MAX_LPS, MAX_STATE_BYTES};
use xwarp::{Context, Error, Model, Simulation};

use crate::support::on_every_engine;

/// A token goes round the LPs. Both it and the states count in their last byte.
struct Ring<const STATE: usize, const EVENT: usize>(usize);

impl<const STATE: usize, const EVENT: usize> Model for Ring<STATE, EVENT> {
    type State = [u8; STATE];
    type Event = [u8; EVENT];
    type Output = ();

    fn lp_count(&self) -> usize {
        self.0
    }

    fn init(&self, cx: &mut Context<'_, Self>) -> Self::State {
        cx.send(cx.me(), 1.0, [0; EVENT]);
        [0; STATE]
    }

    fn handle(&self, state: &mut Self::State, event: &Self::Event, cx: &mut Context<'_, Self>) {
        let mut token = *event;
        token[EVENT - 1] += 1;
        state[STATE - 1] += token[EVENT - 1];
        cx.send((cx.me() + 1) % self.0, 1.0, token);
    }
}

#[test]
fn the_largest_states_and_events_run_on_every_engine() {
    let test = || {
        on_every_engine(&[2], |_, config| {
            let mut sim = Simulation::new(Ring::<MAX_STATE_BYTES, MAX_EVENT_BYTES>(4), 1).unwrap();
            sim.check(&config.clone().until(3.0)).unwrap();
            sim.run(&config.until(21.0)).unwrap();
            assert!(sim.states().all(|state| state.last() == Some(&210)));
        })
    };
    let main_like = std::thread::Builder::new().stack_size(8 << 20);
    main_like.spawn(test).unwrap().join().unwrap();
}

#[test]
fn past_a_limit_the_refusal_names_it() {
    fn refused(model: impl Model, limit: usize) {
        let error = Simulation::new(model, 1).unwrap_err();
        let names_it = error.to_string().contains(&format!("limit of {limit}"));
        assert!(matches!(error, Error::Invalid(_)) && names_it, "{error}");
    }
    refused(Ring::<{ MAX_STATE_BYTES + 1 }, 1>(1), MAX_STATE_BYTES);
    refused(Ring::<1, { MAX_EVENT_BYTES + 1 }>(1), MAX_EVENT_BYTES);
    refused(Ring::<1, 1>(MAX_LPS + 1), MAX_LPS);
}
