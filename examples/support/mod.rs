//! The check that all the application examples end with.

use xwarp::{Config, Engine, Error, Model, Simulation, Time};

/// Asserts that every engine gives the states and the outputs that `sequential` gives.
pub fn compare_engines<M>(model: &M, until: Time) -> Result<(), Error>
where
    M: Model<State: PartialEq, Output: PartialEq> + Clone,
{
    let simulate = |engine| {
        let (mut sim, mut outputs) = (Simulation::new(model.clone(), 1)?, Vec::new());
        let config = Config::new().engine(engine).threads(2).until(until);
        sim.run_with(&config, |time, lp, output| outputs.push((time, lp, output)))?;
        assert!(sim.committed() > 0);
        Ok::<_, Error>((Vec::from_iter(sim.states().cloned()), outputs))
    };
    let expected = simulate(Engine::Sequential)?;
    for &engine in Engine::ALL {
        assert!(simulate(engine)? == expected, "{engine} differs");
    }
    Ok(())
}
