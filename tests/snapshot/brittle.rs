//! A model whose values do not survive encoding, in each of the ways that serde offers.

use serde::{Deserialize, Serialize};
use xwarp::{Context, Model, Persist, Simulation};

/// At time 1 the last LP puts a flaw in some place. The model panics at time 2.
#[derive(Serialize, Deserialize)]
pub struct Brittle {
    /// An index into [`FLAWS`].
    flaw: usize,
    place: Place,
    #[serde(skip)]
    more_lps: usize,
    #[serde(skip)]
    haste: f64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Place {
    State,
    Event,
    Output,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Condition {
    Sound,
    Sparse {
        #[serde(default, skip_serializing_if = "Option::is_none")]
        note: Option<u8>,
    },
    Untagged(Untagged),
    Tagged(Tagged),
    Flat(Flat),
    Forgetful(#[serde(skip)] u8),
    Explosive(#[serde(deserialize_with = "explode")] ()),
    #[serde(skip)]
    Cracked,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Untagged {
    Number(u8),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind")]
pub enum Tagged {
    Unit,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Flat {
    #[serde(flatten)]
    inner: Tagged,
}

fn explode<'de, D: serde::Deserializer<'de>>(_: D) -> Result<(), D::Error> {
    panic!("exploded")
}

/// Each with a word of the complaint about it. Only the last one loads, and as another value.
pub const FLAWS: [(Condition, &str); 7] = [
    (Condition::Sparse { note: None }, "read back"),
    (Condition::Untagged(Untagged::Number(1)), "read back"),
    (Condition::Tagged(Tagged::Unit), "read back"),
    (
        Condition::Flat(Flat {
            inner: Tagged::Unit,
        }),
        "serialised",
    ),
    (Condition::Explosive(()), "exploded"),
    (Condition::Cracked, "Condition could not"),
    (Condition::Forgetful(1), "another value"),
];

pub fn brittle(flaw: usize, place: Place) -> Simulation<Brittle> {
    with_skipped_fields(flaw, place, 0, 0.0)
}

pub fn with_skipped_fields(
    flaw: usize,
    place: Place,
    more_lps: usize,
    haste: f64,
) -> Simulation<Brittle> {
    Simulation::new(
        Brittle {
            flaw,
            place,
            more_lps,
            haste,
        },
        0,
    )
    .unwrap()
}

impl Model for Brittle {
    type State = Condition;
    type Event = Condition;
    type Output = Condition;

    fn lp_count(&self) -> usize {
        5000 + self.more_lps
    }

    fn init(&self, cx: &mut Context<'_, Self>) -> Condition {
        if cx.me() + 1 == self.lp_count() {
            cx.schedule(1.0, Condition::Sound);
        }
        Condition::Sparse { note: Some(0) }
    }

    fn handle(&self, state: &mut Condition, _: &Condition, cx: &mut Context<'_, Self>) {
        assert!(cx.now() < 2.0, "shattered");
        let mut made = [const { Condition::Sound }; 3];
        made[self.place as usize] = FLAWS[self.flaw].0.clone();
        let [next, event, output] = made;
        *state = next;
        cx.schedule(1.0 - self.haste, event);
        cx.emit(output);
    }
}

impl Persist for Brittle {
    const NAME: &'static str = "brittle";
}
