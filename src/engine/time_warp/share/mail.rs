//! What a share does with the messages that it receives.

use super::super::gvt::Gvt;
use super::super::message::{Flagged, Message};
use super::Share;
use crate::model::Model;

impl<'f, M: Model> Share<'_, '_, 'f, M> {
    /// Acts on the batches that have been collected. After the last round there is no `gvt`.
    pub(in crate::engine::time_warp) fn open_mail(&mut self, mut gvt: Option<&mut Gvt>) {
        while let Some(mut parcel) = self.post.next() {
            for message in parcel.batch.messages.drain(..) {
                self.receive(message, gvt.as_deref_mut());
            }
            if let (Some(gvt), Some(tag)) = (&mut gvt, parcel.batch.tag) {
                gvt.received(tag);
            }
            self.post.recycle(parcel);
        }
    }

    #[inline]
    fn receive(&mut self, message: Message<'f, M::Event>, gvt: Option<&mut Gvt>) {
        match message {
            Message::Event(event) => self.queue.push(event),
            Message::Certain(event) => self.queue.push(Flagged::wrap(event, None)),
            Message::Tentative(event) => {
                let flags = self.own_flags.issue(event.key);
                self.foreign.insert(event.key, flags);
                self.queue.push(Flagged::wrap(event, Some(flags)));
            }
            Message::Anti(anti) => {
                self.annihilate(&anti);
                self.cancel_unsent();
            }
            Message::Revoke(event) => {
                let flags = self
                    .foreign
                    .remove(&event.key)
                    .expect("an event arrives before it is revoked");
                self.unsent.push(event.map(|()| Some(flags)));
                self.cancel_unsent();
            }
            Message::Signal(signal) => {
                if let Some(gvt) = gvt {
                    gvt.deliver(*signal);
                }
            }
        }
    }
}
