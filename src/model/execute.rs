//! Runs one event, or one init, and buffers what it did. Every engine goes through here.

use super::lp::Core;
use super::{Cause, Context, Event, Key, Lp, LpId, Model, Time, panics};
use crate::memory::{prefer_huge_pages, reread};
use crate::sync::{self, Work};

/// What a [`Context`] enforces. It is fixed while an engine runs.
#[derive(Clone, Copy)]
pub(crate) struct Rules {
    pub(crate) lp_count: usize,
    pub(crate) lookahead: Time,
    pub(crate) max_sends: usize,
    /// Whether anyone listens to `emit`.
    pub(crate) keep_output: bool,
    /// The event whose `stop` is already known, or `Key::MAX`. Later ones are ignored.
    pub(crate) stopped_by: Key,
}

impl Rules {
    /// Checks in full a send by the event `parent` that is out of the ordinary, and makes room for
    /// it in `sends`. Returns its step.
    #[inline(never)]
    pub(super) fn admit<E>(
        &self,
        parent: Key,
        to: LpId,
        time: Time,
        delay: Time,
        count: u64,
        sends: &mut Vec<E>,
    ) -> Result<u32, Cause> {
        if to >= self.lp_count {
            return Err(Cause::UnknownDestination {
                to,
                lp_count: self.lp_count,
            });
        } else if !(delay >= 0.0 && time.is_finite()) {
            return Err(Cause::InvalidTime { time, delay });
        } else if sends.len() >= self.max_sends {
            return Err(Cause::TooManySends {
                limit: self.max_sends,
            });
        } else if sends.len() == sends.capacity() {
            // The capacity stays within the limit, so a send that fits needs no other check.
            sends.reserve_exact(sends.len().max(16).min(self.max_sends - sends.len()));
            // What all inits have sent becomes the memory of the first queue.
            prefer_huge_pages(sends);
        }
        parent
            .step_at(time)
            .filter(|_| count <= Key::MAX_COUNT)
            .ok_or(Cause::KeyOverflow)
    }
}

/// What an execution did besides changing its LP and sending events. Most do none of it.
pub(crate) struct Effects<O> {
    /// Whether any other field has changed since the last reset.
    pub(crate) any: bool,
    pub(crate) outputs: Vec<O>,
    /// The least delay to another group, in this execution or a committed one. It is never below
    /// the lookahead, so one comparison per send guards both.
    pub(crate) least_delay: Time,
    /// The floor of `least_delay`. Committed events may have sent sooner, if it has been raised since.
    lookahead: Time,
    /// Sends whose positive delay was lost to rounding.
    pub(crate) lost_delays: u64,
    pub(crate) stop: bool,
    pub(crate) fault: Option<Cause>,
    /// The timers that it has cancelled, for an engine that asks and then takes them. They do not count
    /// for `any`, and outlast a reset.
    pub(crate) notes_cancels: bool,
    pub(crate) cancels: Vec<Key>,
}

impl<O> Effects<O> {
    /// Forgets the execution. `least_delay` is the least that is known to be committed.
    pub(crate) fn reset(&mut self, least_delay: Time) {
        self.any = false;
        self.outputs.clear();
        self.least_delay = least_delay.max(self.lookahead);
        self.lost_delays = 0;
        self.stop = false;
        self.fault = None;
    }

    /// Whether the execution, if it counts, ends the run.
    #[inline]
    pub(crate) fn halts(&self) -> bool {
        self.any && (self.stop || self.fault.is_some())
    }

    #[cold]
    pub(crate) fn fail(&mut self, cause: Cause) {
        self.fault.get_or_insert(cause);
        self.any = true;
    }

    #[cold]
    pub(super) fn note_delay(&mut self, to: LpId, delay: Time) {
        let lookahead = self.lookahead;
        if delay < lookahead {
            self.fail(Cause::BrokenLookahead {
                to,
                delay,
                lookahead,
            });
        } else {
            self.least_delay = delay;
            self.any = true;
        }
    }
}

/// One thread's means of running a model. Use it within [`panics::contain`].
pub(crate) struct Executor<'m, M: Model> {
    pub(crate) model: &'m M,
    pub(crate) rules: Rules,
    /// What was sent since the caller last emptied it.
    pub(crate) sends: Vec<Event<M::Event>>,
    pub(crate) effects: Effects<M::Output>,
}

