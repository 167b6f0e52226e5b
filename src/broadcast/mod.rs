//! The broadcast queue. docs/protocol.md argues its memory ordering.

mod layout;
mod queue;
pub(crate) mod read;
pub mod typed;
pub(crate) mod write;

pub use queue::Queue;
pub use read::{Reader, Start};
pub use write::{Claim, Producer};
