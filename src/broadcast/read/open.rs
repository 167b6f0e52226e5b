//! Making a reader, and choosing its paths.

use super::moves::Start;
use super::state::{Cursor, ReadOne, ReadRun};
use super::{batch, next};
use crate::abi::sq_reader_inline;
use crate::broadcast::Queue;
use crate::broadcast::layout::stamp;
use crate::copy::{SHORT, with_copier};
use crate::error::Result;
use crate::heap::try_box;
use crate::region::Watch;

impl Cursor {
    pub(crate) fn new(queue: &Queue, start: Start) -> Result<Box<Self>> {
        Self::at(queue, queue.ring.start(start), 0, 0)
    }

    pub(crate) fn try_clone(&self) -> Result<Box<Self>> {
        Self::at(&self.queue, self.hot.next, self.pending, self.lost)
    }

    fn at(queue: &Queue, next: u64, pending: u64, lost: u64) -> Result<Box<Self>> {
        let ring = &queue.ring;
        let (read_one, read_run) = with_copier!(ring.method, &ring.config, |C, FIXED| (
            if FIXED {
                next::read_one::<C, FIXED, { usize::MAX }> as ReadOne
            } else {
                next::read_one::<C, FIXED, SHORT>
            },
            batch::read_run::<C, FIXED> as ReadRun,
        ));
        let mut cursor = try_box(Self {
            hot: sq_reader_inline {
                next,
                stamps: ring.stamps,
                mask: ring.mask,
                stride: ring.stride,
            },
            fixed_size: ring.fixed_size,
            sized_below: ring.sized_below,
            waiting_for: stamp::done(next),
            recovery: Default::default(),
            read_one,
            read_run,
            queue: queue.clone(),
            pending,
            lost,
            waited_for: 0,
            chasing: false,
            behind: false,
            watch: Watch::default(),
        })?;
        cursor.place(next, pending);
        Ok(cursor)
    }
}
