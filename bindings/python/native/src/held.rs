//! A handle that is open or closed, guarded by the GIL.

use crate::error::{OrRaise, closed};
use pyo3::prelude::*;
use std::cell::{Ref, RefCell};

/// Only deallocation or `close` frees the handle. The garbage collector does not, so every
/// finaliser in a cycle finds it working.
pub struct Held<T> {
    kind: &'static str,
    handle: RefCell<Option<T>>,
}

// SAFETY: every method takes proof of the GIL, which the module declares that it needs. No loan
// lasts across a release of the GIL, as those who hold one run no Python code.
unsafe impl<T: Send> Sync for Held<T> {}

impl<T> Held<T> {
    /// Closed, until `set`.
    pub fn new(kind: &'static str) -> Self {
        Self { kind, handle: RefCell::new(None) }
    }

    /// The old handle is dropped after the loan ends, so that its drop may run Python code.
    pub fn set(&self, _py: Python<'_>, handle: Option<T>) {
        drop(self.handle.replace(handle));
    }

    /// `action` must run no Python code. Making a container can, through the garbage collector.
    /// Making `bytes` cannot.
    #[inline]
    pub fn with<R>(&self, py: Python<'_>, action: impl FnOnce(&mut T) -> R) -> PyResult<R> {
        let result = self.handle.borrow_mut().as_mut().map(action);
        result.ok_or_else(|| closed(py, self.kind))
    }

    /// The same, and raises the library's error.
    #[inline]
    pub fn call<R>(
        &self,
        py: Python<'_>,
        action: impl FnOnce(&mut T) -> sq::Result<R>,
    ) -> PyResult<R> {
        self.with(py, action)?.or_raise(py)
    }

    /// The handle, if it is open. No Python code may run until the loan ends.
    pub fn lend(&self, _py: Python<'_>) -> Option<Ref<'_, T>> {
        Ref::filter_map(self.handle.borrow(), Option::as_ref).ok()
    }
}
