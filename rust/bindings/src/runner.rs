//! Runs core work without the GIL, watches for Ctrl-C and maps errors to exceptions.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;

use coxbreak_core::runtime::control::{self, Control};
use coxbreak_core::runtime::error::{Error, Result};
use pyo3::exceptions::{PyKeyboardInterrupt, PyRuntimeError};
use pyo3::prelude::*;

pyo3::import_exception!(coxbreak._errors, DataError);

/// The exception for an error of the core.
pub fn raised(error: Error) -> PyErr {
    match error {
        Error::Invalid(reason) => DataError::new_err(reason),
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
    }
}

/// A thread count, and a callable that is called about 20 times a second during long work.
#[pyclass(frozen, module = "coxbreak._core")]
pub struct Runner {
    threads: usize,
    tick: Option<Py<PyAny>>,
}

#[pymethods]
impl Runner {
    #[new]
    #[pyo3(signature = (threads, tick=None))]
    fn new(threads: usize, tick: Option<Py<PyAny>>) -> Self {
        Self { threads, tick }
    }
}

impl Runner {
    pub fn run<R: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&Control) -> Result<R> + Send,
    ) -> PyResult<R> {
        let pending = OnceLock::new();
        let poll = || Python::attach(|py| self.poll(py).map_err(|e| pending.set(e)).is_err());
        let guarded = AssertUnwindSafe(|| control::run(self.threads, &poll, work));
        let outcome = py.detach(|| catch_unwind(guarded).ok());
        match (pending.into_inner(), outcome) {
            (Some(error), _) => Err(error),
            (None, Some(result)) => result.map_err(raised),
            (None, None) => Err(PyRuntimeError::new_err("a fault in coxbreak; please report it")),
        }
    }

    fn poll(&self, py: Python<'_>) -> PyResult<()> {
        py.check_signals()?;
        if let Some(tick) = &self.tick {
            tick.call0(py)?;
        }
        Ok(())
    }
}
