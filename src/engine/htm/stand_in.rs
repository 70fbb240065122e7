//! A stand-in for the hardware, in builds with `XWARP_STAND_IN=1`. It speculates as `undo` does, but
//! learns its verdict only as a transaction can, and rolls back unless that is `Safe` in time.
//!
//! So it has the protocol's timing on real cores, which is what the ring and the throttle are tuned
//! on. It has none of the hardware's conflicts, capacity or interrupts, and counts a late write to
//! the ring as an early abort.

use super::notice::Ticket;
use super::transactional::Transactions;
use super::undo::Undo;
use super::worker::Worker;
use crate::model::{Event, Model};
use crate::rtm::Abort;

impl<M: Model> Transactions<M> for Undo<M::State> {
    const EXCLUSIVE: bool = true;

    #[inline]
    fn run(
        &mut self,
        worker: &mut Worker<'_, '_, '_, M>,
        event: &Event<M::Event>,
        ticket: Ticket,
        patience: f64,
    ) -> Result<bool, Abort> {
        self.run_on_trial(worker, event, |worker| {
            worker.notice.turns_safe(ticket, patience)
        })
        .ok_or(Abort::TooEarly)
    }
}
