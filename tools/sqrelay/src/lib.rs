//! The parts of `sqrelay`, for its program, tests and benchmark. This is no stable API.
//!
//! ```text
//! queue → source → pack → Sender → aeron ⇒ aeron → Receiver → frame → sessions → mirror → queue
//! ```

pub mod aeron;
pub mod channel;
pub mod frame;
mod identity;
pub mod mirror;
mod origin;
pub mod pack;
mod receiver;
pub mod report;
mod sender;
mod sessions;
pub mod source;

pub use receiver::Receiver;
pub use sender::Sender;
