//! The constants and plain structs that Rust and C share. Their comments go into `sq.h`.

#![allow(non_camel_case_types)]

use static_assertions::const_assert_eq;
use std::ffi::{c_char, c_void};
use std::mem::offset_of;

/// The result of a call: `SQ_OK`, a positive outcome that is no fault, or a negative error.
pub type sq_status = i32;

/// Success.
pub const SQ_OK: sq_status = 0;
/// There is nothing to read or pop.
pub const SQ_EMPTY: sq_status = 1;
/// No slot is free, or a lossless subscriber would be lapped. Nothing was written.
pub const SQ_FULL: sq_status = 2;
/// The time ran out.
pub const SQ_TIMEOUT: sq_status = 3;
/// A signal handler ran while the call slept.
pub const SQ_INTERRUPTED: sq_status = 4;
/// Other producers lapped this one in mid-write. Its message was not published.
pub const SQ_LAPPED: sq_status = 5;
/// The call succeeded by removing the oldest message, which is now in your buffer.
pub const SQ_EVICTED: sq_status = 6;
/// Another thread or process is in the way. Try again.
pub const SQ_AGAIN: sq_status = 7;

/// A pointer that must not be NULL is NULL.
pub const SQ_ERR_NULL: sq_status = -1;
/// An unknown flag or enumerator, a non-zero reserved field, a bad name, or a stale `sq_slot`.
pub const SQ_ERR_INVALID: sq_status = -2;
/// A size, capacity, index, offset or sequence number is outside its limits.
pub const SQ_ERR_RANGE: sq_status = -3;
/// The message is longer than `slot_size`.
pub const SQ_ERR_TOO_LARGE: sq_status = -4;
/// The length differs from the fixed size.
pub const SQ_ERR_LENGTH: sq_status = -5;
/// The buffer cannot hold the message. The needed length is reported and nothing is consumed.
pub const SQ_ERR_BUFFER_TOO_SMALL: sq_status = -6;
/// The machine or the control group cannot give that much memory. Sets `errno`.
pub const SQ_ERR_NO_MEMORY: sq_status = -7;
/// The file system is full. Sets `errno`.
pub const SQ_ERR_NO_SPACE: sq_status = -8;
/// Any other failure of a system call. Sets `errno`.
pub const SQ_ERR_OS: sq_status = -9;
/// The name or path exists already. Sets `errno`.
pub const SQ_ERR_EXISTS: sq_status = -10;
/// The name or path does not exist. Sets `errno`.
pub const SQ_ERR_NOT_FOUND: sq_status = -11;
/// The producer role or a subscriber's name is taken, `SQ_MAX_WRITERS` handles are open, or a claim
/// is still open.
pub const SQ_ERR_BUSY: sq_status = -12;
/// The handle is read-only.
pub const SQ_ERR_READ_ONLY: sq_status = -13;
/// The handle or subscriber was inherited through `fork`, so it can no longer write.
pub const SQ_ERR_FORKED: sq_status = -14;
/// The memory or file is not a libsq segment.
pub const SQ_ERR_MAGIC: sq_status = -15;
/// The segment has a format version that this library does not know.
pub const SQ_ERR_VERSION: sq_status = -16;
/// The segment holds another kind of object.
pub const SQ_ERR_KIND: sq_status = -17;
/// The memory or file is shorter than the object.
pub const SQ_ERR_TRUNCATED: sq_status = -18;
/// The segment holds impossible geometry or contents.
pub const SQ_ERR_CORRUPT: sq_status = -19;
/// The segment's sizes or flags, or a seat's flags, differ from the ones asked for.
pub const SQ_ERR_MISMATCH: sq_status = -20;
/// The segment's type tag differs from the one asked for.
pub const SQ_ERR_TYPE: sq_status = -21;
/// The cell's writer died in mid-write. The next whole store repairs the cell.
pub const SQ_ERR_ABANDONED: sq_status = -22;
/// The queue has used its last sequence number.
pub const SQ_ERR_EXHAUSTED: sq_status = -23;
/// The library does not support the inline paths of the header that the program was built with.
pub const SQ_ERR_ABI: sq_status = -24;
/// A bug in libsq, caught at the boundary.
pub const SQ_ERR_INTERNAL: sq_status = -25;
/// Every seat of the queue is taken.
pub const SQ_ERR_NO_SEAT: sq_status = -26;
/// This kind of object or reader does not have that call or option.
pub const SQ_ERR_UNSUPPORTED: sq_status = -27;

