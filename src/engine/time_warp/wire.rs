//! A batch as bytes, for another rank.
//!
//! | Part | Bytes |
//! |---|---|
//! | the batch's tag, or 0 | 8 |
//! | for each message, its kind | 1 |
//! | then a signal | postcard |
//! | or a key and an LP, and the model's event unless it is revoked | 24, 4, postcard |
//!
//! Keys are copied as they are: their high bits are set, so varints would be longer and slower.

use postcard::Error::{DeserializeBadEnum, DeserializeUnexpectedEnd};
use postcard::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::message::{Batch, Message};
use crate::model::{Event, Key};

const SIGNAL: u8 = 0;
const CERTAIN: u8 = 1;
const TENTATIVE: u8 = 2;
const REVOKE: u8 = 3;

impl<E: Serialize> Batch<'_, E> {
    /// Adds the batch to the end of `bytes`.
    pub(crate) fn encode(&self, bytes: &mut Vec<u8>) -> Result<()> {
        bytes.extend(self.tag.unwrap_or(0).to_le_bytes());
        self.messages.iter().try_for_each(|message| match message {
            Message::Signal(signal) => postcard::to_io(&(SIGNAL, signal), &mut *bytes).map(drop),
            Message::Certain(event) => put_event(bytes, CERTAIN, event),
            Message::Tentative(event) => put_event(bytes, TENTATIVE, event),
            Message::Revoke(event) => put_event(bytes, REVOKE, event),
            Message::Event(_) | Message::Anti(_) => unreachable!("flags stay in their process"),
        })
    }
}

impl<E: DeserializeOwned> Batch<'_, E> {
    /// Fills an empty batch.
    pub(crate) fn decode(&mut self, mut bytes: &[u8]) -> Result<()> {
        let bytes = &mut bytes;
        self.tag = Some(u64::from_le_bytes(take_array(bytes)?)).filter(|&tag| tag != 0);
        while let Some(&kind) = bytes.split_off_first() {
            self.messages.push(match kind {
                SIGNAL => Message::Signal(take_value(bytes)?),
                CERTAIN => Message::Certain(take_event(bytes)?),
                TENTATIVE => Message::Tentative(take_event(bytes)?),
                REVOKE => Message::Revoke(take_event(bytes)?),
                _ => return Err(DeserializeBadEnum),
            });
        }
        Ok(())
    }
}

#[inline]
fn put_event(bytes: &mut Vec<u8>, kind: u8, event: &Event<impl Serialize>) -> Result<()> {
    bytes.push(kind);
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
