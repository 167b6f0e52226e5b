//! Writing: the producer's state, then each way to write, then the choice among them.

mod batch;
mod claim;
mod claims;
mod multi;
mod open;
mod producer;
pub(super) mod single;
mod state;

pub use producer::{Claim, Producer};
pub(crate) use state::{Handle, Lengths};