/// This header's version, as major * 10000 + minor * 100 + patch.
pub const SQ_VERSION: u32 = 100;
/// The revision of the `sq_*_inline` structs and of the protocol that runs over them.
pub const SQ_INLINE_ABI: u32 = 1;
/// The largest `slot_size`: 16 MiB.
pub const SQ_MAX_SLOT_SIZE: usize = 16777216;
/// The largest `capacity`: 2^30.
pub const SQ_MAX_CAPACITY: usize = 1073741824;
/// The most writable handles that can be open on one shared-memory object or file.
pub const SQ_MAX_WRITERS: u32 = 254;
/// The largest `subscribers`.
pub const SQ_MAX_SUBSCRIBERS: usize = 1024;
/// The longest name of a subscriber, in bytes.
pub const SQ_MAX_NAME: usize = 63;
/// The most members of a wait set.
pub const SQ_MAX_MEMBERS: usize = 4096;
/// The alignment that memory owned by the caller must have.
pub const SQ_ALIGNMENT: usize = 128;

/// Flag: every message is exactly `slot_size` bytes.
pub const SQ_FIXED_SIZE: u32 = 1;
/// Flag: slots share cache lines. A slot that fits in a line never straddles two.
pub const SQ_PACKED: u32 = 2;
/// Flag: payloads move by word-sized atomics only.
pub const SQ_ATOMIC_COPY: u32 = 4;
/// Flag: many threads and processes may enqueue, or store to a cell, at once.
pub const SQ_MULTI_PRODUCER: u32 = 8;
/// Flag: producers wake sleeping readers through a futex, for one full fence per enqueue.
pub const SQ_WAKE: u32 = 16;
/// Flag, for this handle only: use huge pages where the system has them.
pub const SQ_HUGE_PAGES: u32 = 32;
/// Flag, for this handle only: lock the memory into RAM, or fail.
pub const SQ_MLOCK: u32 = 64;

/// Subscriber's flag: no producer laps it. An enqueue that would gives `SQ_FULL`.
pub const SQ_LOSSLESS: u32 = 256;
/// Subscriber's flag: the seat outlives its reader, and the next with its name resumes there.
pub const SQ_DURABLE: u32 = 512;
/// Subscriber's flag: many readers share the seat, and each message goes to one of them.
pub const SQ_GROUP: u32 = 1024;

/// Start at the oldest message still in the ring.
pub const SQ_FROM_OLDEST: u32 = 0;
/// Start at the newest message.
pub const SQ_FROM_LATEST: u32 = 1;
/// Start after the newest message.
pub const SQ_FROM_NEXT: u32 = 2;

/// Access: open an existing object to read it.
pub const SQ_READ_ONLY: u32 = 0;
/// Access: open an existing object to read and write it.
pub const SQ_READ_WRITE: u32 = 1;
/// Access: create the object. A name or path must not exist; memory is overwritten.
pub const SQ_CREATE: u32 = 2;
/// Access: as `SQ_READ_WRITE` if the name or path exists, else as `SQ_CREATE`. Safe in a race.
/// Another user's object with permission bits beyond `mode` gives `SQ_ERR_OS` and `EACCES`.
pub const SQ_OPEN_OR_CREATE: u32 = 3;
/// Access, for the caller's memory only: as `SQ_READ_WRITE`, and you vouch that every other
/// writable handle is dead, so that what they held is recovered.
pub const SQ_TAKE_OVER: u32 = 4;

/// Health bit: a writable handle is open, this one included.
pub const SQ_PRODUCER_ALIVE: u32 = 1;
/// Health bit: the name or path no longer exists.
pub const SQ_REMOVED: u32 = 2;
/// Health bit: the name or path now leads to another file.
pub const SQ_REPLACED: u32 = 4;
/// Event bit: a read or pop would get somewhere, though it may yet find nothing.
pub const SQ_READY: u32 = 8;

