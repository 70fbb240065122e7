//! Moves bytes between ranks. Every call into MPI after start-up is made here.
//!
//! No blocking MPI call is used: those spin, and ranks may outnumber cores.

use std::collections::VecDeque;
use std::ffi::c_int;
use std::mem::MaybeUninit;

use mpi::ffi::{self, MPI_Request, MPI_Status};
use mpi::raw::AsRaw;
use mpi::topology::{Communicator, SimpleCommunicator};

use crate::engine::Waiter;

/// A message travels in pieces of this size and ends with a shorter one, which may be empty. A
/// receive can thus be posted before the length is known, and no count outgrows a C `int`.
const PIECE: usize = 1 << 20;
/// Open MPI's fragment over shared memory. A longer message needs the attention of both ends for
/// a while, so on the stream an empty piece announces it.
const SHORT: usize = 32 << 10;
/// Sent buffers that are kept for the next messages.
const SPARES: usize = 32;

/// Messages from one rank to another stay in order within a lane.
#[derive(Clone, Copy)]
pub(super) enum Lane {
    /// Read by [`Link::poll`], from whichever rank.
    Stream,
    /// Read by [`Link::receive`], from a named rank.
    Direct,
}

/// How to wait. Either way, another thread may have the core meanwhile.
#[derive(Clone, Copy)]
pub(super) enum Wait {
    /// For a rank that may be busy for long. This sleeps at length.
    ForRank,
    /// For data that is moving, or about to. This never sleeps: MPI moves a long message a fragment
    /// at a time, and only while both ends are calling it.
    ForData,
}

impl Wait {
    /// Tries until there is a result.
    pub(super) fn until<T>(self, mut attempt: impl FnMut() -> Option<T>) -> T {
        let mut waiter = Waiter::default();
        loop {
            match (attempt(), self) {
                (Some(result), _) => return result,
                (None, Self::ForRank) => waiter.wait(),
                (None, Self::ForData) => std::thread::yield_now(),
            }
        }
    }
}

/// A private communicator with its sends and receives under way.
///
/// MPI may be reading and writing the buffers at any time, so a link is either
/// [closed](Self::close) or leaked, and never just dropped.
pub(super) struct Link {
    communicator: SimpleCommunicator,
    /// Unfinished sends, oldest first. That of a message's last piece has the message.
    sending: VecDeque<(MPI_Request, Vec<u8>)>,
    spares: Vec<Vec<u8>>,
    /// The receive that is writing to `landing`, if one is posted.
    receiving: Option<MPI_Request>,
    landing: Vec<u8>,
    /// For each rank, the pieces so far of a long message on the stream.
    partial: Vec<Vec<u8>>,
    /// The messages above `SHORT` that are on their way from here, or have been announced.
    long_messages: usize,
}

// SAFETY: MPI handles belong to the process. `new` requires a threading level at which any thread
// may use them, one at a time, and all calls that reach the network take `&mut self`.
unsafe impl Send for Link {}

impl Link {
    /// Called on every rank of `ranks` at once.
    ///
    /// # Safety
    ///
    /// MPI must be initialised with at least `MPI_THREAD_SERIALIZED`, and the process must have no
    /// other link.
    pub(super) unsafe fn new(ranks: &impl Communicator) -> Self {
        let communicator = ranks.duplicate();
        Self {
            sending: VecDeque::new(),
            spares: Vec::new(),
            receiving: None,
            landing: vec![0; PIECE],
            partial: vec![Vec::new(); communicator.size() as usize],
            long_messages: 0,
            communicator,
        }
    }

    /// This process's rank, and the number of ranks.
    pub(super) fn place(&mut self) -> (usize, usize) {
        (self.communicator.rank() as usize, self.partial.len())
    }

