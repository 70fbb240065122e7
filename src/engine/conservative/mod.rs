//! The `conservative` engine: each worker runs the events of its own LPs up to the horizon, which
//! moves on with GVT. No state is saved, and no handler runs on a state that does not arise.

use super::partition::{self, Address, Burst, Leg, Protocol, Share};
use super::{Failure, Job, Outcome};
use crate::model::{Key, Model};

pub(crate) fn run<M: Model>(job: &Job<'_, '_, M>, leg: Leg<'_, M>) -> Result<Outcome, Failure> {
    // Without lookahead only the earliest event of all is safe, so more workers would take turns.
    let alone = job.rules.lookahead == 0.0 && leg.network.is_none();
    let threads = if alone { 1 } else { job.threads };
    partition::run(job, leg, threads, &|| Box::new(Conservative))
}

pub(super) struct Conservative;

impl<M: Model> Protocol<M> for Conservative {
    fn may_run(&self, next: Key, horizon: Key) -> bool {
        next < horizon
    }

    fn run(&mut self, share: &mut Share<'_, '_, M>, burst: Burst) -> (u32, Key) {
        let gate = burst.gate.min(burst.horizon);
        let (mut length, mut last, mut committed) = (0, Key::MIN, Key::MIN);
        let (mut executed, mut remote_sends) = (0, 0);
        share.agenda.purge();
        while length < burst.most {
            let Some((key, me, counted)) = share.execute_least::<Self>(gate) else {
                break;
            };
            (length, last) = (length + 1, key);
            if counted {
                (committed, executed) = (key, executed + 1);
            }
            while !share.executor.sends.is_empty() {
                let sent = share.executor.take_send();
                remote_sends += u64::from(sent.to != me);
                if share.lps.contains(sent.to) {
                    share.agenda.plain().push(sent);
                } else {
                    share.send_away(sent);
                }
            }
            if share.executor.effects.any && share.hold_final(key, me) {
                break;
            }
        }
        share.frontier.raise_to(committed);
        share.stats.executed += executed;
        share.stats.remote_sends += remote_sends;
        (length, last)
    }

    fn revoke(&mut self, _: &mut Share<'_, '_, M>, _: Address) {
        unreachable!("no worker has anything to undo");
    }

    fn finish(&mut self, _: &mut Share<'_, '_, M>, _: Key) {}
}
