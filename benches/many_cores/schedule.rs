//! The clocks of the virtual cores, and whose turn it is: that of the one that is furthest behind.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use xwarp::virtual_cores::{Access, Idling, Site, starters};

use crate::clock::Nanos;
use crate::costs::{Costs, Meter};
use crate::lines::{ByAddress, LINE_BYTES, Lines, MOST_CORES};

/// The thread that calls `run`. It has a core of its own, on which it watches the workers and plans.
pub const CALLER: usize = MOST_CORES;

// What the system takes, in round figures for Linux in a virtual machine.
const READ_CLOCK: Nanos = 25;
const SPIN: Nanos = 5;
const PAUSE: Nanos = 30;
const YIELD: Nanos = 300;
const SPAWN: Nanos = 50_000;
/// Until a sleeping thread runs, and what each further one of a team adds.
const WAKE: Nanos = 40_000;
const WAKE_ANOTHER: Nanos = 3_000;
/// A core that spins is woken by a write to a line that it has. In case it watches anything else, it
/// also looks after this long, or a quarter of its wait.
const POLL: Nanos = 5_000;

/// The time of all workers together.
#[derive(Default)]
pub struct Spent {
    pub running: Nanos,
    pub crossing: Nanos,
    /// The same by where the library has waited.
    pub sites: ByAddress<(Site, Nanos)>,
}

#[derive(Clone, Copy, Default)]
struct Core {
    clock: Nanos,
    /// When it goes on, while it is not its turn.
    due: Option<Nanos>,
    /// Whether a write to one of its lines brings that forward.
    spins: bool,
    /// Whether a line has come or gone since it last idled, and when that last was so.
    has_news: bool,
    quiet_since: Nanos,
}

pub struct Schedule {
    pub current: usize,
    cores: Vec<Core>,
    /// Entries that are not a core's `due` are stale.
    queue: BinaryHeap<Reverse<(Nanos, usize)>>,
    lines: Lines,
    latency: Nanos,
    pub meter: Meter,
    spawned: usize,
    pub spent: Spent,
}

impl Schedule {
    pub fn new(costs: Costs, latency: Nanos, now: Nanos) -> Self {
        let mut schedule = Self {
            current: CALLER,
            cores: vec![Core::default(); CALLER + 1],
            queue: BinaryHeap::new(),
            lines: Lines::new(latency),
            latency,
            meter: Meter::new(costs),
            spawned: 0,
            spent: Spent::default(),
        };
        schedule.end_work();
        schedule.cores[CALLER].clock = now;
        schedule
    }

    pub fn now(&self) -> Nanos {
        self.cores[self.current].clock
    }

    fn work(&mut self, time: Nanos) {
        self.cores[self.current].clock += time;
        self.spent.running += if self.current == CALLER { 0 } else { time };
    }

    /// The engine's code has run since [`begin_work`](Self::begin_work).
    pub fn end_work(&mut self) {
        let time = self.meter.end_stretch(self.current != CALLER);
        self.work(time);
    }

    pub fn begin_work(&mut self) {
        self.meter.begin_stretch();
    }

    pub fn read_clock(&mut self) -> Nanos {
        self.work(READ_CLOCK);
        self.now()
    }

    /// Starts those of so many threads that are not there yet, as the library's pool does.
    fn spawn(&mut self, count: usize) {
        let (known, starters) = (self.spawned, starters(count));
        let (own, others) = (
            starters.saturating_sub(known),
            count.saturating_sub(known.max(starters)),
        );
        self.work(SPAWN * own as Nanos);
        self.work(if others > starters {
            3 * WAKE + WAKE_ANOTHER * starters as Nanos + SPAWN * others.div_ceil(starters) as Nanos
        } else {
            SPAWN * others as Nanos
        });
        self.spawned = known.max(count);
    }

    /// Wakes so many workers.
    pub fn start(&mut self, workers: usize) {
        self.spawn(workers);
        self.lines.clear();
        for worker in 0..workers {
            let due = self.now() + WAKE + WAKE_ANOTHER * worker as Nanos;
            self.cores[worker] = Core {
                quiet_since: due,
                ..Core::default()
            };
            self.enqueue(worker, due);
        }
    }

    /// The last worker has ended.
    pub fn wake_caller(&mut self) {
        self.hasten(CALLER, self.now() + WAKE);
    }

    fn enqueue(&mut self, core: usize, due: Nanos) {
        self.cores[core].due = Some(due);
        self.queue.push(Reverse((due, core)));
    }

    fn hasten(&mut self, core: usize, to: Nanos) {
        let to = to.max(self.cores[core].clock);
        if self.cores[core].due.is_some_and(|due| to < due) {
            self.enqueue(core, to);
        }
    }

    fn first(&mut self) -> Option<(Nanos, usize)> {
        loop {
            let Reverse((due, core)) = *self.queue.peek()?;
            if self.cores[core].due == Some(due) {
                return Some((due, core));
            }
            self.queue.pop();
        }
    }

    /// Whether another core could yet do something that this one would see. No news travels in less
    /// than the latency.
    pub fn is_ahead(&mut self) -> bool {
        (self.first()).is_some_and(|(due, _)| due + self.latency < self.now())
    }

    /// The current core gives up its turn for so long.
    pub fn pause(&mut self, time: Nanos) {
        self.enqueue(self.current, self.now().saturating_add(time));
    }

    pub fn idle(&mut self, how: Idling) {
        let core = &mut self.cores[self.current];
        match how {
            Idling::Sleep(time) => return self.pause(time.as_nanos() as Nanos + WAKE),
            Idling::BackOff(tries) => return self.pause(PAUSE << tries.min(6)),
            Idling::Yield => core.clock += YIELD,
            Idling::Spin => core.clock += SPIN,
        }
        if std::mem::take(&mut core.has_news) {
            core.quiet_since = core.clock;
            return self.pause(0);
        }
        core.spins = true;
        let quiet = core.clock - core.quiet_since;
        self.pause(POLL.max(quiet / 4));
    }

    /// Gives the turn to the core that is due first.
    pub fn advance(&mut self) -> usize {
        let (due, next) = self.first().expect("the caller is due at some time");
        let core = &mut self.cores[next];
        (core.clock, core.due, core.spins) = (due, None, false);
        self.current = next;
        next
    }

    pub fn access(&mut self, address: usize, access: Access, site: Site) {
        let (me, now) = (self.current, self.now());
        // Where a line begins depends on the allocator, and counted costs are to be repeatable.
        let line = if self.meter.is_repeatable() {
            address
        } else {
            address / LINE_BYTES
        };
        let (done, losers) = self.lines.access(line, me, access, now);
        losers.for_each(|loser| {
            self.cores[loser].has_news = true;
            if self.cores[loser].spins {
                self.hasten(loser, done);
            }
        });
        self.stall(done - now, site);
        self.meter.count_atomic();
    }

    pub fn crossing(&mut self, bytes: usize, site: Site) {
        self.stall(self.lines.stream(bytes), site);
    }

    fn stall(&mut self, time: Nanos, site: Site) {
        let core = &mut self.cores[self.current];
        core.clock += time;
        core.has_news |= time > 0;
        if time > 0 && self.current != CALLER {
            self.spent.crossing += time;
            let entry = self.spent.sites.entry(std::ptr::from_ref(site).addr());
            entry.or_insert((site, 0)).1 += time;
        }
    }
}
