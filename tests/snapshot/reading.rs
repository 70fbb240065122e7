//! A file that is not a whole snapshot of this model gets an error that says so.

use std::io::ErrorKind;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use xwarp::SnapshotProblem::{Damaged, Incompatible, Io, NewerVersion, NotASnapshot, OtherModel};
use xwarp::{Context, Error, Model, Persist, Simulation};

use crate::gossip::{self, Gossip};
use crate::{Scratch, problem, until};

const HEADER: usize = 24;

/// A file with a right header.
fn seal(version: u8, body: &[u8]) -> Vec<u8> {
    let length = (body.len() as u64).to_le_bytes();
    let checksum = crc32fast::hash(body).to_le_bytes();
    [
        &b"XWARPSIM"[..],
        &[version, 0, 0, 0],
        &length,
        &checksum,
        body,
    ]
    .concat()
}

#[test]
fn every_truncation_and_every_flipped_bit_is_noticed() {
    let scratch = Scratch::new();
    let bytes = scratch.save(&gossip::stopping());
    let load = |bytes: &[u8]| problem(scratch.load::<Gossip>(bytes));
    for length in 1..bytes.len() {
        assert!(matches!(load(&bytes[..length]), Damaged(_)), "{length}");
    }
    assert!(matches!(load(&[&bytes[..], &[0]].concat()), Damaged(_)));
    for bit in 0..8 * bytes.len() {
        let mut bytes = bytes.clone();
        bytes[bit / 8] ^= 1 << (bit % 8);
        match (bit, load(&bytes)) {
            (..64, NotASnapshot) | (64 | 66..96, NewerVersion { .. }) | (65 | 96.., Damaged(_)) => {
            }
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn other_files_are_told_apart() {
    let scratch = Scratch::new();
    let missing = Simulation::<Gossip>::load(&scratch.path);
    let message = missing.as_ref().unwrap_err().to_string();
    assert!(message.contains(scratch.path.to_str().unwrap()));
    assert!(matches!(
        problem(missing),
        Io {
            kind: ErrorKind::NotFound,
            ..
        }
    ));

    let load = |bytes: &[u8]| problem(scratch.load::<Counter<u64>>(bytes));
    assert_eq!(load(b""), NotASnapshot);
    assert_eq!(load(b"day,lp,change\n"), NotASnapshot);
    assert!(matches!(
        load(b"XWARPSIM\x03\0\0\0"),
        NewerVersion { found: 3, .. }
    ));
    let other = load(&scratch.save(&gossip::start()));
    assert!(matches!(other, OtherModel { found, expected: "counter", .. } if found == "gossip"));
}

#[test]
fn no_altered_byte_under_a_right_checksum_upsets_an_engine() {
    let scratch = Scratch::new();
    let body = scratch.save(&gossip::stopping()).split_off(HEADER);
    let mut loaded = 0;
    for place in 0..body.len() {
        for value in [0, 0x7f, 0xff, body[place] ^ 1] {
            let mut body = body.clone();
            body[place] = value;
            if let Ok(mut sim) = scratch.load::<Gossip>(&seal(2, &body)) {
                loaded += 1;
                let result = sim.run(&until(40.0));
                assert!(
                    matches!(result, Ok(_) | Err(Error::Fault { .. })),
                    "{result:?}"
                );
            }
        }
    }
    assert!((1..4 * body.len()).contains(&loaded));
}

/// So many LPs with states of type `S`, which do nothing.
#[derive(Serialize, Deserialize)]
struct Counter<S>(usize, std::marker::PhantomData<S>);

impl<S: Clone + Default + Send + Sync> Model for Counter<S> {
    type State = S;
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        self.0
    }

    fn init(&self, _: &mut Context<'_, Self>) -> S {
        S::default()
    }

    fn handle(&self, _: &mut S, _: &(), _: &mut Context<'_, Self>) {}
}

impl<S: Clone + Default + Send + Sync + Serialize + DeserializeOwned> Persist for Counter<S> {
    const NAME: &'static str = "counter";
}

/// Time, step, priority, sender and send count.
type Key = (f64, u32, i16, u32, u64);

/// The fields of a snapshot of a `Counter<u64>`, encoded here as `docs/snapshots.md` describes.
struct Fields {
    model: u64,
    lookahead: f64,
    least_delay: f64,
    committed: u64,
    stopped_by: Key,
    lps: u64,
    events: u64,
    /// The clock and the events from outside. Without them, the file is of version 1.
    steering: Option<(f64, u64)>,
    rng: [u64; 4],
    sent: u64,
    pending: [(Key, u32); 2],
}

impl Fields {
    const SOUND: Self = Self {
        model: 1,
        lookahead: 0.0,
        least_delay: f64::INFINITY,
        committed: 1,
        stopped_by: (1.0, 0, 0, 0, 1),
        lps: 1,
        events: 2,
        steering: None,
        rng: [1, 2, 3, 4],
        sent: 3,
        pending: [((2.0, 0, -1, 0, 3), 0), ((2.0, 0, 0, 0, 2), 0)],
    };

    fn file(&self) -> Vec<u8> {
        fn encode(value: impl Serialize) -> Vec<u8> {
            postcard::to_stdvec(&value).unwrap()
        }
        let (event, nothing) = (1u32, encode(()));
        let summary = encode((
            ("counter", encode(self.model), 9u64),
            (
                self.lookahead,
                self.least_delay,
                self.committed,
                100u64,
                false,
            ),
            (
                (event, Self::SOUND.stopped_by),
                Some((event, self.stopped_by)),
            ),
            (self.lps, self.events),
        ));
        let records = encode((
            (self.rng, self.sent, encode(42u64)),
            self.pending.map(|(key, to)| (key, to, &nothing)),
        ));
        let (version, steering) = self
            .steering
            .map_or((1, Vec::new()), |steering| (2, encode(steering)));
        seal(version, &[summary, steering, records].concat())
    }
}

#[test]
fn impossible_contents_are_named() {
    let scratch = Scratch::new();
    let sim = scratch.load::<Counter<u64>>(&Fields::SOUND.file()).unwrap();
    assert_eq!((sim.seed(), sim.now(), *sim.state(0)), (9, 1.0, 42));

    let refuses = |change: fn(&mut Fields), complaint: &str| {
        let mut fields = Fields::SOUND;
        change(&mut fields);
        let message = problem(scratch.load::<Counter<u64>>(&fields.file())).to_string();
        assert!(message.contains(complaint), "{complaint}: {message}");
    };
    refuses(|f| f.lps = 2, "2 LPs");
    refuses(|f| f.lookahead = 1.0, "lookahead 1");
    refuses(|f| (f.model, f.lps) = (1 << 31, 1 << 31), "above the limit");
    refuses(|f| (f.model, f.lps) = (1 << 30, 1 << 30), "more records");
    refuses(|f| f.events = u64::MAX, "more records");
    refuses(|f| f.events = 3, "a record cannot be read");
    refuses(|f| f.events = 1, "after its last event");
    refuses(|f| f.least_delay = f64::NAN, "least delay");
    refuses(|f| f.committed = u64::MAX, "more events than were sent");
    refuses(|f| f.stopped_by.0 = 1.5, "has not run");
    refuses(|f| f.rng = [0; 4], "stuck");
    refuses(|f| f.sent = 1 << 48, "an LP's send count");
    refuses(|f| f.sent = 2, "never sent");
    refuses(|f| f.pending[1].0.3 = 1, "never sent");
    refuses(|f| f.pending[1].0.4 = 0, "an event's send count");
    refuses(|f| f.pending[1].1 = 1, "does not exist");
    refuses(|f| f.pending[1].0.0 = f64::INFINITY, "not finite");
    refuses(|f| f.pending[1].0.0 = -0.0, "negative");
    refuses(|f| f.pending[0].0.0 = 0.5, "in the past");
    refuses(|f| f.pending[1] = f.pending[0], "out of order");
    refuses(|f| f.pending[1].0.3 = u32::MAX, "never sent");
    refuses(|f| f.steering = Some((2.5, 0)), "in the past");
    refuses(|f| f.steering = Some((f64::NAN, 0)), "its clock");
    refuses(|f| f.steering = Some((1.0, u64::MAX)), "from outside");
}

#[test]
fn a_changed_type_is_not_taken_for_damage() {
    let (scratch, file) = (Scratch::new(), Fields::SOUND.file());
    for problem in [
        problem(scratch.load::<Counter<(u64, u64)>>(&file)),
        problem(scratch.load::<Counter<()>>(&file)),
        problem(scratch.load::<Counter<bool>>(&file)),
        problem(scratch.load::<Counter<Vec<u64>>>(&file)),
    ] {
        assert!(matches!(problem, Incompatible(text) if text.starts_with("a state")));
    }
}
