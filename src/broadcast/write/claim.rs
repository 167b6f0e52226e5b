//! Claim, commit and abort, for both kinds of producer.

use super::state::Handle;
use super::{multi, single};
use crate::abi::sq_slot;
use crate::broadcast::layout::stamp;
use crate::error::{Error, Result};
use crate::region::Role;
use crate::sync::Relaxed;

/// On a single-producer queue, each of these needs the caller to be the only thread writing.
impl Handle {
    pub(crate) unsafe fn claim(&self) -> Result<sq_slot> {
        let (ring, id) = (self.ring(), Role::check(&self.role)?.id());
        let seq = if let Some(claims) = &self.claims {
            multi::claim(self, id).inspect(|&seq| claims.open(seq))?
        } else {
            let seq = single::next(self, 1)?;
            self.claiming.store(true, Relaxed);
            self.limit.store(0, Relaxed);
            ring.slot(seq).begin(seq);
            seq
        };
        Ok(sq_slot { data: ring.payload(ring.slot(seq)).cast(), len: ring.config.slot_size, seq })
    }

    /// Our writer id, if `claimed` is a claim of ours that is still open.
    fn check_claim(&self, claimed: &sq_slot) -> Result<u8> {
        let (ring, id) = (self.ring(), Role::check(&self.role)?.id());
        let slot = ring.slot(claimed.seq);
        let open = if let Some(claims) = &self.claims {
            claims.is_open(claimed.seq) && multi::holds(slot.stamp().load(Relaxed), claimed.seq, id)
        } else {
            self.claiming.load(Relaxed) && slot.stamp().load(Relaxed) == stamp::held(claimed.seq)
        };
        let ours = claimed.data == ring.payload(slot).cast() && claimed.seq < ring.limit();
        if open && ours { Ok(id) } else { Err(Error::Invalid) }
    }

    fn close_claim(&self, claimed: &mut sq_slot) {
        claimed.data = std::ptr::null_mut();
        if !self.ring().is_multi() {
            self.claiming.store(false, Relaxed);
            self.open_hit_path();
        }
        self.notify();
    }

    /// A bad `len` leaves the claim open.
    pub(crate) unsafe fn commit(&self, claimed: &mut sq_slot, len: usize) -> Result<()> {
        let (ring, id) = (self.ring(), self.check_claim(claimed)?);
        ring.config.check_len(len)?;
        let slot = ring.slot(claimed.seq);
        ring.set_len(slot, len);
        let result = if let Some(claims) = &self.claims {
            claims.close(claimed.seq);
            multi::commit(ring, claimed.seq, id)
        } else {
            slot.finish(claimed.seq);
            ring.advance(claimed.seq + 1);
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
