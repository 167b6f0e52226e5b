//! Who holds which seat: taking one, leaving it, evicting the dead, and listing them.
//!
//! Every step is a CAS on a seat's state, so a process that is stopped or killed at any point
//! blocks nobody but those who want its name. With a file, the holders of a seat lock one of its
//! bytes before their CAS. So whoever finds that byte unlocked, and then succeeds with a CAS from the
//! state that it saw before, has replaced a state without holders.

mod list;
mod room;
mod tenancy;

pub use list::Subscriber;
pub(crate) use room::{evict_if_dead, seats_of};
pub(crate) use tenancy::Tenancy;
