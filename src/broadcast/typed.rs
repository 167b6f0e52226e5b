//! Broadcast queues of plain-data values, with the hit path inlined at their size.
//!
//! ```
//! use sq::{Start, typed};
//!
//! let mut producer = typed::Producer::<[u64; 2]>::new(1024)?;
//! let mut reader = producer.reader(Start::Oldest)?;
//! producer.enqueue(&[7, 100])?;
//! assert_eq!(reader.read_next()?.0, [7, 100]);
//! # Ok::<(), sq::Error>(())
//! ```

use super::read::next;
use super::write::single;
use super::{Queue, Start};
use crate::abi::{Message, SQ_OK};
use crate::config::{Config, Flags};
use crate::copy::{self, Method};
use crate::error::{Error, Result};
use std::marker::PhantomData;
use std::mem::MaybeUninit;

/// A type that is nothing but its bytes.
///
/// # Safety
/// The type has no padding, pointers or interior mutability, and every bit pattern is a value.
pub unsafe trait Plain: Copy + 'static {
    /// The value's bytes, for any call that takes a slice.
    fn as_bytes(&self) -> &[u8] {
        // SAFETY: every byte is initialised.
        unsafe { std::slice::from_raw_parts(std::ptr::from_ref(self).cast(), size_of::<Self>()) }
    }

    /// The value's bytes, for any call that fills a buffer.
    fn as_bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: every byte is initialised, and any bytes are a value.
        unsafe {
            std::slice::from_raw_parts_mut(std::ptr::from_mut(self).cast(), size_of::<Self>())
        }
    }
}

macro_rules! plain {
    ($($type:ty)+) => {$(
        // SAFETY: a number has no padding and no invalid bit pattern.
        unsafe impl Plain for $type {}
    )+};
}
plain!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize f32 f64);

// SAFETY: an array adds nothing between its elements.
unsafe impl<T: Plain, const N: usize> Plain for [T; N] {}

/// Checks that `queue` holds values of `T`, and says whether the inlined copy suits it.
fn check<T>(queue: &Queue) -> Result<bool> {
    let ring = &queue.ring;
    if !ring.is_fixed() || ring.config.slot_size != size_of::<T>() {
        return Err(Error::Mismatch);
    }
    Ok(ring.method != Method::Words)
}

/// A producer of `T`. Make one from any fixed-size [`crate::Producer`] with `try_from`.
pub struct Producer<T> {
    bytes: super::Producer,
    inline: bool,
    values: PhantomData<fn(T)>,
}

impl<T: Plain> TryFrom<super::Producer> for Producer<T> {
    type Error = Error;
    fn try_from(bytes: super::Producer) -> Result<Self> {
        let inline = check::<T>(bytes.queue())? && !bytes.queue().ring.is_multi();
        Ok(Self { bytes, inline, values: PhantomData })
    }
}

impl<T: Plain> Producer<T> {
    /// A new single-producer queue on the heap.
    pub fn new(capacity: usize) -> Result<Self> {
        let config = Config::new(size_of::<T>(), capacity).with_flags(Flags::FIXED_SIZE);
        super::Producer::new(&config)?.try_into()
    }

    /// As [`crate::Producer::enqueue`].
    #[inline]
    pub fn enqueue(&mut self, value: &T) -> Result<()> {
        let bytes = value.as_bytes();
        if !(copy::is_exact(bytes.len()) && self.inline) {
            return self.bytes.enqueue(bytes);
        }
        // SAFETY: this is the only producer of a fixed-size queue of `T`.
        match unsafe {
            single::enqueue::<copy::Of<T>, true>(&self.bytes.0, bytes.as_ptr(), bytes.len())
        } {
            SQ_OK => Ok(()),
            status => Err(Error::from_status(status, 0)),
        }
    }

    /// A new reader of `T`.
    pub fn reader(&self, start: Start) -> Result<Reader<T>> {
        self.bytes.queue().reader(start)?.try_into()
    }

    /// The producer of bytes underneath.
    pub fn into_bytes(self) -> super::Producer {
        self.bytes
    }
}

/// A reader of `T`. Make one from any fixed-size [`crate::Reader`] with `try_from`.
pub struct Reader<T> {
    bytes: super::Reader,
    inline: bool,
    values: PhantomData<fn() -> T>,
}

impl<T: Plain> TryFrom<super::Reader> for Reader<T> {
    type Error = Error;
    fn try_from(bytes: super::Reader) -> Result<Self> {
        Ok(Self { inline: check::<T>(bytes.queue())?, bytes, values: PhantomData })
    }
}

impl<T: Plain> Reader<T> {
    /// As [`crate::Reader::read_next`].
    #[inline]
    pub fn read_next(&mut self) -> Result<(T, Message)> {
        let mut value = MaybeUninit::<T>::uninit();
        // SAFETY: a read that succeeds fills the value, and any bytes are a `T`.
        unsafe { self.read(value.as_mut_ptr()).map(|message| (value.assume_init(), message)) }
    }

    /// The same, into a value of the caller's, which spares a large one a copy.
    #[inline]
    pub fn read_into(&mut self, value: &mut T) -> Result<Message> {
        // SAFETY: any bytes are a `T`.
        unsafe { self.read(value) }
    }

    #[inline(always)]
    unsafe fn read(&mut self, value: *mut T) -> Result<Message> {
        let (cursor, buf, size) = (&mut *self.bytes.0, value.cast(), size_of::<T>());
        // SAFETY: the caller gives room for a `T`, which is the size of the queue's messages.
        next::outcome(|info| unsafe {
            match copy::is_exact(size) && self.inline {
                true => next::read_one::<copy::Of<T>, true>(cursor, buf, size, info),
                false => cursor.read_next(buf, size, info),
            }
        })
    }

    /// The reader of bytes underneath, for waiting, batches and moves.
    pub fn into_bytes(self) -> super::Reader {
        self.bytes
    }
}
