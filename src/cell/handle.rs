//! The handle behind `sq_cell`: it checks each call, and retries the seqlock's steps.

use super::home::Home;
use super::layout::{self, CellLayout};
use super::retry::Retry;
use super::seqlock::{self, Seqlock, is_held};
use crate::abi::sq_cell_inline;
use crate::config::{Config, Flags, check_range};
use crate::copy::Method;
use crate::error::{Error, Result};
use crate::heap::Shared;
use crate::region::header::BODY;
use crate::region::place::{Access, Place, Site};
use crate::region::{self, Health, Segment};
use crate::sync::{Acquire, Relaxed};
use static_assertions::const_assert_eq;
use std::mem::offset_of;
use std::sync::atomic::AtomicU64;

/// The fields of `sq_cell_inline`.
#[repr(C)]
struct Inline {
    value: usize,
    /// Non-zero for a single writer that `fork` has not revoked.
    writable: AtomicU64,
}

#[repr(C)]
pub(crate) struct Handle {
    inline: Inline,
    lock: Seqlock,
    pub(crate) config: Config,
    home: Home,
}

const_assert_eq!(offset_of!(Handle, inline.value), offset_of!(sq_cell_inline, value));
const_assert_eq!(offset_of!(Handle, inline.writable), offset_of!(sq_cell_inline, writable));

fn lock_at(value: *mut u8, config: &Config) -> Seqlock {
    Seqlock::new(value, config.slot_size, Method::choose(config.flags))
}

fn lock_in(segment: &Segment) -> Seqlock {
    lock_at(segment.base().wrapping_add(BODY), &segment.geometry.config)
}

impl Handle {
    #[cold]
    pub(crate) fn open(
        place: Place<'_>,
        access: Option<Access>,
        config: &Config,
    ) -> Result<Shared<Self>> {
        config.check_options()?;
        if let Site::Memory(value, len) = place.0 {
            // SAFETY: the contract of `Place::memory`.
            let config = unsafe { layout::open_bare(value, len, access, config) }?;
            let home = Home::Bare { writable: access.is_some() };
            let handle = Self::new(lock_at(value, &config), config, home)?;
            if access == Some(Access::TakeOver) {
                handle.lock.take_over(handle.is_multi());
            }
            return Ok(handle);
        }
        let (segment, role) = region::open::<CellLayout>(place, access, config, |role, alone| {
            lock_in(role.segment()).disown(|id| alone || id == role.id());
            Ok(())
        })?;
        Self::new(lock_in(&segment), segment.geometry.config, Home::Segment(segment, role))
    }

    fn new(lock: Seqlock, config: Config, home: Home) -> Result<Shared<Self>> {
        let inline = Inline { value: lock.value.expose_provenance(), writable: AtomicU64::new(0) };
        let handle = Shared::new(Self { inline, lock, config, home })?;
        if let Home::Segment(_, Some(role)) = &handle.home {
            // SAFETY: the gate and the role are in one allocation, which never moves.
            unsafe { role.close_on_fork(&handle.inline.writable) };
        }
        let single_writer = handle.home.writer().is_ok() && !handle.is_multi();
        handle.inline.writable.store(single_writer.into(), Relaxed);
        Ok(handle)
    }

    pub(super) fn read_only(&self) -> Result<Shared<Self>> {
        Self::new(self.lock, self.config, self.home.read_only())
    }

    #[inline]
    pub(super) fn is_multi(&self) -> bool {
        self.config.flags.contains(Flags::MULTI_PRODUCER)
    }

    /// Whether the write that keeps `retry` at `seen` will never finish.
    #[inline]
    fn is_abandoned(&self, retry: &Retry, seen: u64) -> bool {
        retry.is_stuck(seen) && self.lock.is_abandoned(seen, &self.home, self.is_multi())
    }

    /// Another process can write any stamp to a file, so a call on one does not wait for ever.
    fn wait(&self, retry: &mut Retry, seen: u64) -> Result<()> {
        retry.wait(seen, self.home.file().is_some())
    }

    pub(crate) fn version(&self) -> u64 {
        // Acquire pairs with the store that ends a write.
        seqlock::version(self.lock.stamp().load(Acquire))
    }

    pub(crate) fn health(&self) -> Result<Health> {
        match &self.home {
            Home::Bare { .. } => Err(Error::Invalid),
            Home::Segment(segment, _) => segment.health(),
        }
    }

    /// # Safety
    /// `buf` is writable for `room` bytes.
    #[inline]
    pub(crate) unsafe fn load(&self, buf: *mut u8, room: usize, block: bool) -> Result<u64> {
        let size = self.config.slot_size;
        if room < size {
            return Err(Error::BufferTooSmall(size));
        }
        // SAFETY: the caller's contract.
        unsafe { self.load_part(0, buf, size, block) }
    }

    /// # Safety
    /// `buf` is writable for `len` bytes.
    #[inline]
    pub(crate) unsafe fn load_part(
        &self,
        offset: usize,
        buf: *mut u8,
        len: usize,
        block: bool,
    ) -> Result<u64> {
        check_range(offset, len, self.config.slot_size)?;
        let mut retry = Retry::default();
        loop {
            // SAFETY: the range is in the value, and the caller vouches for `buf`.
            match unsafe { self.lock.read(offset, buf, len) } {
                Ok(version) => return Ok(version),
                Err(seen) if self.is_abandoned(&retry, seen) => return Err(Error::Abandoned),
                Err(_) if !block && retry.is_spent() => return Err(Error::Again),
                Err(seen) => self.wait(&mut retry, seen)?,
            }
        }
    }

    /// # Safety
    /// As for `store_part`.
    #[inline]
    pub(crate) unsafe fn store(&self, data: *const u8, len: usize) -> Result<()> {
        self.config.with_flags(Flags::FIXED_SIZE).check_len(len)?;
        // SAFETY: the caller's contract.
        unsafe { self.store_part(0, data, len, None) }
    }

    /// # Safety
    /// `data` is valid for `len` bytes. On a single-writer cell, no other thread is writing.
    #[inline]
    pub(crate) unsafe fn store_part(
        &self,
        offset: usize,
        data: *const u8,
        len: usize,
        if_version: Option<u64>,
    ) -> Result<()> {
        let id = self.home.writer()?;
        check_range(offset, len, self.config.slot_size)?;
        // What a dead writer left is torn, so only a whole new value can follow it.
        let admit = |seen: u64| match if_version {
            _ if is_held(seen) && (len < self.config.slot_size || if_version.is_some()) => {
                Err(Error::Abandoned)
            }
            Some(version) if version != seqlock::version(seen) => Err(Error::Again),
            _ => Ok(()),
        };
        let held = if self.is_multi() {
            self.hold_among_many(id, admit)?
        } else {
            // Relaxed: only this thread stores the stamp.
            let seen = self.lock.stamp().load(Relaxed);
            admit(seen)?;
            self.lock.hold(seen)
        };
        // SAFETY: the range is in the value, which this thread holds.
        unsafe { self.lock.write(held, offset, data, len) };
        Ok(())
    }

    fn hold_among_many(&self, id: u8, admit: impl Fn(u64) -> Result<()>) -> Result<u64> {
        let mut retry = Retry::default();
        loop {
            let seen = self.lock.stamp().load(Relaxed);
            if !is_held(seen) || self.is_abandoned(&retry, seen) {
                admit(seen)?;
                if let Some(held) = self.lock.try_hold(seen, id) {
                    return Ok(held);
                }
            }
            self.wait(&mut retry, seen)?;
        }
    }
}
