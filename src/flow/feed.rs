//! A bounded channel from an ordinary thread into a flowgraph. It wakes the block at its end, which
//! may not wait on a channel, since that would hold up every other block.

use std::future::{Future, poll_fn};
use std::sync::Arc;
use std::task::Poll;

use crossbeam_channel::{Receiver, Sender, bounded};
use futuresdr::futures::task::AtomicWaker;

use crate::stop::Stop;

/// The thread's end.
pub struct Feeder<T> {
    sender: Sender<T>,
    closer: Closer,
}

/// Ends a feed from any thread, even while its feeder is stuck in a read.
#[derive(Clone, Default)]
pub struct Closer {
    closed: Stop,
    waker: Arc<AtomicWaker>,
}

/// The block's end.
pub struct Feed<T> {
    receiver: Receiver<T>,
    closer: Closer,
}

pub fn feed<T>(capacity: usize) -> (Feeder<T>, Feed<T>) {
    let ((sender, receiver), closer) = (bounded(capacity), Closer::default());
    (Feeder { sender, closer: closer.clone() }, Feed { receiver, closer })
}

impl<T> Feeder<T> {
    /// Waits for room. False once the feed is closed.
    pub fn send(&self, item: T) -> bool {
        let sent = !self.closer.closed.is_requested() && self.sender.send(item).is_ok();
        self.closer.waker.wake();
        sent
    }

    pub fn closer(&self) -> Closer {
        self.closer.clone()
    }
}

impl<T> Drop for Feeder<T> {
    fn drop(&mut self) {
        self.closer.close();
    }
}

impl Closer {
    /// What is already in the channel still arrives.
    pub fn close(&self) {
        self.closed.request();
        self.waker.wake();
    }
}

impl<T: Send + 'static> Feed<T> {
    /// The next item, `None` at the end, or `Pending` until [`Self::ready`].
    pub fn poll(&self) -> Poll<Option<T>> {
        let closed = self.closer.closed.is_requested();
        match self.receiver.try_recv() {
            Ok(item) => Poll::Ready(Some(item)),
            Err(_) if closed => Poll::Ready(None),
            Err(_) => Poll::Pending,
        }
    }

    pub fn ready(&self) -> impl Future<Output = ()> + Send + use<T> {
        let (receiver, closer) = (self.receiver.clone(), self.closer.clone());
        poll_fn(move |context| {
            closer.waker.register(context.waker());
            if receiver.is_empty() && !closer.closed.is_requested() { Poll::Pending } else { Poll::Ready(()) }
        })
    }
}
