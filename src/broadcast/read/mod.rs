//! Reading: the reader's state, then each way to read, then the choice among them.

mod batch;
mod lapped;
mod latest;
mod look;
mod moves;
pub(crate) mod next;
mod open;
mod reader;
mod slow;
mod state;
mod wait;

pub use moves::Start;
pub use reader::Reader;
pub(crate) use state::{Buffer, Cursor};
