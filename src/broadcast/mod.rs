//! The broadcast queue. docs/protocol.md argues its memory ordering.

mod layout;
mod queue;
pub(crate) mod read;
mod seat;
pub mod typed;
pub(crate) mod write;

pub use queue::Queue;
pub use read::{Peeked, Reader, Start};
pub use seat::Subscriber;
pub use write::{Claim, Producer};
