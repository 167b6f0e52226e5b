//! What this module takes from the package. It is fetched at once, since a finaliser that runs at
//! exit can import nothing.

use crate::message::MessageType;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

pub struct Imports {
    pub error: Py<PyAny>,
    pub busy: Py<PyAny>,
    pub closed: Py<PyAny>,
    pub full: Py<PyAny>,
    pub input: Py<PyAny>,
    pub segment: Py<PyAny>,
    pub strerror: Py<PyAny>,
    pub message: MessageType,
    pub snapshot: Py<PyAny>,
}

pub fn load(py: Python<'_>) -> PyResult<&'static Imports> {
    static IMPORTS: PyOnceLock<Imports> = PyOnceLock::new();
    IMPORTS.get_or_try_init(py, || {
        let get = |module: &str, name: &str| py.import(module)?.getattr(name).map(Bound::unbind);
        let error = |name| get("seqlock_queue._errors", name);
        Ok(Imports {
            error: error("Error")?,
            busy: error("BusyError")?,
            closed: error("ClosedError")?,
            full: error("FullError")?,
            input: error("InputError")?,
            segment: error("SegmentError")?,
            strerror: get("os", "strerror")?,
            message: MessageType::new(get("seqlock_queue._values", "Message")?.into_bound(py))?,
            snapshot: get("seqlock_queue._buffers", "snapshot")?,
        })
    })
}
