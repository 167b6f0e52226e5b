//! The measured loops of every Rust contestant. `cpp/loops.hpp` has the same for C++.

use super::{Instance, Spec, Tally};
use std::any::Any;
use std::cell::UnsafeCell;
use std::ffi::c_void;
use std::mem::ManuallyDrop;

const POOL: usize = 64;
const BURST: u64 = 32;

/// `Msg<56>` of the C++ loops.
#[repr(C)]
struct Order(u64, u64, f64, u32, u32, u16, u8, u8, u32, u64, u64);

/// The producer's end of a queue of messages of up to `N` bytes.
pub trait Tx<const N: usize> {
    /// False if the queue is full.
    fn push(&mut self, message: &[u8; N], len: usize) -> bool;
}

pub trait Rx<const N: usize> {
    /// The length, or `None` if the queue is empty.
    fn pop(&mut self, message: &mut [u8; N]) -> Option<usize>;
}

#[repr(align(128))]
struct Apart<T>(UnsafeCell<T>);

impl<T> Apart<T> {
    fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    #[cfg(feature = "peers")]
    fn shared(&self) -> &T {
        // SAFETY: no thread uses `mine` on such an end meanwhile.
        unsafe { &*self.0.get() }
    }

    #[allow(clippy::mut_from_ref)]
    fn mine(&self) -> &mut T {
        // SAFETY: each end has one thread. Ends that two threads may use go through `shared`.
        unsafe { &mut *self.0.get() }
    }
}

/// An end that is moved into a local variable while a loop runs, as the C++ loops' are.
struct Held<'a, T>(ManuallyDrop<T>, &'a Apart<T>);

impl<T> Apart<T> {
    #[inline(always)]
    fn hold(&self) -> Held<'_, T> {
        // SAFETY: the end goes back when the loop ends, and its place is not used meanwhile.
        Held(ManuallyDrop::new(unsafe { self.0.get().read() }), self)
    }
}

impl<T> Drop for Held<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: as in `hold`.
        unsafe { self.1.0.get().write(ManuallyDrop::take(&mut self.0)) };
    }
}

#[repr(align(64))]
struct Aligned<T>(T);

/// Makes the compiler finish every write to `object`, and forget what it holds.
#[inline(always)]
fn escape<T>(object: &mut T) {
    // SAFETY: the block is empty.
    unsafe { std::arch::asm!("/* {0} */", in(reg) object, options(nostack, preserves_flags)) };
}

/// A slow reader's work on one message.
#[inline(always)]
fn ponder(state: &mut u64) {
    for _ in 0..32 {
        *state = state.wrapping_mul(*state);
        // SAFETY: the block is empty.
        unsafe { std::arch::asm!("/* {0} */", inout(reg) * state, options(nostack, nomem)) };
    }
}

pub struct Loops<T, R, const N: usize, const MIX: bool> {
    tx: Apart<T>,
    readers: Vec<Apart<R>>,
    pool: Apart<([u8; 4096], [[u8; N]; POOL])>,
    spec: Spec,
    /// What the ends refer to.
    #[allow(dead_code)]
    owner: Option<Box<dyn Any>>,
}

impl<T: Tx<N>, R: Rx<N>, const N: usize, const MIX: bool> Loops<T, R, N, MIX> {
    pub fn make(spec: Spec, tx: T, readers: impl IntoIterator<Item = R>) -> Instance {
        let readers = readers.into_iter().map(Apart::new).collect();
        let loops = Self {
            tx: Apart::new(tx),
            readers,
            pool: Apart::new(([0; 4096], [[0; N]; POOL])),
            spec,
            owner: None,
        };
        Instance {
            queue: Box::into_raw(Box::new(loops)).cast(),
            destroy: Self::destroy,
            attach: Self::attach,
            solo: Self::solo,
            send: Self::send,
            receive: Self::receive::<false>,
            bounce: Self::bounce::<1>,
            send_filled: Self::send_filled,
            receive_slowly: Self::receive::<true>,
            bounce_bursts: Self::bounce::<BURST>,
        }
    }

    /// For a queue that any thread may use: each `solo` has ends of its own, so that two can run.
    #[cfg(feature = "peers")]
    pub fn make_shared(spec: Spec, tx: T, rx: R, owner: Box<dyn Any>) -> Instance
    where
        T: Clone,
        R: Clone,
    {
        extern "C" fn solo<T: Tx<N> + Clone, R: Rx<N> + Clone, const N: usize, const MIX: bool>(
            raw: *mut c_void,
            count: u64,
        ) {
            let this = Loops::<T, R, N, MIX>::from(raw);
            this.alternate(
                &mut this.tx.shared().clone(),
                &mut this.readers[0].shared().clone(),
                count,
            );
        }
        let mut instance = Self::make(spec, tx, [rx]);
        // SAFETY: nothing else has the instance yet.
        unsafe { (*instance.queue.cast::<Self>()).owner = Some(owner) };
        instance.solo = solo::<T, R, N, MIX>;
        instance
    }

    fn from<'a>(raw: *mut c_void) -> &'a Self {
        // SAFETY: an instance passes the pointer that `make` gave it.
        unsafe { &*raw.cast() }
    }

    extern "C" fn destroy(raw: *mut c_void) {
        // SAFETY: as above, and for the last time.
        drop(unsafe { Box::from_raw(raw.cast::<Self>()) });
    }

    extern "C" fn attach(_: *mut c_void) {}

