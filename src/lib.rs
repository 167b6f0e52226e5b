//! Seqlock queues on opaque byte slots, in one process or in shared memory.
//!
//! * A read that succeeds returns exactly the bytes of one write.
//! * A reader is told how many messages it lost: received + lost = published.
//! * Only a lossless subscriber can hold a producer back, and no stopped or dead producer can block a non-waiting call.
//! * Enqueue and read make no allocation, system call or first-touch page fault.
//! * Bad input gets an [`Error`] and changes nothing.
//!
//! ```
//! use sq::{Config, Producer, Start};
//!
//! let mut producer = Producer::new(&Config::new(64, 2))?;
//! let mut reader = producer.queue().reader(Start::Oldest)?;
//! for message in ["one", "two", "three"] {
//!     producer.enqueue(message.as_bytes())?;
//! }
//!
//! let mut buf = [0; 64];
//! let message = reader.read_next(&mut buf)?;
//! assert_eq!((&buf[..message.len], message.seq, message.lost), (&b"two"[..], 1, 1));
//! # Ok::<(), sq::Error>(())
//! ```
//!
//! | to | use |
//! | --- | --- |
//! | show every message to every reader | [`Producer`], [`Queue`] and [`Reader`], or [`typed`] |
//! | lose nothing, resume after a crash, or share the load | [`Queue::subscribe`] |
//! | share the newest value | [`CellWriter`] and [`Cell`] |
//! | give each message to one consumer | [`WorkQueue`] |
//! | wait on many of these, or beside a socket | [`WaitSet`] |
//! | build a pool | [`IndexQueue`] |

#![warn(missing_docs)]

#[cfg(not(all(
    target_os = "linux",
    target_endian = "little",
    target_pointer_width = "64",
    any(target_arch = "x86_64", target_arch = "aarch64")
)))]
compile_error!("libsq supports Linux on x86-64 and aarch64");

#[cfg_attr(loom, allow(dead_code))]
mod abi;
mod broadcast;
mod cell;
mod config;
mod copy;
mod cpu;
mod debug;
mod error;
mod ffi;
mod heap;
mod os;
mod region;
mod sync;
mod wait;
mod waitset;
mod work;

pub use abi::{Batch, Message};
pub use broadcast::{Claim, Peeked, Producer, Queue, Reader, Start, Subscriber, typed};
pub use cell::{Cell, CellWriter};
pub use config::{Config, Flags};
pub use error::{Error, Result};
pub use region::Health;
pub use region::header::Kind;
pub use region::place::{Access, Place};
pub use waitset::{Event, Member, WaitSet};
pub use work::{IndexQueue, PopLoan, PushLoan, WorkQueue};

/// The alignment that memory owned by the caller must have.
pub const ALIGNMENT: usize = abi::SQ_ALIGNMENT;
