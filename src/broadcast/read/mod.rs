//! Reading: the reader's state, then each way to read, then the choice among them.

mod batch;
mod group;
mod lapped;
mod latest;
mod look;
mod moves;
pub(crate) mod next;
mod open;
mod peek;
mod reader;
mod seated;
mod slow;
mod state;
mod subscribed;
mod wait;

pub use moves::Start;
pub use reader::{Peeked, Reader};
pub(crate) use state::{Buffer, Cursor};
