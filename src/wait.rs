//! Waiting for something to read: spin, then sleep.

use crate::error::{Error, Result};
use crate::os::sleep::{self, Sleeper, futex};
use crate::sync::{Acquire, AtomicU64, Relaxed, Release, SeqCst, fence, pause};
use std::task::Poll;
use std::time::Duration;

// All in nanoseconds.
pub(crate) const SPIN: u64 = 50_000;
pub(crate) const FIRST_NAP: u64 = 20_000;
pub(crate) const LONGEST_NAP: u64 = 4_000_000;
/// A producer can be killed between publishing and waking, so even a futex sleeper looks up.
pub(crate) const LONGEST_SLEEP: u64 = 100_000_000;

const SLEEPER: u64 = 1 << 32;
/// A wait set wants to be poked. To a library without wait sets, this is many sleepers.
const POLLER: u64 = 1 << 63;

/// The word that producers wake sleepers through: a count of sleepers in the high half, and in the
/// low half, which is the futex, a count of wake-ups.
///
/// A wake-up clears the sleepers, so one that was killed costs a single system call.
#[derive(Clone, Copy)]
pub(crate) struct Bell<'a>(&'a AtomicU64);

impl<'a> Bell<'a> {
    pub(crate) fn new(word: &'a AtomicU64) -> Self {
        Self(word)
    }

    /// Wakes every sleeper, and says whether wait sets want a poke. Call it after publishing.
    #[inline]
    pub(crate) fn ring(self) -> bool {
        // Pairs with the fence in `sleep_unless`, and in `WaitSet::arm`: we see the sleeper, or it
        // sees the message.
        fence(SeqCst);
        self.0.load(Relaxed) >= SLEEPER && self.wake()
    }

    #[cold]
    fn wake(self) -> bool {
        // The round moves after the sleepers are cleared, so each one cleared either is woken or
        // finds the futex changed. Acquire pairs with `ask_for_poke`.
        let cleared = self.0.fetch_and(SLEEPER - 1, Acquire);
        self.0.fetch_add(1, Relaxed);
        if cleared & !POLLER >= SLEEPER {
            futex::wake_all(self.0);
        }
        // A sleeper that signs off late can borrow from that bit, and so set all those below it.
        cleared >= POLLER / 2
    }

    /// Holds until the next wake-up. The caller then fences, and looks for messages.
    pub(crate) fn ask_for_poke(self) {
        // Release: the producer that sees this knows where to poke. Always a write, so that it
        // cannot rely on another set's request that has been answered already.
        self.0.fetch_or(POLLER, Release);
    }

    /// Signs up as a sleeper, polls once more, and sleeps if that finds nothing.
    fn sleep_unless<T>(self, nanos: u64, poll: impl FnOnce() -> Polled<T>) -> Polled<T> {
        let round = self.0.fetch_add(SLEEPER, Relaxed) as u32;
        // Pairs with the fence in `ring`.
        fence(SeqCst);
        let result = match poll() {
            Ok(Poll::Pending) => futex::wait(self.0, round, nanos).map(|()| Poll::Pending),
            result => result,
        };
        // Sign off, unless a wake-up did it for us. Losing a race costs one needless wake-up.
        let seen = self.0.load(Relaxed);
        if seen as u32 == round && seen >= SLEEPER {
            let _ = self.0.compare_exchange(seen, seen - SLEEPER, Relaxed, Relaxed);
        }
        result
    }
}

/// The answer of one try: a value, an error, or `Pending` to keep waiting.
pub(crate) type Polled<T> = Result<Poll<T>>;

/// For a wait that goes on for just as long as there is nothing there.
#[inline]
pub(crate) fn pending_if_empty<T>(result: Result<T>) -> Polled<T> {
    match result {
        Err(Error::Empty) => Ok(Poll::Pending),
        result => result.map(Poll::Ready),
    }
}

pub(crate) fn nanos(timeout: Option<Duration>) -> u64 {
    timeout.map_or(u64::MAX, |time| time.as_nanos().try_into().unwrap_or(u64::MAX))
}

/// Calls `poll` until it is no longer pending, the time runs out, or a signal is handled.
pub(crate) fn wait<T>(
    bell: Option<Bell<'_>>,
    timeout: Option<Duration>,
    poll: &mut dyn FnMut() -> Polled<T>,
) -> Result<T> {
    macro_rules! return_if_ready {
        ($attempt:expr) => {
            if let Poll::Ready(value) = $attempt? {
                return Ok(value);
            }
        };
    }
    return_if_ready!(poll());
    let limit = nanos(timeout);
    let start = sleep::now();
    let waited = || sleep::now() - start;
    while !cfg!(loom) && waited() < limit.min(SPIN) {
        for _ in 0..16 {
            pause();
            return_if_ready!(poll());
        }
    }
    let (mut sleeper, mut nap) = (None, FIRST_NAP);
    loop {
        let left = limit.saturating_sub(waited());
        if left == 0 {
            return Err(Error::Timeout);
        }
        if let Some(bell) = bell {
            return_if_ready!(bell.sleep_unless(left.min(LONGEST_SLEEP), &mut *poll));
        } else {
            sleeper.get_or_insert_with(Sleeper::new).sleep(left.min(nap))?;
            nap = LONGEST_NAP.min(2 * nap);
        }
        return_if_ready!(poll());
    }
}
