//! `Debug` for the public handles: what each is, and never the contents of its memory.

use crate::{Cell, CellWriter, IndexQueue, Producer, Queue, Reader, WaitSet, WorkQueue};
use std::fmt;
use std::os::fd::AsRawFd;

macro_rules! debug {
    ($($type:ident: $($getter:ident),+;)+) => {$(
        impl fmt::Debug for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($type))$(.field(stringify!($getter), &self.$getter()))+.finish()
            }
        }
    )+};
}

debug! {
    Queue: geometry, sequence;
    Producer: queue;
    Reader: queue, position, lost;
    Cell: geometry, version;
    CellWriter: cell;
    WorkQueue: geometry, size, capacity;
    WaitSet: as_raw_fd;
    IndexQueue: size, capacity;
}