/// What to create. Zero the whole struct first: zero always means the default.
///
/// When an existing object is opened, each non-zero size and tag must equal the object's, and
/// each flag given must be set on it. `SQ_OPEN_OR_CREATE` wants the very same flags.
#[repr(C)]
pub struct sq_config {
    /// The largest message, or the size of a cell's value, in bytes: 1 to `SQ_MAX_SLOT_SIZE`.
    pub slot_size: usize,
    /// Messages: 1 to `SQ_MAX_CAPACITY`. A broadcast queue rounds it up to a power of two.
    /// 0 or 1 for a cell.
    pub capacity: usize,
    /// Flags, or-ed together.
    pub flags: u32,
    /// Permission bits of a new shared-memory object or file, whatever the umask. 0 means 0600.
    pub mode: u32,
    /// Any number that names your message type.
    pub type_tag: u64,
    /// Seats for named readers of a broadcast queue: 0 to `SQ_MAX_SUBSCRIBERS`.
    pub subscribers: usize,
    /// Bytes that messages of more than 48 bytes share, from twice `slot_size` to 2^46, and rounded
    /// up to 64. For a sized queue with one producer. 0 gives every slot room for `slot_size`.
    pub arena_size: usize,
    /// Must be zero.
    pub unused: [u64; 2],
}

/// Where an object lives. Zero the struct, then set one of `name`, `path` and `memory`.
#[repr(C)]
pub struct sq_place {
    /// A POSIX shared-memory name: `ticks` and `/ticks` are both the object `/ticks`.
    pub name: *const c_char,
    /// A file, on hugetlbfs for instance.
    pub path: *const c_char,
    /// Your memory, aligned to `SQ_ALIGNMENT`. It must outlive every handle and reader on it.
    pub memory: *mut c_void,
    /// The bytes available at `memory`.
    pub length: usize,
    /// Must be zero.
    pub reserved: [u64; 2],
}

/// What a read delivered.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Message {
    /// The message's sequence number.
    pub seq: u64,
    /// How many sequence numbers the reader skipped just before this one.
    pub lost: u64,
    /// The message's length in bytes.
    pub len: usize,
}

/// What a batch read delivered: messages with consecutive sequence numbers.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Batch {
    /// The first message's sequence number.
    pub seq: u64,
    /// How many sequence numbers the reader skipped just before the first message.
    pub lost: u64,
    /// The length of all the messages together, in bytes.
    pub len: usize,
    /// How many messages there are.
    pub count: usize,
}

/// A slot on loan to you. Hand it back once, unchanged, to the handle that lent it. A copy of a loan
/// that has ended gives `SQ_ERR_INVALID`. The exception is a single producer's aborted claim, which
/// equals the next claim in every field, and so stands for it.
#[repr(C)]
#[derive(Debug)]
pub struct sq_slot {
    /// The payload, aligned to at least 8 bytes. NULL once the slot is handed back.
    pub data: *mut c_void,
    /// The bytes at `data`: the room to write in, or the message's length to read.
    pub len: usize,
    /// From `sq_claim`, the message's sequence number. Private in a work queue.
    pub seq: u64,
}

/// What a seat showed at one moment.
#[repr(C)]
pub struct sq_subscriber {
    /// Ends in NUL. Another process chose it, so it may hold any other byte.
    pub name: [c_char; 64],
    /// `SQ_LOSSLESS`, `SQ_DURABLE` and `SQ_GROUP`.
    pub flags: u32,
    /// The process that joined it last, as that process numbers itself.
    pub pid: u32,
    /// 1 if a reader has it. In your own memory, a dead one still counts.
    pub alive: u32,
    /// 1 if it is lossless, and so far behind that the longest message would not fit.
    pub holding: u32,
    /// The first sequence number that it has not consumed, or up to 64 less.
    pub position: u64,
    /// How many sequence numbers lie ahead of that.
    pub lag: u64,
    /// How many its readers have been told of as lost.
    pub lost: u64,
    /// Zero.
    pub reserved: [u64; 3],
}

/// What a wait set has found out about one member.
#[repr(C)]
pub struct sq_event {
    /// The number that the member was added with.
    pub token: u64,
    /// `SQ_READY`, and once each, `SQ_REMOVED` and `SQ_REPLACED`.
    pub bits: u32,
    /// Zero.
    pub reserved: u32,
}

/// Pins a public layout, and is matched by the asserts at the end of `sq.h`.
macro_rules! pin_layout {
    ($type:ty, $size:expr, $($field:ident: $offset:expr),+) => {
        const_assert_eq!(size_of::<$type>(), $size);
        const_assert_eq!(align_of::<$type>(), 8);
        $(const_assert_eq!(offset_of!($type, $field), $offset);)+
    };
}

