//! The named settings of PHOLD.

use xwarp::models::PholdParams;

#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum)]
pub enum Workload {
    /// 2,048 LPs, 20% remote, lookahead 0.005
    #[default]
    Fine,
    /// As fine, with no lookahead: speculation does all the work
    Zero,
    /// 1,024 LPs, all remote, no lookahead, half of the events go to 10 LPs
    Hot,
    /// 65,536 LPs with 16 events each, 25% remote, lookahead 0.1
    Large,
    /// 65,536 LPs, 25% remote, every delay exactly 1
    Ties,
}

impl Workload {
    pub fn params(self) -> PholdParams {
        let mut p = PholdParams::default();
        match self {
            Self::Fine => {}
            Self::Zero => p.lookahead = 0.0,
            Self::Hot => {
                (p.lps, p.remote, p.lookahead) = (1024, 1.0, 0.0);
                (p.hot_lps, p.hot_share) = (10, 0.5);
            }
            Self::Large => (p.lps, p.population, p.remote, p.lookahead) = (65536, 16, 0.25, 0.1),
            Self::Ties => (p.lps, p.remote, p.lookahead) = (65536, 0.25, 1.0),
        }
        p
    }
}
