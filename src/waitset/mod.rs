//! One wait for many queues. docs/protocol.md argues that it misses no message.

mod links;
mod member;
mod set;

pub(crate) use member::Source;
pub use member::{Event, Member};
pub use set::WaitSet;
