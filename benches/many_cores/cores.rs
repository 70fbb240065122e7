//! Virtual cores: each worker is a coroutine, which gives up its turn where it meets the others.

use std::cell::{Cell, RefCell, RefMut};
use std::ops::Range;
use std::time::{Duration, Instant};

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};
use xwarp::virtual_cores::{self, Access, EndsWithin, Idling, Machine, Site};

use crate::clock::{self, Nanos};
use crate::costs::{Costs, EventCosts};
use crate::schedule::{CALLER, Schedule, Spent};

/// A machine to project for.
pub struct Spec {
    pub cores: usize,
    /// The time that a cache line takes to cross.
    pub latency: Nanos,
    pub costs: Costs,
}

/// A time in which workers ran.
pub struct Spell {
    pub time: Range<Instant>,
    pub engine: &'static str,
    pub workers: usize,
    pub spent: Spent,
}

thread_local! {
    static CORES: &'static Cores = Box::leak(Box::default());
}

#[derive(Default)]
struct Cores {
    count: Cell<usize>,
    schedule: RefCell<Option<Schedule>>,
    /// Those of the current spell that have not ended, and the way out of the one that has the turn.
    workers: RefCell<Vec<Option<Coroutine<(), (), ()>>>>,
    alive: Cell<usize>,
    yielder: Cell<Option<*const Yielder<(), ()>>>,
    /// Spare ones, and their size. A real pool keeps its threads too.
    stacks: RefCell<(usize, Vec<DefaultStack>)>,
    spells: RefCell<Vec<Spell>>,
}

/// Calls `work` with this thread's simulations and clocks on virtual cores.
pub fn run_on<R>(spec: Spec, work: impl FnOnce() -> R) -> (R, Vec<Spell>, EventCosts) {
    let cores = CORES.with(|cores| *cores);
    cores.count.set(spec.cores);
    let schedule = Schedule::new(spec.costs, spec.latency, clock::real_now());
    cores.schedule.replace(Some(schedule));
    virtual_cores::install(Some(cores));
    clock::VIRTUAL.set(Some(|| CORES.with(|cores| cores.read_clock())));
    let result = work();
    clock::VIRTUAL.set(None);
    virtual_cores::install(None);
    let costs = cores.schedule().meter.event_costs();
    (result, cores.spells.take(), costs)
}

impl Cores {
    fn schedule(&self) -> RefMut<'_, Schedule> {
        RefMut::map(self.schedule.borrow_mut(), |schedule| {
            schedule.as_mut().expect("a run is under way")
        })
    }

    /// The harness's own work takes no virtual time.
    #[inline]
    fn off_the_clock<R>(&self, work: impl FnOnce() -> R) -> R {
        self.schedule().end_work();
        let result = work();
        self.schedule().begin_work();
        result
    }

    /// Returns when the current core, which has been paused, is due again.
    fn give_up_turn(&self) {
        if let Some(yielder) = self.yielder.take() {
            // SAFETY: it is that of the coroutine that is running, and lives as long as that does.
            unsafe { &*yielder }.suspend(());
            return self.yielder.set(Some(yielder));
        }
        let mut workers = self.workers.borrow_mut();
        loop {
            let next = self.schedule().advance();
            let Some(Some(worker)) = workers.get_mut(next) else {
                return assert_eq!(next, CALLER);
            };
            if worker.resume(()) == CoroutineResult::Return(()) {
                let stack = workers[next].take().map(Coroutine::into_stack);
                self.stacks.borrow_mut().1.extend(stack);
                self.alive.update(|alive| alive - 1);
                if self.alive.get() == 0 {
                    self.schedule().wake_caller();
                }
            }
        }
    }

    /// Lets the cores run that are behind the current one.
    fn catch_up(&self) {
        if self.schedule().is_ahead() {
            self.schedule().pause(0);
            self.give_up_turn();
        }
    }

    fn read_clock(&self) -> Nanos {
        self.off_the_clock(|| {
            // The workers are not to hear of what the caller decides before it has had the time to.
            if !self.is_on_worker() {
                self.catch_up();
            }
            self.schedule().read_clock()
        })
    }

    fn ends_within(&self, time: Duration) -> bool {
        if self.alive.get() > 0 {
            self.off_the_clock(|| {
                (self.schedule()).pause(time.as_nanos().try_into().unwrap_or(Nanos::MAX));
                self.give_up_turn();
            });
        }
        self.alive.get() == 0
    }

    fn stack(&self, bytes: usize) -> DefaultStack {
        let (size, spare) = &mut *self.stacks.borrow_mut();
        if *size < bytes {
            (*size, *spare) = (bytes, Vec::new());
        }
        (spare.pop())
            .unwrap_or_else(|| DefaultStack::new(*size).expect("there is room for a stack"))
    }

    fn is_on_worker(&self) -> bool {
        self.yielder.get().is_some()
    }
}

impl Machine for Cores {
    fn cores(&self) -> usize {
        self.count.get()
    }

    fn run(
        &self,
        workers: usize,
        stack: usize,
        task: &dyn Fn(usize),
        meanwhile: &mut dyn FnMut(EndsWithin<'_>),
    ) {
        assert!(self.alive.get() == 0, "one team runs at a time");
        let worker = |index: usize| {
            let life = move |yielder: &Yielder<(), ()>, ()| {
                self.yielder.set(Some(yielder));
                self.schedule().begin_work();
                task(index);
                self.schedule().end_work();
                // The caller is not to see it end before its time.
                self.schedule().pause(0);
                self.give_up_turn();
                self.yielder.set(None);
            };
            // SAFETY: all coroutines run to their end below. After a panic, none is resumed again.
            Some(unsafe { Coroutine::with_stack_unchecked(self.stack(stack), life) })
        };
        self.off_the_clock(|| {
            self.workers.replace((0..workers).map(worker).collect());
            self.alive.set(workers);
            self.schedule().start(workers);
        });
        let started = Instant::now();
        meanwhile(&|time| self.ends_within(time));
        self.ends_within(Duration::MAX);
        self.schedule().meter.runs_events = false;
        let spent = std::mem::take(&mut self.schedule().spent);
        let time = started..Instant::now();
        self.spells.borrow_mut().push(Spell {
            time,
            engine: self.schedule().meter.engine,
            workers,
            spent,
        });
    }

    fn leg(&self, engine: &'static str) {
        self.off_the_clock(|| self.schedule().meter.begin_leg(engine));
    }

    fn events_follow(&self) {
        self.schedule().meter.runs_events = true;
    }

    fn access(&self, address: usize, access: Access, site: Site) {
        if self.is_on_worker() {
            self.off_the_clock(|| {
                self.catch_up();
                self.schedule().access(address, access, site);
            });
        }
    }

    fn crossing(&self, bytes: usize, site: Site) {
        self.off_the_clock(|| self.schedule().crossing(bytes, site));
    }

    fn idle(&self, how: Idling) {
        self.off_the_clock(|| {
            self.schedule().idle(how);
            self.give_up_turn();
        });
    }
}
