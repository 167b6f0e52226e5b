//! The embedded media driver.

use super::error::check;
use super::scratch::Scratch;
use anyhow::{Context, Result};
use libaeron_driver_sys::*;
use std::ffi::CString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::ptr::null_mut;

/// A driver and its only client stop and die together, so neither should give the other up.
pub(super) const NEVER_MS: u64 = 365 * 24 * 3600 * 1000;
const MS: u64 = 1_000_000;

pub struct Driver {
    context: *mut aeron_driver_context_t,
    driver: *mut aeron_driver_t,
    scratch: Scratch,
}

impl Driver {
    /// Starts a driver with its files in a new folder under `parent`.
    pub fn start(parent: &Path) -> Result<Self> {
        let scratch = Scratch::new(parent)
            .with_context(|| format!("cannot use --scratch {}", parent.display()))?;
        let dir = CString::new(scratch.aeron_dir().as_os_str().as_bytes())?;
        let mut this = Self { context: null_mut(), driver: null_mut(), scratch };
        // SAFETY: each call gets what the one before has made, and Aeron copies the string.
        unsafe {
            check(aeron_driver_context_init(&mut this.context))?;
            check(aeron_driver_context_set_dir(this.context, dir.as_ptr()))?;
            this.configure()?;
            check(aeron_driver_init(&mut this.driver, this.context))?;
            check(aeron_driver_start(this.driver, true))?;
        }
        Ok(this)
    }

    fn configure(&mut self) -> Result<()> {
        // Aeron has read the environment already, and what is set there stays.
        macro_rules! defaults {
            ($($variable:literal: $set:ident($value:expr);)+) => {$(
                if std::env::var_os($variable).is_none() {
                    // SAFETY: the context is valid, and no driver uses it yet.
                    check(unsafe { $set(self.context, $value) })?;
                }
            )+};
        }
        defaults! {
            "AERON_THREADING_MODE": aeron_driver_context_set_threading_mode(
                aeron_threading_mode_enum::AERON_THREADING_MODE_INVOKER);
            "AERON_SOCKET_SO_RCVBUF": aeron_driver_context_set_socket_so_rcvbuf(1 << 20);
            "AERON_TERM_BUFFER_LENGTH": aeron_driver_context_set_term_buffer_length(4 << 20);
            "AERON_COUNTERS_BUFFER_LENGTH": aeron_driver_context_set_counters_buffer_length(1 << 20);
            "AERON_TIMER_INTERVAL": aeron_driver_context_set_timer_interval_ns(100 * MS);
            "AERON_IMAGE_LIVENESS_TIMEOUT":
                aeron_driver_context_set_image_liveness_timeout_ns(3000 * MS);
            "AERON_CLIENT_LIVENESS_TIMEOUT":
                aeron_driver_context_set_client_liveness_timeout_ns(NEVER_MS * MS);
            "AERON_PUBLICATION_UNBLOCK_TIMEOUT":
                aeron_driver_context_set_publication_unblock_timeout_ns(2 * NEVER_MS * MS);
            "AERON_DRIVER_STREAM_SESSION_LIMIT": aeron_driver_context_set_stream_session_limit(16);
            "AERON_SENDER_IO_VECTOR_CAPACITY":
                aeron_driver_context_set_sender_io_vector_capacity(16);
            "AERON_RECEIVER_IO_VECTOR_CAPACITY":
                aeron_driver_context_set_receiver_io_vector_capacity(16);
            "AERON_NETWORK_PUBLICATION_MAX_MESSAGES_PER_SEND":
                aeron_driver_context_set_network_publication_max_messages_per_send(16);
        }
        Ok(())
    }

    /// Where its clients find it.
    pub fn dir(&self) -> PathBuf {
        self.scratch.aeron_dir()
    }

    /// Sends, receives and keeps house once, and says whether there was anything to do.
    /// As in Aeron's own loop, an error goes to the driver's log, and the next turn tries again.
    pub fn work(&self) -> bool {
        // SAFETY: the driver was started for a manual loop, and this type stays on one thread.
        unsafe { aeron_driver_main_do_work(self.driver) > 0 }
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        // SAFETY: each is closed once, the driver before its context.
        unsafe {
            if !self.driver.is_null() {
                aeron_driver_close(self.driver);
            }
            if !self.context.is_null() {
                aeron_driver_context_close(self.context);
            }
        }
    }
}
