//! A batch as bytes, for another rank.
//!
//! | Part | Bytes |
//! |---|---|
//! | the batch's tag, its signals and its anti-events | postcard |
//! | for each event, its key, its LP and the model's event | 24, 4, postcard |
//!
//! An event's key is copied as it is: its high bits are set, so varints would be longer and slower.

use postcard::Error::DeserializeUnexpectedEnd;
use postcard::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::batch::Batch;
use crate::model::{Event, Key};

impl<E: Serialize> Batch<E> {
    /// Adds the batch to the end of `bytes`.
    pub(crate) fn encode(&self, bytes: &mut Vec<u8>) -> Result<()> {
        postcard::to_io(&(self.tag, &self.signals, &self.revoked), &mut *bytes)?;
        let mut events = self.events.iter();
        events.try_for_each(|event| put_event(bytes, event))
    }
}

impl<E: DeserializeOwned> Batch<E> {
    /// Fills an empty batch.
    pub(crate) fn decode(&mut self, mut bytes: &[u8]) -> Result<()> {
        (self.tag, self.signals, self.revoked) = take_value(&mut bytes)?;
        while !bytes.is_empty() {
            self.events.push(take_event(&mut bytes)?);
        }
        Ok(())
    }
}

#[inline]
fn put_event(bytes: &mut Vec<u8>, event: &Event<impl Serialize>) -> Result<()> {
    for word in event.key.to_words() {
        bytes.extend_from_slice(&word.to_le_bytes());
    }
    bytes.extend_from_slice(&event.to.to_le_bytes());
    postcard::to_io(&event.payload, bytes).map(drop)
}

#[inline]
fn take_event<E: DeserializeOwned>(bytes: &mut &[u8]) -> Result<Event<E>> {
    let mut word = || take_array(bytes).map(u64::from_le_bytes);
    Ok(Event {
        key: Key::from_words([word()?, word()?, word()?]),
        to: u32::from_le_bytes(take_array(bytes)?),
        payload: take_value(bytes)?,
    })
}

#[inline]
fn take_array<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N]> {
    let (array, rest) = bytes.split_first_chunk().ok_or(DeserializeUnexpectedEnd)?;
    *bytes = rest;
    Ok(*array)
}

#[inline]
fn take_value<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T> {
    let (value, rest) = postcard::take_from_bytes(bytes)?;
    *bytes = rest;
    Ok(value)
}
