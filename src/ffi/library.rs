//! Calls about the library itself.

use crate::abi::{SQ_ERR_ABI, SQ_INLINE_ABI, SQ_OK, SQ_VERSION, sq_status};
use std::ffi::c_char;

/// A static, never NULL, description of any status. Any thread; wait-free.
#[unsafe(no_mangle)]
pub extern "C" fn sq_status_str(status: sq_status) -> *const c_char {
    crate::error::status_text(status).as_ptr()
}

/// The library's version, in the form of `SQ_VERSION`. Any thread; wait-free.
#[unsafe(no_mangle)]
pub extern "C" fn sq_version() -> u32 {
    SQ_VERSION
}

/// `SQ_OK` if this library supports the inline paths of a header whose `SQ_INLINE_ABI` is given,
/// else `SQ_ERR_ABI`. `sq.hpp` asks before it makes a handle. Any thread; wait-free.
#[unsafe(no_mangle)]
pub extern "C" fn sq_check_abi(inline_abi: u32) -> sq_status {
    if inline_abi == SQ_INLINE_ABI { SQ_OK } else { SQ_ERR_ABI }
}

/// For the headers only, which refer to it so that an older library fails to link or to load.
#[unsafe(no_mangle)]
#[allow(non_upper_case_globals)]
pub static sq_inline_2: u32 = 2;
