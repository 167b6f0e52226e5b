//! Where a cell lives, who may write it, and so how a dead writer is known.

use crate::error::{Error, Result};
use crate::heap::Shared;
use crate::region::{Role, Segment};

pub(super) enum Home {
    /// In the caller's memory, with no header. Only the caller knows who writes, and who has died.
    Bare { writable: bool },
    /// Behind a header, on the heap or in a file. A handle may write while it has a role.
    Segment(Shared<Segment>, Option<Role>),
}

impl Home {
    pub(super) fn read_only(&self) -> Self {
        match self {
            Self::Bare { .. } => Self::Bare { writable: false },
            Self::Segment(segment, _) => Self::Segment(segment.clone(), None),
        }
    }

    /// The writer's id, or why this handle may not write.
    #[inline]
    pub(super) fn writer(&self) -> Result<u8> {
        match self {
            Self::Bare { writable: true } => Ok(0),
            Self::Bare { writable: false } => Err(Error::ReadOnly),
            Self::Segment(_, role) => Role::check(role).map(Role::id),
        }
    }

    /// The segment, if it is a file, whose locks say which writers are alive.
    pub(super) fn file(&self) -> Option<&Segment> {
        match self {
            Self::Segment(segment, _) if segment.tracks_writers() => Some(segment),
            _ => None,
        }
    }
}
