//! What `auto` can choose among.

use crate::model::Time;
use crate::simulation::Engine;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::simulation) struct Choice {
    pub(in crate::simulation) engine: Engine,
    pub(in crate::simulation) threads: usize,
    /// Whether `conservative` runs on a [guess](super::guess), and not on what the model declares.
    pub(in crate::simulation) guesses: bool,
}

impl Choice {
    pub(in crate::simulation) const SEQUENTIAL: Self = Self::plain(Engine::Sequential, 1);

    pub(in crate::simulation) const fn plain(engine: Engine, threads: usize) -> Self {
        Self {
            engine,
            threads,
            guesses: false,
        }
    }

    /// Whether the two differ in nothing but their threads.
    pub(super) fn has_engine_of(self, other: Self) -> bool {
        (self.engine, self.guesses) == (other.engine, other.guesses)
    }

    /// Whether it runs on other threads than the caller's.
    pub(in crate::simulation) fn needs_workers(self) -> bool {
        self.engine != Engine::Sequential
            && (self.engine, self.threads) != (Engine::Conservative, 1)
    }

    /// Whether it is worth starting for the few events before a fault or a consistent cut, which are
    /// not worth filling a shared queue or making a copy for.
    pub(in crate::simulation) fn can_finish_off(self) -> bool {
        matches!(self.engine, Engine::Conservative | Engine::TimeWarp) && !self.guesses
    }
}

/// What the choices depend on. When any of it changes, `auto` starts afresh.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::simulation) struct Terms {
    pub(in crate::simulation) threads: usize,
    pub(in crate::simulation) lps: usize,
    /// As the model declares them.
    pub(in crate::simulation) groups: usize,
    pub(in crate::simulation) lookahead: Time,
    pub(in crate::simulation) speculation: bool,
    pub(in crate::simulation) htm: bool,
    /// See [`Config::jitter`](crate::Config::jitter).
    pub(in crate::simulation) jitter: Option<u64>,
}

impl Terms {
    /// `sequential`, and then each engine on all threads, on half of them, and so on down to one.
    /// Nothing speculates on one thread.
    pub(super) fn choices(self) -> Vec<Choice> {
        let (mut choices, mut threads) = (vec![Choice::SEQUENTIAL], self.threads.min(self.lps));
        while threads > 0 {
            let speculates = self.speculation && threads > 1;
            let shares_queue = speculates && !crate::sync::has_virtual_cores();
            let plain = |engine| Choice::plain(engine, threads);
            let guess = Choice {
                guesses: true,
                ..plain(Engine::Conservative)
            };
            let has_windows = self.lookahead > 0.0 && self.groups > 1;
            let all = [
                (plain(Engine::Conservative), has_windows),
                (guess, speculates),
                (plain(Engine::TimeWarp), speculates),
                (plain(Engine::Htm), shares_queue && self.htm),
                (plain(Engine::Undo), shares_queue),
                (plain(Engine::ShareEverything), shares_queue),
            ];
            choices.extend(
                all.into_iter()
                    .filter_map(|(one, is_allowed)| is_allowed.then_some(one)),
            );
            threads = if threads > 1 { threads.div_ceil(2) } else { 0 };
        }
        choices
    }
}
