//! Safe handles on Aeron's C client and media driver, both run by the caller's thread.

mod client;
mod driver;
mod error;
mod publication;
mod scratch;
mod subscription;

pub use client::Client;
pub use driver::Driver;
pub use publication::Publication;
pub use subscription::{Fragment, Subscription};
