//! Reading in place, which a lossless subscriber can, since no producer overwrites what it has not
//! consumed.

use super::look::{Found, Target};
use super::seated::Seated;
use super::slow::Sought;
use super::state::Cursor;
use crate::abi::Message;
use crate::config::Flags;
use crate::error::{Error, Result};
use std::cell::Cell;

impl Cursor {
    #[inline]
    fn lender<'a>(&self) -> Result<&'a Seated> {
        self.own_seat().filter(|it| it.is(Flags::LOSSLESS)).ok_or(Error::Unsupported)?.check()
    }

    /// The next message and its bytes. It stays the next until `consume`.
    pub(crate) fn peek(&mut self) -> Result<(*const u8, Message)> {
        let (seated, next) = (self.lender()?, self.hot.next);
        seated.publish(next);
        let data = Cell::new(std::ptr::null());
        let (seq, len) = match self.ring().look(next, Target::InPlace(&data))? {
            Found::Message(len) => (next, len),
            Found::Nothing => return Err(Error::Empty),
            _ => match self.search(Target::InPlace(&data))? {
                Sought::Message { seq, len } => (self.skip_to(seq), (seq, len)).1,
                Sought::Nothing | Sought::GaveUp => return Err(Error::Empty),
            },
        };
        seated.peeked.set(Some((seq, len)));
        Ok((data.get(), Message { seq, lost: self.pending, len }))
    }

    pub(crate) fn consume(&mut self) -> Result<()> {
        let seated = self.lender()?;
        let peeked = seated.peeked.take().filter(|peeked| peeked.0 == self.hot.next);
        let (seq, len) = peeked.ok_or(Error::Invalid)?;
        self.deliver(seq, len);
        seated.publish(seq + 1);
        Ok(())
    }
}
