//! Calls that can run Python code, and so lose the GIL to a thread that ends the interpreter.
//!
//! Before Python 3.14, a daemon thread that then asks for the GIL is unwound by `pthread_exit`, and
//! the process aborts when that reaches PyO3's `catch_unwind`. These calls park the thread for good
//! instead, as later versions do themselves.

use pyo3::ffi::{self, PyObject, PyTypeObject};
use pyo3::prelude::*;
use pyo3::types::PyType;
use std::hint::black_box;
use std::mem::transmute;
use std::ptr::null_mut;

struct Park;

impl Drop for Park {
    fn drop(&mut self) {
        loop {
            std::thread::park();
        }
    }
}

#[inline]
fn or_park<T>(action: impl FnOnce() -> T) -> T {
    let park = Park;
    let result = action();
    std::mem::forget(park);
    result
}

/// `function(argument)`.
pub fn call<'py>(
    function: &Py<PyAny>,
    argument: &Bound<'py, PyAny>,
) -> PyResult<Bound<'py, PyAny>> {
    type Call = unsafe extern "C-unwind" fn(*mut PyObject, ...) -> *mut PyObject;
    // PyO3 declares that it never unwinds, which the compiler must not see.
    let call = black_box(ffi::PyObject_CallFunctionObjArgs as *const ());
    // SAFETY: that is its signature, this thread has the GIL, and NULL ends the arguments.
    unsafe {
        let (call, end) = (transmute::<*const (), Call>(call), null_mut::<PyObject>());
        let result = or_park(|| call(function.as_ptr(), argument.as_ptr(), end));
        Bound::from_owned_ptr_or_err(argument.py(), result)
    }
}

/// A zeroed instance with room for `items`. Making it can start a collection.
///
/// # Safety
///
/// The caller fills it before any Python code sees it.
#[inline]
pub unsafe fn allocate<'py>(
    class: &Bound<'py, PyType>,
    items: isize,
) -> PyResult<Bound<'py, PyAny>> {
    type Allocate = unsafe extern "C-unwind" fn(*mut PyTypeObject, isize) -> *mut PyObject;
    let allocate = black_box(ffi::PyType_GenericAlloc as *const ());
    // SAFETY: that is its signature, and this thread has the GIL.
    unsafe {
        let allocate = transmute::<*const (), Allocate>(allocate);
        Bound::from_owned_ptr_or_err(class.py(), or_park(|| allocate(class.as_type_ptr(), items)))
    }
}
