//! Claim, commit and abort, for both kinds of producer.

use super::state::{Claimed, Handle};
use super::{multi, single};
use crate::abi::sq_slot;
use crate::broadcast::layout::arena::IN_SLOT;
use crate::broadcast::layout::stamp;
use crate::error::{Error, Result};
use crate::region::Role;
use crate::sync::Relaxed;

/// On a single-producer queue, each of these needs the caller to be the only thread writing.
impl Handle {
    /// Takes the next slot, with room for `len` bytes.
    pub(crate) unsafe fn claim(&self, len: usize) -> Result<sq_slot> {
        let (ring, id) = (self.ring(), Role::check(&self.role)?.id());
        ring.config.check_len(len)?;
        if let Some(claims) = &self.claims {
            let seq = multi::claim(self, id).inspect(|&seq| claims.open(seq))?;
            return Ok(sq_slot { data: ring.payload(ring.slot(seq)).cast(), len, seq });
        }
        let seq = single::position(self)?;
        let (data, extent) = single::begin(self, seq, len)?;
        self.claimed.set(Some(Claimed { data, len, extent }));
        self.limit.store(0, Relaxed);
        Ok(sq_slot { data: data.cast(), len, seq })
    }

    /// Our writer id, if `claimed` is a claim of ours that is still open.
    fn check_claim(&self, claimed: &sq_slot) -> Result<u8> {
        let (ring, id) = (self.ring(), Role::check(&self.role)?.id());
        let slot = ring.slot(claimed.seq);
        let seen = slot.stamp().load(Relaxed);
        let open = match &self.claims {
            Some(claims) => {
                claims.is_open(claimed.seq)
                    && multi::holds(seen, claimed.seq, id)
                    && claimed.data == ring.payload(slot).cast()
            }
            None => {
                self.claimed.get().is_some_and(|open| claimed.data == open.data.cast())
                    && seen == stamp::held(claimed.seq)
            }
        };
        if open && claimed.seq < ring.limit() { Ok(id) } else { Err(Error::Invalid) }
    }

    fn close_claim(&self, claimed: &mut sq_slot) {
        claimed.data = std::ptr::null_mut();
        if self.claims.is_none() {
            self.claimed.set(None);
            self.open_hit_path();
        }
        self.notify();
    }

    /// A bad `len` leaves the claim open.
    pub(crate) unsafe fn commit(&self, claimed: &mut sq_slot, len: usize) -> Result<()> {
        let (ring, id) = (self.ring(), self.check_claim(claimed)?);
        ring.config.check_len(len)?;
        let (slot, open) =
            (ring.slot(claimed.seq), self.claims.is_none().then(|| self.claimed.get()).flatten());
        if len > open.map_or(claimed.len, |open| open.len) {
            return Err(Error::TooLarge);
        }
        let result = if let Some(claims) = &self.claims {
            ring.set_len(slot, len);
            claims.close(claimed.seq);
            multi::commit(ring, claimed.seq, id)
        } else {
            let mut extent = open.and_then(|open| open.extent);
            if let Some(open) = open.filter(|_| len <= IN_SLOT && extent.take().is_some()) {
                // It has turned out short, and readers look for such a message in its slot.
                let mut short = [0; IN_SLOT];
                // SAFETY: the claim holds both places, and each has room.
                unsafe {
                    ring.method.load(short.as_mut_ptr(), open.data, 0, len);
                    ring.method.store(ring.payload(slot), 0, short.as_ptr(), len);
                }
            }
            single::finish(self, claimed.seq, len, extent);
            Ok(())
        };
        self.close_claim(claimed);
        result
    }

    pub(crate) unsafe fn abort(&self, claimed: &mut sq_slot) -> Result<()> {
        let (ring, id) = (self.ring(), self.check_claim(claimed)?);
        if let Some(claims) = &self.claims {
            claims.close(claimed.seq);
            multi::release(ring, claimed.seq, id)?;
        } else {
            single::abort(ring, claimed.seq);
        }
        self.close_claim(claimed);
        Ok(())
    }
}
