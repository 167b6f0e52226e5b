//! The library's errors as exceptions.

use crate::imports;
use pyo3::exceptions::{PyMemoryError, PyOSError, PyTimeoutError};
use pyo3::prelude::*;
use sq::Error;

/// The name of the C status, which each variant is named after.
fn status(error: Error) -> String {
    let outcome = matches!(error, Error::Empty | Error::Full | Error::Lapped | Error::Again);
    let mut name = String::from(if outcome { "SQ" } else { "SQ_ERR" });
    for letter in format!("{error:?}").chars().take_while(char::is_ascii_alphabetic) {
        if letter.is_ascii_uppercase() {
            name.push('_');
        }
        name.push(letter.to_ascii_uppercase());
    }
    name
}

#[cold]
fn exception(py: Python<'_>, error: Error, subject: Option<&Bound<'_, PyAny>>) -> PyResult<PyErr> {
    use Error::*;
    let imports = imports::load(py)?;
    let system = |errno: i32| {
        let (text, subject) = (imports.strerror.call1(py, (errno,))?, subject.cloned());
        Ok(PyOSError::new_err((errno, text, subject.map(Bound::unbind))))
    };
    let kind = match error {
        Os(errno) => return system(errno),
        Exists => return system(libc::EEXIST),
        NotFound => return system(libc::ENOENT),
        NoSpace => return system(libc::ENOSPC),
        NoMemory => return Ok(PyMemoryError::new_err(error.to_string())),
        Timeout => return Ok(PyTimeoutError::new_err(error.to_string())),
        Null | Invalid | Range | TooLarge | Length | BufferTooSmall(_) | Unsupported => {
            &imports.input
        }
        Busy | Again | Lapped | NoSeat => &imports.busy,
        Full => &imports.full,
        Magic | Version | Kind | Truncated | Corrupt | Mismatch | Type => &imports.segment,
        _ => &imports.error,
    };
    let status = status(error);
    let subject = subject.map(ToString::to_string).unwrap_or_default();
    let about = if subject.is_empty() { subject } else { subject + ": " };
    let raised = kind.bind(py).call1((format!("{about}{error} ({status})"),))?;
    raised.setattr("status", status)?;
    Ok(PyErr::from_value(raised))
}

pub trait OrRaise<T>: Sized {
    /// `subject` is the name or path that the call was about.
    fn or_raise_about(self, py: Python<'_>, subject: Option<&Bound<'_, PyAny>>) -> PyResult<T>;

    #[inline]
    fn or_raise(self, py: Python<'_>) -> PyResult<T> {
        self.or_raise_about(py, None)
    }
}

impl<T> OrRaise<T> for sq::Result<T> {
    #[inline]
    fn or_raise_about(self, py: Python<'_>, subject: Option<&Bound<'_, PyAny>>) -> PyResult<T> {
        self.map_err(|error| exception(py, error, subject).unwrap_or_else(|failure| failure))
    }
}

/// Finding nothing is no error in Python.
#[inline]
pub fn found<T>(result: sq::Result<T>) -> sq::Result<Option<T>> {
    match result {
        Err(Error::Empty | Error::Again) => Ok(None),
        result => result.map(Some),
    }
}

#[cold]
pub fn closed(py: Python<'_>, kind: &str) -> PyErr {
    imports::load(py)
        .and_then(|imports| imports.closed.bind(py).call1((format!("the {kind} is closed"),)))
        .map_or_else(|failure| failure, PyErr::from_value)
}

#[cold]
pub fn bad_input(py: Python<'_>, text: &str) -> PyErr {
    imports::load(py)
        .and_then(|imports| imports.input.bind(py).call1((text,)))
        .map_or_else(|failure| failure, PyErr::from_value)
}
