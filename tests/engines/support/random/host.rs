//! What lets the model run on a simulator that is not xwarp, too.

use xwarp::{Context, LpId, LpRng, Time, Timer};

use super::{Event, Random};

/// What the model needs of a simulator.
pub trait Host {
    type Timer: Copy;

    fn now(&self) -> Time;
    fn me(&self) -> LpId;
    fn rng(&mut self) -> &mut LpRng;
    fn send(&mut self, to: LpId, delay: Time, event: Event);
    fn schedule(&mut self, delay: Time, event: Event) -> Self::Timer;
    fn cancel(&mut self, timer: Self::Timer);
    fn emit(&mut self, output: u64);
    fn stop(&mut self);
    fn panic(&mut self, message: &str);
}

impl Host for Context<'_, Random> {
    type Timer = Timer;

    fn now(&self) -> Time {
        self.now()
    }

    fn me(&self) -> LpId {
        self.me()
    }

    fn rng(&mut self) -> &mut LpRng {
        self.rng()
    }

    fn send(&mut self, to: LpId, delay: Time, event: Event) {
        self.send(to, delay, event);
    }

    fn schedule(&mut self, delay: Time, event: Event) -> Timer {
        self.schedule(delay, event)
    }

    fn cancel(&mut self, timer: Timer) {
        self.cancel(timer);
    }

    fn emit(&mut self, output: u64) {
        self.emit(output);
    }

    fn stop(&mut self) {
        self.stop();
    }

    fn panic(&mut self, message: &str) {
        panic!("{message}");
    }
}