    fn length(&self, id: u64) -> usize {
        if MIX { self.spec.mix[id as usize % 4096].into() } else { N }
    }

    extern "C" fn solo(raw: *mut c_void, count: u64) {
        let this = Self::from(raw);
        this.alternate(&mut this.tx.hold().0, &mut this.readers[0].hold().0, count);
    }

    #[inline(always)]
    fn alternate(&self, tx: &mut T, rx: &mut R, count: u64) {
        let (mut message, mut out) = (Aligned([0; N]), Aligned([0; N]));
        escape(&mut message);
        for id in 0..count {
            while !tx.push(&message.0, self.length(id)) {}
            while rx.pop(&mut out.0).is_none() {}
            escape(&mut out);
        }
    }

    extern "C" fn bounce<const EACH: u64>(
        to: *mut c_void,
        from: *mut c_void,
        serves: bool,
        count: u64,
    ) {
        let (this, rx) = (Self::from(to), &mut Self::from(from).readers[0].hold().0);
        let (tx, mut message, mut out) = (&mut this.tx.hold().0, Aligned([0; N]), Aligned([0; N]));
        escape(&mut message);
        for turn in u64::from(!serves)..2 * count + u64::from(!serves) {
            for id in turn * EACH..(turn + 1) * EACH {
                if turn % 2 == 0 {
                    while !tx.push(&message.0, this.length(id)) {}
                } else {
                    while rx.pop(&mut out.0).is_none() {}
                    escape(&mut out);
                }
            }
        }
    }

    extern "C" fn send_filled(raw: *mut c_void, first: u64, count: u64) -> u64 {
        assert_eq!(N, size_of::<Order>());
        let tx = &mut Self::from(raw).tx.hold().0;
        for id in first..first + count {
            let (low, price) = (id as u32, 0.25 * f64::from(id as i32));
            let order = Order(
                id,
                3 * id,
                price,
                low.wrapping_add(100),
                (id >> 4) as u32,
                id as u16,
                id as u8 & 1,
                7,
                0,
                !id,
                id,
            );
            // SAFETY: an order has `N` bytes, and no padding.
            if !tx.push(unsafe { &*std::ptr::from_ref(&order).cast() }, N) {
                return id - first;
            }
        }
        count
    }

    extern "C" fn send(raw: *mut c_void, first: u64, count: u64) -> u64 {
        let this = Self::from(raw);
        let (tx, storage) = (&mut this.tx.hold().0, std::ptr::from_mut(this.pool.mine()));
        // SAFETY: the storage is all bytes, and a page longer than the pool.
        let pool =
            unsafe { &mut *storage.byte_add(this.spec.pool_offset).cast::<[[u8; N]; POOL]>() };
        for start in (first..first + count).step_by(POOL) {
            for (id, message) in (start..first + count).zip(&mut *pool) {
                message[..8].copy_from_slice(&id.to_le_bytes());
                message[this.length(id) - 8..][..8].copy_from_slice(&id.to_le_bytes());
            }
            escape(pool);
            for (id, message) in (start..first + count).zip(&*pool) {
                if !tx.push(message, this.length(id)) {
                    return id - first;
                }
            }
        }
        count
    }

    extern "C" fn receive<const SLOWLY: bool>(
        raw: *mut c_void,
        index: usize,
        total: &mut Tally,
        polls: u64,
    ) {
        let (rx, mut tally, mut out) =
            (&mut Self::from(raw).readers[index].hold().0, *total, Aligned([0; N]));
        let mut state = 3;
        for _ in 0..polls {
            let Some(len) = rx.pop(&mut out.0) else { continue };
            escape(&mut out);
            let word = |at: usize| u64::from_le_bytes(out.0[at..at + 8].try_into().unwrap());
            let id = word(0);
            if id != word(if MIX { len } else { N } - 8) {
                tally.torn += 1;
                continue;
            }
            tally.intact += 1;
            if SLOWLY {
                tally.gaps += u64::from(id > tally.last + 1);
                ponder(&mut state);
            }
            if id > tally.last {
                (tally.distinct, tally.last) = (tally.distinct + 1, id);
            }
        }
        *total = tally;
    }
}

/// An end that is a closure.
struct End<F>(F);

impl<F: FnMut(&[u8; N], usize) -> bool, const N: usize> Tx<N> for End<F> {
    #[inline(always)]
    fn push(&mut self, message: &[u8; N], len: usize) -> bool {
        self.0(message, len)
    }
}

impl<F: FnMut(&mut [u8; N]) -> Option<usize>, const N: usize> Rx<N> for End<F> {
    #[inline(always)]
    fn pop(&mut self, message: &mut [u8; N]) -> Option<usize> {
        self.0(message)
    }
}

pub fn pair<const N: usize, const MIX: bool>(
    spec: Spec,
    push: impl FnMut(&[u8; N], usize) -> bool,
    pop: impl FnMut(&mut [u8; N]) -> Option<usize>,
) -> Option<Instance> {
    (spec.readers == 1).then(|| Loops::<_, _, N, MIX>::make(spec, End(push), [End(pop)]))
}

/// Calls `$make::<N>(spec)` for the spec's size. The ITCH mix travels in 56 bytes.
macro_rules! by_size {
    ($make:ident, $spec:expr) => {
        match $spec.size {
            8 => $make::<8>($spec),
            0 | 56 => $make::<56>($spec),
            256 => $make::<256>($spec),
            1024 => $make::<1024>($spec),
            _ => None,
        }
    };
}
pub(super) use by_size;
