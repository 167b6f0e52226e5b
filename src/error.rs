//! The error type, and its mapping to C status codes.

use crate::abi::*;
use std::ffi::CStr;
use std::{fmt, io};

/// The result of a libsq call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

macro_rules! errors {
    ($($variant:ident = $status:ident, $text:literal;)+) => {
        /// Why a call did not succeed. As with `TryRecvError`, some of these are no fault.
        /// Each variant is the C status of the same name.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Error {
            $(#[doc = concat!("`", stringify!($status), "`: ", $text, ".")] $variant,)+
            /// The buffer cannot hold the message, which has this many bytes.
            BufferTooSmall(usize),
            /// A system call failed with this `errno`.
            Os(i32),
        }

        impl Error {
            #[inline]
            pub(crate) fn status(self) -> sq_status {
                match self {
                    $(Self::$variant => $status,)+
                    Self::BufferTooSmall(_) => SQ_ERR_BUFFER_TOO_SMALL,
                    Self::Os(_) => SQ_ERR_OS,
                }
            }

            /// The error behind a hot path's status. `needed` is the length that it reported.
            #[inline]
            pub(crate) fn from_status(status: sq_status, needed: usize) -> Self {
                match status {
                    $($status => Self::$variant,)+
                    _ => Self::BufferTooSmall(needed),
                }
            }
        }

        pub(crate) fn status_text(status: sq_status) -> &'static CStr {
            match status {
                $($status => const { c_text(concat!($text, "\0")) },)+
                SQ_OK => c"success",
                SQ_EVICTED => c"the oldest message was evicted",
                SQ_ERR_BUFFER_TOO_SMALL => c"the buffer is too small for the message",
                SQ_ERR_OS => c"a system call failed",
                SQ_ERR_ABI => c"the libsq headers do not match the library",
                SQ_ERR_INTERNAL => c"internal error in libsq",
                _ => c"unknown status",
            }
        }
    };
}

errors! {
    Empty = SQ_EMPTY, "the queue is empty";
    Full = SQ_FULL, "no slot is free, or a lossless subscriber is behind";
    Timeout = SQ_TIMEOUT, "timed out";
    Interrupted = SQ_INTERRUPTED, "interrupted by a signal";
    Lapped = SQ_LAPPED, "the producer was lapped, so its message was not published";
    Again = SQ_AGAIN, "another thread or process is in the way; try again";
    Null = SQ_ERR_NULL, "a required pointer is NULL";
    Invalid = SQ_ERR_INVALID, "invalid flag, enumerator, reserved field, name or slot";
    Range = SQ_ERR_RANGE, "a size, capacity, index, offset or sequence number is out of range";
    TooLarge = SQ_ERR_TOO_LARGE, "the message is longer than the slot size";
    Length = SQ_ERR_LENGTH, "the length differs from the fixed size";
    NoMemory = SQ_ERR_NO_MEMORY, "not enough memory";
    NoSpace = SQ_ERR_NO_SPACE, "not enough space on the file system";
    Exists = SQ_ERR_EXISTS, "the name or path exists already";
    NotFound = SQ_ERR_NOT_FOUND, "no such name or path";
    Busy = SQ_ERR_BUSY, "busy: the producer role or the subscriber's name is taken, 254 writable handles are open, or a claim is open";
    ReadOnly = SQ_ERR_READ_ONLY, "the handle is read-only";
    Forked = SQ_ERR_FORKED, "a handle inherited through fork cannot write; open it again";
    Magic = SQ_ERR_MAGIC, "not a libsq segment";
    Version = SQ_ERR_VERSION, "the segment's format version is unknown to this library";
    Kind = SQ_ERR_KIND, "the segment holds another kind of object";
    Truncated = SQ_ERR_TRUNCATED, "the memory or file is too short";
    Corrupt = SQ_ERR_CORRUPT, "the segment is corrupt";
    Mismatch = SQ_ERR_MISMATCH, "the segment has another size, capacity or flags, or the seat other flags";
    Type = SQ_ERR_TYPE, "the segment has another type tag";
    Abandoned = SQ_ERR_ABANDONED, "the cell's writer died in mid-write";
    Exhausted = SQ_ERR_EXHAUSTED, "the queue has used its last sequence number";
    NoSeat = SQ_ERR_NO_SEAT, "every seat of the queue is taken";
    Unsupported = SQ_ERR_UNSUPPORTED, "this kind of object or reader does not have that call or option";
}

const fn c_text(text: &'static str) -> &'static CStr {
    match CStr::from_bytes_with_nul(text.as_bytes()) {
        Ok(text) => text,
        Err(_) => panic!("a status text holds a NUL"),
    }
}

impl Error {
    pub(crate) fn from_errno(errno: i32) -> Self {
        match errno {
            libc::ENOMEM => Self::NoMemory,
            libc::ENOSPC => Self::NoSpace,
            libc::EEXIST => Self::Exists,
            libc::ENOENT => Self::NotFound,
            _ => Self::Os(errno),
        }
    }

    pub(crate) fn errno(self) -> Option<i32> {
        match self {
            Self::NoMemory => Some(libc::ENOMEM),
            Self::NoSpace => Some(libc::ENOSPC),
            Self::Exists => Some(libc::EEXIST),
            Self::NotFound => Some(libc::ENOENT),
            Self::Os(errno) => Some(errno),
            _ => None,
        }
    }
}

/// The status that a hot path returns for `result`.
#[inline]
pub(crate) fn status_of(result: Result<()>) -> sq_status {
    result.map_or_else(Error::status, |()| SQ_OK)
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = status_text(self.status()).to_string_lossy();
        match *self {
            Self::BufferTooSmall(needed) => write!(f, "{text}, which has {needed} bytes"),
            Self::Os(errno) => io::Error::from_raw_os_error(errno).fmt(f),
            _ => f.write_str(&text),
        }
    }
}

impl std::error::Error for Error {}
