//! Aeron's errors, as one line each.

use anyhow::{Error, Result, anyhow};
use std::ffi::{CStr, c_int};

/// Passes on a status that is not negative.
pub fn check(status: c_int) -> Result<c_int> {
    if status < 0 { Err(last()) } else { Ok(status) }
}

/// This thread's latest error.
pub fn last() -> Error {
    // SAFETY: it gives a string that lasts until this thread's next call into Aeron.
    from_text(unsafe { CStr::from_ptr(libaeron_sys::aeron_errmsg()) }.to_bytes())
}

/// Aeron gives a line for each C function on the way, which starts `[function, file:line]`.
pub fn from_text(text: &[u8]) -> Error {
    let text = String::from_utf8_lossy(text);
    let lines = text.lines().map(|line| match line.split_once(']') {
        Some((_, said)) if line.starts_with('[') => said.trim(),
        _ => line.trim(),
    });
    anyhow!("Aeron: {}", lines.filter(|line| !line.is_empty()).collect::<Vec<_>>().join("; "))
}
