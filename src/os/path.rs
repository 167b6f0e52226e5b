//! NUL-terminated paths. They are on the heap, so that a call fits a small stack.

use crate::error::{Error, Result};
use crate::heap::try_zeros;
use std::ffi::c_char;

const MAX: usize = libc::PATH_MAX as usize;

pub(crate) struct CPath(Box<[u8]>);

impl CPath {
    /// The concatenation of `parts`.
    #[cold]
    pub(crate) fn new(parts: &[&[u8]]) -> Result<Self> {
        let text = || parts.iter().copied().flatten().copied();
        let len = text().take(MAX).count();
        if len == MAX || text().any(|byte| byte == 0) {
            return Err(Error::Invalid);
        }
        let mut bytes = try_zeros(len + 1)?;
        bytes.iter_mut().zip(text()).for_each(|(place, byte)| *place = byte);
        Ok(Self(bytes))
    }

    /// `directory`, `stem`, and then `number` in decimal.
    pub(crate) fn numbered(directory: &[u8], stem: &[u8], mut number: u64) -> Result<Self> {
        let mut digits = [0; 20];
        for digit in digits.iter_mut().rev() {
            (*digit, number) = (b'0' + (number % 10) as u8, number / 10);
        }
        let zeros = digits[..19].iter().take_while(|&&digit| digit == b'0').count();
        Self::new(&[directory, stem, digits.get(zeros..).unwrap_or_default()])
    }

    /// The file behind a POSIX shared-memory name, where glibc and musl both keep it. Going by
    /// path is what allows an object to be built first and named after.
    pub(crate) fn shm(name: &[u8]) -> Result<Self> {
        let name = name.strip_prefix(b"/").unwrap_or(name);
        if matches!(name, b"" | b"." | b"..") || name.contains(&b'/') || name.len() > 255 {
            return Err(Error::Invalid);
        }
        Self::new(&[b"/dev/shm/", name])
    }

    /// `path`, made absolute so that it outlives a `chdir`.
    pub(crate) fn absolute(path: &[u8]) -> Result<Self> {
        match path.first() {
            None => Err(Error::Invalid),
            Some(b'/') => Self::new(&[path]),
            Some(_) => {
                let mut cwd = try_zeros(MAX)?;
                // SAFETY: the buffer has the length given.
                super::call(|| match unsafe { libc::getcwd(cwd.as_mut_ptr().cast(), MAX) } {
                    found if found.is_null() => -1,
                    _ => 0,
                })?;
                Self::new(&[cwd.split(|&byte| byte == 0).next().unwrap_or(b""), b"/", path])
            }
        }
    }

    pub(crate) fn try_clone(&self) -> Result<Self> {
        Self::new(&[self.0.strip_suffix(b"\0").unwrap_or_default()])
    }

    /// Everything up to and including the last slash.
    pub(crate) fn directory(&self) -> &[u8] {
        let slash = self.0.iter().rposition(|&byte| byte == b'/');
        slash.and_then(|at| self.0.get(..=at)).unwrap_or_default()
    }

    pub(crate) fn as_ptr(&self) -> *const c_char {
        self.0.as_ptr().cast()
    }
}