    /// Starts sending `message`, and leaves an empty buffer in its place.
    pub(super) fn send(&mut self, rank: usize, lane: Lane, message: &mut Vec<u8>) {
        self.reap();
        let message = std::mem::replace(message, self.spares.pop().unwrap_or_default());
        self.long_messages += usize::from(message.len() > SHORT);
        if message.len() > SHORT && matches!(lane, Lane::Stream) {
            // SAFETY: there is no byte to keep.
            let request = unsafe { self.start_send(rank, lane, &[]) };
            self.sending.push_back((request, Vec::new()));
        }
        let last = message.len() - message.len() % PIECE;
        for piece in message[..last].chunks(PIECE) {
            // SAFETY: `sending` is emptied in order, so it keeps the message for longer than this.
            let request = unsafe { self.start_send(rank, lane, piece) };
            self.sending.push_back((request, Vec::new()));
        }
        // SAFETY: `sending` keeps the message, unchanged, until the request has completed.
        let request = unsafe { self.start_send(rank, lane, &message[last..]) };
        self.sending.push_back((request, message));
    }

    /// # Safety
    ///
    /// `piece` must be left to MPI until the request has completed.
    unsafe fn start_send(&mut self, rank: usize, lane: Lane, piece: &[u8]) -> MPI_Request {
        // SAFETY: the caller vouches for the buffer.
        start(|request| unsafe {
            ffi::MPI_Isend(
                piece.as_ptr().cast(),
                piece.len() as c_int,
                ffi::RSMPI_UINT8_T,
                rank as c_int,
                lane as c_int,
                self.communicator.as_raw(),
                request,
            )
        })
    }

    /// Takes back the buffers of finished sends. Returns whether all sends have finished.
    fn reap(&mut self) -> bool {
        while let Some((request, _)) = self.sending.front_mut() {
            if test(request).is_none() {
                return false;
            }
            let (_, mut buffer) = self.sending.pop_front().expect("it has a front");
            self.long_messages -= usize::from(buffer.len() > SHORT);
            if self.spares.len() < SPARES && (1..PIECE).contains(&buffer.capacity()) {
                buffer.clear();
                self.spares.push(buffer);
            }
        }
        true
    }

    /// Waits for all sends to finish. Their receivers must be receiving.
    pub(super) fn flush(&mut self) {
        Wait::ForData.until(|| self.reap().then_some(()));
    }

    /// Whether a long message is under way, which moves only while MPI is being called.
    pub(super) fn is_moving_data(&mut self) -> bool {
        if self.long_messages > 0 {
            self.reap();
        }
        self.long_messages > 0
    }

    /// Passes each message that has come on the stream to `read`. None is empty.
    pub(super) fn poll(&mut self, mut read: impl FnMut(&[u8])) {
        loop {
            // SAFETY: `landing` has `PIECE` bytes, and is not read, written or freed until the
            // request has completed.
            let request = self.receiving.get_or_insert_with(|| unsafe {
                start_receive(
                    &self.communicator,
                    ffi::RSMPI_ANY_SOURCE,
                    Lane::Stream,
                    self.landing.as_mut_ptr(),
                )
            });
            let Some(status) = test(request) else {
                return;
            };
            self.receiving = None;
            let piece = &self.landing[..length(&status)];
            let partial = &mut self.partial[status.MPI_SOURCE as usize];
            if partial.is_empty() && piece.is_empty() {
                self.long_messages += 1;
            } else if partial.is_empty() && piece.len() < PIECE {
                self.long_messages -= usize::from(piece.len() > SHORT);
                read(piece);
            } else {
                partial.extend_from_slice(piece);
                if piece.len() < PIECE {
                    self.long_messages -= 1;
                    read(&std::mem::take(partial));
                }
            }
        }
    }

    /// Waits for the next direct message from `rank`.
    pub(super) fn receive(&mut self, rank: usize, wait: Wait) -> Vec<u8> {
        let mut message = Vec::new();
        loop {
            message.reserve(PIECE);
            let room = message.spare_capacity_mut().as_mut_ptr().cast();
            // SAFETY: there is room for `PIECE` bytes, and the request completes just below.
            let mut request =
                unsafe { start_receive(&self.communicator, rank as c_int, Lane::Direct, room) };
            let length = length(&wait.until(|| test(&mut request)));
            // SAFETY: MPI has written that many bytes.
            unsafe { message.set_len(message.len() + length) };
            if length < PIECE {
                message.shrink_to_fit();
                return message;
            }
        }
    }

