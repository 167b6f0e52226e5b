//! Making a reader, and choosing its paths.

use super::moves::Start;
use super::state::{Cursor, ReadOne, ReadRun};
use super::{batch, next};
use crate::abi::sq_reader_inline;
use crate::broadcast::Queue;
use crate::copy::with_copier;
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
            next::read_one::<C, FIXED> as ReadOne,
            batch::read_run::<C, FIXED> as ReadRun,
        ));
        let mut cursor = try_box(Self {
            hot: sq_reader_inline {
                next,
                stamps: ring.stamps,
                mask: ring.mask,
                stride: ring.stride,
            },
            read_one,
            read_run,
            queue: queue.clone(),
            pending,
            lost,
            waited_for: 0,
            chasing: false,
            watch: Watch::default(),
        })?;
        cursor.place(next, pending);
        Ok(cursor)
    }
}