impl<'m, M: Model> Executor<'m, M> {
    pub(crate) fn new(model: &'m M, rules: Rules, least_delay: Time) -> Self {
        let effects = Effects {
            any: false,
            outputs: Vec::new(),
            least_delay: least_delay.max(rules.lookahead),
            lookahead: rules.lookahead,
            lost_delays: 0,
            stop: false,
            fault: None,
            notes_cancels: false,
            cancels: Vec::new(),
        };
        Self {
            model,
            rules,
            sends: Vec::new(),
            effects,
        }
    }

    #[inline(always)]
    fn context<'a>(&'a mut self, me: u32, key: Key, core: &'a mut Core) -> Context<'a, M> {
        Context {
            model: self.model,
            rules: &self.rules,
            me,
            key,
            core,
            sends: &mut self.sends,
            effects: &mut self.effects,
        }
    }

    /// Builds LP `me` and hands it to `put`, since returning it would copy a large state up the
    /// stack many times. The executor must have no lookahead, as inits are free of it.
    pub(crate) fn init(
        &mut self,
        me: u32,
        seed: u64,
        put: impl FnOnce(Lp<M::State>),
    ) -> Result<(), Cause> {
        sync::count(Work::Event, 1);
        let model = self.model;
        let built = panics::catch(|| {
            let mut core = Core::new(seed, model.lp_stream(me as LpId));
            let state = model.init(&mut self.context(me, Key::MIN, &mut core));
            put(Lp { core, state });
        });
        self.effects
            .fault
            .take()
            .map_or(built.map_err(Cause::Panic), Err)
    }

    /// Runs an event on its LP, `me`. Returns false if it was a cancelled timer and did nothing.
    ///
    /// After a fault the LP is spoilt, and the sends are gone.
    #[inline(always)]
    pub(crate) fn execute(
        &mut self,
        lp: &mut Lp<M::State>,
        me: u32,
        key: Key,
        payload: &M::Event,
    ) -> bool {
        self.execute_at::<()>(lp, me, key, payload)
    }

    /// [`execute`](Self::execute) for the hottest loops. Each names a `Site` type of its own, and so
    /// gets its own copy of the code that catches panics, which is inlined only if it has one caller.
    #[inline(always)]
    #[expect(clippy::extra_unused_type_parameters)]
    pub(crate) fn execute_at<Site>(
        &mut self,
        lp: &mut Lp<M::State>,
        me: u32,
        key: Key,
        payload: &M::Event,
    ) -> bool {
        if lp.core.take_cancelled(me, key) {
            return false;
        }
        let model = self.model;
        sync::count(Work::Event, 1);
        let outcome = panics::catch(|| {
            model.handle(
                &mut lp.state,
                payload,
                &mut self.context(me, key, &mut lp.core),
            )
        });
        if let Err(message) = outcome {
            self.effects.fail(Cause::Panic(message));
        }
        if self.effects.any && self.effects.fault.is_some() {
            self.sends.clear();
        }
        true
    }

    /// Runs an event again, for its effect on the LP alone. Answers as [`execute`](Self::execute).
    pub(crate) fn coast(
        &mut self,
        lp: &mut Lp<M::State>,
        event: &Event<impl std::borrow::Borrow<M::Event>>,
        least_delay: Time,
    ) -> bool {
        let counted = self.execute(lp, event.to, event.key, event.payload.borrow());
        if let Some(cause) = &self.effects.fault {
            let (lp, time) = (event.to, event.key.time());
            panic!(
                "LP {lp} at time {time} failed only when it was run again, so it is not deterministic (see Simulation::check): {cause}"
            );
        }
        self.discard(least_delay);
        counted
    }

    /// Takes one of the events that were sent.
    #[inline(always)]
    pub(crate) fn next_send(&mut self) -> Option<Event<M::Event>> {
        (!self.sends.is_empty()).then(|| self.take_send())
    }

    /// [`next_send`](Self::next_send) for the hottest loops, when there is one. An enum that is moved
    /// through an `Option` is copied in overlapping pieces, and reading those stalls.
    #[inline(always)]
    pub(crate) fn take_send(&mut self) -> Event<M::Event> {
        let last = self.sends.last().expect("an event has been sent");
        let (key, to) = (last.key.reread(), reread(&last.to));
        // SAFETY: the payload is all that the last event owns, and the vector forgets that at once.
        unsafe {
            let payload = std::ptr::read(&last.payload);
            self.sends.set_len(self.sends.len() - 1);
            Event { key, to, payload }
        }
    }

    /// Forgets all that the last execution did outside its LP.
    pub(crate) fn discard(&mut self, least_delay: Time) {
        self.sends.clear();
        self.effects.reset(least_delay);
    }
}
