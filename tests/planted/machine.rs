//! Drives the state machines that the compiler makes of `async` functions.
//!
//! A run is written once. In a batch it pauses at each call, and on the wire it never pauses.

use std::future::Future;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

pub type Machine<'a, V> = Pin<Box<dyn Future<Output = V> + 'a>>;

/// Nothing needs waking, as the batch knows which members have an answer.
struct Asleep;

impl Wake for Asleep {
    fn wake(self: Arc<Self>) {}
}

/// Runs until the next pause, and gives the result if the machine has ended.
pub fn resume<V>(machine: &mut Machine<V>) -> Option<V> {
    let waker = Waker::from(Arc::new(Asleep));
    match machine.as_mut().poll(&mut Context::from_waker(&waker)) {
        Poll::Ready(result) => Some(result),
        Poll::Pending => None,
    }
}

pub fn finish<V>(work: impl Future<Output = V>) -> V {
    let mut machine: Machine<V> = Box::pin(work);
    resume(&mut machine).expect("a run on the wire never pauses")
}