    /// Called on every rank at once. Returns the short messages of all, joined in rank order.
    pub(super) fn all_gather(&mut self, own: &[u8]) -> Vec<u8> {
        let communicator = self.communicator.as_raw();
        let fit = |length: usize| c_int::try_from(length).expect("the messages are short");
        let own_length = fit(own.len());
        let mut lengths: Vec<c_int> = vec![0; self.partial.len()];
        // SAFETY: `lengths` has room for one `int` from each rank, and the request completes while
        // both buffers live.
        let mut request = start(|request| unsafe {
            ffi::MPI_Iallgather(
                (&raw const own_length).cast(),
                1,
                ffi::RSMPI_INT32_T,
                lengths.as_mut_ptr().cast(),
                1,
                ffi::RSMPI_INT32_T,
                communicator,
                request,
            )
        });
        Wait::ForRank.until(|| test(&mut request));

        let (mut offsets, mut total) = (Vec::new(), 0);
        for &length in &lengths {
            offsets.push(fit(total));
            total += length as usize;
        }
        // An empty slice may have the address 1, which Open MPI takes for `MPI_IN_PLACE`.
        let (own, mut all) = (if own.is_empty() { &[0] } else { own }, vec![0u8; total]);
        if total == 0 {
            return all;
        }
        // SAFETY: `lengths` and `offsets` divide `all` among the ranks, and the request completes
        // while all four buffers live.
        let mut request = start(|request| unsafe {
            ffi::MPI_Iallgatherv(
                own.as_ptr().cast(),
                own_length,
                ffi::RSMPI_UINT8_T,
                all.as_mut_ptr().cast(),
                lengths.as_ptr(),
                offsets.as_ptr(),
                ffi::RSMPI_UINT8_T,
                communicator,
                request,
            )
        });
        Wait::ForData.until(|| test(&mut request));
        all
    }

    /// Ends every process of the job, if it has others.
    pub(super) fn abort_unless_alone(&mut self, code: c_int) {
        let job = SimpleCommunicator::world();
        if job.size() > 1 {
            job.abort(code);
        }
    }

    /// Called on every rank at once, when no message is under way. Frees the communicator.
    pub(super) fn close(mut self) {
        self.flush();
        if let Some(mut request) = self.receiving.take() {
            // SAFETY: the request is active.
            check(unsafe { ffi::MPI_Cancel(&mut request) });
            Wait::ForData.until(|| test(&mut request));
        }
    }
}

/// MPI ends the job on an error, unless the program has installed another handler.
fn check(code: c_int) {
    assert!(code == 0, "MPI failed with error code {code}");
}

/// Makes a call that starts an operation, and returns its request.
fn start(call: impl FnOnce(*mut MPI_Request) -> c_int) -> MPI_Request {
    // SAFETY: this reads a constant.
    let mut request = unsafe { ffi::RSMPI_REQUEST_NULL };
    check(call(&mut request));
    request
}

/// # Safety
///
/// `room` must point to `PIECE` bytes that are left to MPI until the request has completed.
unsafe fn start_receive(
    communicator: &SimpleCommunicator,
    source: c_int,
    lane: Lane,
    room: *mut u8,
) -> MPI_Request {
    // SAFETY: the caller vouches for the buffer.
    start(|request| unsafe {
        ffi::MPI_Irecv(
            room.cast(),
            PIECE as c_int,
            ffi::RSMPI_UINT8_T,
            source,
            lane as c_int,
            communicator.as_raw(),
            request,
        )
    })
}

/// Lets MPI make progress, and returns the status of `request` if it has completed.
fn test(request: &mut MPI_Request) -> Option<MPI_Status> {
    let (mut done, mut status) = (0, MaybeUninit::zeroed());
    // SAFETY: every request here comes from `start`. A status is all integers, so it is valid even
    // where MPI leaves it zeroed.
    unsafe {
        check(ffi::MPI_Test(request, &mut done, status.as_mut_ptr()));
        (done != 0).then(|| status.assume_init())
    }
}

/// The number of bytes that a receive got.
fn length(status: &MPI_Status) -> usize {
    let mut count = 0;
    // SAFETY: the status is that of a completed receive of bytes.
    check(unsafe { ffi::MPI_Get_count(status, ffi::RSMPI_UINT8_T, &mut count) });
    count as usize
}
