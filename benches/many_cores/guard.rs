//! Guards scaling in CI: with counted costs, a speedup changes only when the code does.

use xwarp::Engine::{Conservative, TimeWarp};

use crate::applications::Variant;
use crate::cores::Spec;
use crate::costs::Costs;
use crate::flags::Flags;
use crate::measure::Contender::{self, Named};
use crate::measure::Settings;
use crate::numbering::Numbering;
use crate::projection::{Projection, REFERENCE, speedup};
use crate::table::describe;

/// A model, the length of its run, and for an engine and a number of cores the least speedup.
type Floors = (&'static str, f64, &'static [(Contender, usize, f64)]);

/// Each is about four fifths of what was projected when it was set.
const FLOORS: &[Floors] = &[
    (
        "network",
        0.2,
        &[
            (Named(Conservative), 16, 6.5),
            (Named(Conservative), 64, 12.0),
            (Contender::Default, 16, 5.8),
        ],
    ),
    (
        "large",
        0.3,
        &[
            (Named(Conservative), 64, 24.0),
            (Named(Conservative), 256, 21.0),
            (Contender::Default, 64, 24.0),
        ],
    ),
    (
        "fine",
        0.1,
        &[(Named(TimeWarp), 16, 5.7), (Named(TimeWarp), 64, 11.5)],
    ),
];

pub fn check(flags: &Flags) -> Result<(), String> {
    let mut failures = Vec::new();
    for &(name, length, floors) in FLOORS {
        let variant = Variant {
            numbering: Numbering::Natural,
            threads: 1,
            declares: true,
        };
        let mut built = flags.options.applications.iter();
        let subject = (built.find(|application| application.to_string() == name))
            .and_then(|application| (application.build)(variant))
            .ok_or(format!("the guard needs the model {name}"))?;
        let settings = Settings {
            length,
            ..flags.options.settings
        };
        let project = |contender, cores| {
            let spec = Spec {
                cores,
                latency: flags.latency,
                costs: Costs::Counted,
            };
            Projection::new(&*subject, contender, &settings, spec)
        };
        let reference = project(REFERENCE, 1).run;
        for (place, &(contender, cores, floor)) in floors.iter().enumerate() {
            let (case, projection) = (
                format!("{name:<9} {contender:<12} {cores:>3}"),
                project(contender, cores),
            );
            let speedup =
                speedup(&reference, &projection.run).map_err(|error| format!("{case}: {error}"))?;
            let figures = describe(&projection);
            println!("{case} {speedup:>6.2}, at least {floor:>4.1} {figures}");
            if speedup < floor {
                failures.push(format!("{case}: {speedup:.2} is below {floor}"));
            }
            if place == 0 && project(contender, cores).run.wall != projection.run.wall {
                failures.push(format!("{case}: a second run took another time"));
            }
        }
    }
    match failures[..] {
        [] => Ok(()),
        _ => Err(failures.join("\n")),
    }
}
