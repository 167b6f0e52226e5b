//! What a wait set waits on, and what it says of each.

use crate::broadcast::read::Cursor;
use crate::heap::{Presence, Shared};
use crate::region::Segment;
use crate::typed::{self, Plain};
use crate::{Reader, WorkQueue};

/// A reader, a subscriber or a work queue, on loan to one wait. Make it with `into`.
#[derive(Clone, Copy)]
pub struct Member<'a>(pub(crate) Source<'a>);

#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    /// With its position, if that is kept outside the cursor.
    Reader(&'a Cursor, Option<u64>),
    Work(&'a WorkQueue),
}

impl<'a> From<&'a Reader> for Member<'a> {
    fn from(reader: &'a Reader) -> Self {
        Self(Source::Reader(&reader.0, None))
    }
}

impl<'a, T: Plain> From<&'a typed::Reader<T>> for Member<'a> {
    fn from(reader: &'a typed::Reader<T>) -> Self {
        let (cursor, position) = reader.cursor_and_position();
        Self(Source::Reader(cursor, Some(position)))
    }
}

impl<'a> From<&'a WorkQueue> for Member<'a> {
    fn from(queue: &'a WorkQueue) -> Self {
        Self(Source::Work(queue))
    }
}

impl Member<'_> {
    pub(super) fn segment(&self) -> &Shared<Segment> {
        match self.0 {
            Source::Reader(cursor, _) => &cursor.queue.segment,
            Source::Work(queue) => &queue.segment,
        }
    }

    pub(super) fn presence(&self) -> &Presence {
        match self.0 {
            Source::Reader(cursor, _) => &cursor.presence,
            Source::Work(queue) => &queue.presence,
        }
    }

    pub(super) fn is_ready(&self) -> bool {
        match self.0 {
            Source::Reader(cursor, position) => cursor.is_ready(position),
            Source::Work(queue) => queue.size() > 0,
        }
    }
}

/// What a wait has found out about one member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event {
    /// Its place among the members that the wait was given.
    pub index: usize,
    /// A read or pop would get somewhere. It may yet find nothing: another consumer can be first,
    /// and a gap can have no message after it.
    pub ready: bool,
    /// Its name or path has been removed. Said once.
    pub removed: bool,
    /// Its name or path has come to lead to another file. Said once.
    pub replaced: bool,
}