/// For the headers only: how every `sq_queue` begins. See docs/protocol.md.
#[repr(C)]
pub struct sq_queue_inline {
    /// The inline path may publish while the head is below this. 0 sends all to the library.
    pub limit: u64,
    /// The library's own.
    pub reserved: u64,
    /// In the segment, 256 bytes before slot 0: four times the next sequence number.
    pub head: *mut u64,
    /// The capacity less one.
    pub mask: u64,
    /// The bytes from one slot to the next.
    pub stride: u64,
}

/// For the headers only: how every `sq_reader` begins. Any call may change these: to have the next read
/// sent to it, the library points `stamps` at a stamp that never matches, with a `mask` of 0.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct sq_reader_inline {
    /// The sequence number to read next.
    pub next: u64,
    /// The stamp of slot 0.
    pub stamps: *const u8,
    /// The capacity less one.
    pub mask: u64,
    /// The bytes from one slot to the next.
    pub stride: u64,
}

/// For the headers only: how every `sq_queue` begins, in a library that has `sq_inline_2`.
#[repr(C)]
pub struct sq_queue_inline_2 {
    /// What every library has.
    pub first: sq_queue_inline,
    /// The size of a fixed-size queue's messages. 0 if they are sized, or for the library to copy.
    pub fixed_size: u64,
    /// The inline path may copy a sized message that is shorter than this.
    pub sized_below: u64,
    /// How many bytes ahead of its slot a producer asks for cache lines. With 0, it need not ask.
    pub ahead: u64,
}

/// For the headers only: what a subscriber's hit path has in place of `sq_reader_inline`, which is
/// always closed for it.
#[repr(C)]
pub struct sq_seat_inline {
    /// Non-zero while the inline path may read.
    pub open: u64,
    /// The stamp of slot 0.
    pub stamps: *const u8,
    /// The capacity less one.
    pub mask: u64,
    /// In the segment: the first sequence number that has not been consumed.
    pub position: *mut u64,
    /// A busy reader stores the positions that have none of these bits.
    pub lazy: u64,
}

/// For the headers only: how every `sq_reader` begins, in a library that has `sq_inline_2`.
#[repr(C)]
pub struct sq_reader_inline_2 {
    /// What every library has.
    pub first: sq_reader_inline,
    /// As in `sq_queue_inline_2`.
    pub fixed_size: u64,
    /// As in `sq_queue_inline_2`.
    pub sized_below: u64,
    /// The stamp that the reader wanted when it last found the queue empty.
    pub waiting_for: u64,
    /// NULL unless the reader is a subscriber.
    pub seat: *const sq_seat_inline,
}

/// For the headers only: how every `sq_cell` begins.
#[repr(C)]
pub struct sq_cell_inline {
    /// The value. Its stamp follows at the next multiple of 8 bytes.
    pub value: *mut u8,
    /// Non-zero if the inline path may store.
    pub writable: u64,
}

pin_layout!(sq_config, 64, slot_size: 0, capacity: 8, flags: 16, mode: 20, type_tag: 24, subscribers: 32, arena_size: 40);
pin_layout!(sq_subscriber, 128, name: 0, flags: 64, pid: 68, alive: 72, holding: 76, position: 80, lag: 88, lost: 96);
pin_layout!(sq_event, 16, token: 0, bits: 8, reserved: 12);
pin_layout!(sq_seat_inline, 40, open: 0, stamps: 8, mask: 16, position: 24, lazy: 32);
pin_layout!(sq_place, 48, name: 0, path: 8, memory: 16, length: 24, reserved: 32);
pin_layout!(Message, 24, seq: 0, lost: 8, len: 16);
pin_layout!(Batch, 32, seq: 0, lost: 8, len: 16, count: 24);
pin_layout!(sq_slot, 24, data: 0, len: 8, seq: 16);
pin_layout!(sq_queue_inline, 40, limit: 0, reserved: 8, head: 16, mask: 24, stride: 32);
pin_layout!(sq_reader_inline, 32, next: 0, stamps: 8, mask: 16, stride: 24);
pin_layout!(sq_queue_inline_2, 64, first: 0, fixed_size: 40, sized_below: 48, ahead: 56);
pin_layout!(sq_reader_inline_2, 64, first: 0, fixed_size: 32, sized_below: 40, waiting_for: 48, seat: 56);
pin_layout!(sq_cell_inline, 16, value: 0, writable: 8);
