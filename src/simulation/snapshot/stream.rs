//! Writes and reads records a chunk at a time, so that no snapshot is ever in memory whole.
//!
//! A record is a short head of xwarp's own types, and then a byte string.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::SnapshotProblem;

/// Large enough to hide the cost of a system call or a message, and small enough for rank 0 to hold
/// one from each of a thousand ranks.
pub(in crate::simulation) const CHUNK: usize = 1 << 18;
/// More than any head takes. The longest is the summary, at about 140 bytes.
const LONGEST_HEAD: usize = 512;

/// Adds the next chunk to the end of the vector, or nothing once all have been given.
pub(in crate::simulation) type Chunks<'a> =
    Box<dyn FnMut(&mut Vec<u8>) -> Result<(), SnapshotProblem> + 'a>;

pub(in crate::simulation) fn put_head(chunk: &mut Vec<u8>, head: &impl Serialize) {
    postcard::to_io(head, chunk).expect("xwarp's own types can be encoded");
}

pub(in crate::simulation) fn put_bytes(chunk: &mut Vec<u8>, bytes: &[u8]) {
    put_head(chunk, &bytes.len());
    chunk.extend_from_slice(bytes);
}

pub(in crate::simulation) struct Reader<'a> {
    chunks: Chunks<'a>,
    buffer: Vec<u8>,
    /// How much of `buffer` has been read.
    used: usize,
    /// Whether `chunks` has given all that it has.
    dry: bool,
}

impl<'a> Reader<'a> {
    pub(in crate::simulation) fn new(chunks: Chunks<'a>) -> Self {
        Self {
            chunks,
            buffer: Vec::new(),
            used: 0,
            dry: false,
        }
    }

    /// What has not been read: at least `wanted` bytes, unless fewer are left.
    fn peek(&mut self, wanted: usize) -> Result<&[u8], SnapshotProblem> {
        while self.buffer.len() - self.used < wanted && !self.dry {
            self.buffer.drain(..std::mem::take(&mut self.used));
            let before = self.buffer.len();
            let room = self.buffer.try_reserve(CHUNK);
            room.map_err(SnapshotProblem::io)?;
            (self.chunks)(&mut self.buffer)?;
            self.dry = self.buffer.len() == before;
        }
        Ok(&self.buffer[self.used..])
    }

    pub(in crate::simulation) fn is_at_end(&mut self) -> Result<bool, SnapshotProblem> {
        Ok(self.peek(1)?.is_empty())
    }

    pub(in crate::simulation) fn head<T: DeserializeOwned>(
        &mut self,
    ) -> Result<T, SnapshotProblem> {
        let unread = self.peek(LONGEST_HEAD)?;
        let (head, rest) = postcard::take_from_bytes(unread).map_err(unreadable)?;
        let length = unread.len() - rest.len();
        self.used += length;
        Ok(head)
    }

    pub(in crate::simulation) fn bytes(&mut self) -> Result<&[u8], SnapshotProblem> {
        let length = self.head()?;
        if self.peek(length)?.len() < length {
            return Err(unreadable(postcard::Error::DeserializeUnexpectedEnd));
        }
        self.used += length;
        Ok(&self.buffer[self.used - length..self.used])
    }
}

fn unreadable(error: postcard::Error) -> SnapshotProblem {
    SnapshotProblem::Damaged(format!("a record cannot be read ({error})"))
}
