//! Arrays on their way in and out.

use numpy::prelude::*;
use numpy::{Element, PyArray1, PyArrayDyn, PyReadonlyArrayDyn};
use pyo3::prelude::*;

pub type Vector<'py, T = f64> = Bound<'py, PyArray1<T>>;
pub type Matrix<'py> = Bound<'py, PyArrayDyn<f64>>;

/// An array that can be read as one row-major slice. It is copied only if it is strided,
/// unaligned or byte-swapped, as one that has come from another process may be.
pub struct In<'py, T: Element = f64>(PyReadonlyArrayDyn<'py, T>);

impl<'py, T: Element> FromPyObject<'_, 'py> for In<'py, T> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        if let Ok(array) = object.extract::<PyReadonlyArrayDyn<T>>()
            && array.as_slice().is_ok()
            && array.is_c_contiguous()
        {
            return Ok(Self(array));
        }
        let (py, dtype) = (object.py(), T::get_dtype(object.py()));
        let array = py.import("numpy")?.call_method1("asarray", (object,))?;
        Ok(Self(array.call_method1("astype", (dtype, "C", "same_kind"))?.extract()?))
    }
}

impl<'py, T: Element> In<'py, T> {
    pub fn slice(&self) -> &[T] {
        self.0.as_slice().expect("extraction left it contiguous and aligned")
    }

    pub fn shape(&self) -> &[usize] {
        self.0.shape()
    }

    pub fn py(&self) -> Python<'py> {
        self.0.py()
    }
}

/// Row-major `values` as an array of that `shape`.
pub fn shaped<'py>(py: Python<'py>, values: Vec<f64>, shape: &[usize]) -> PyResult<Matrix<'py>> {
    values.into_pyarray(py).reshape(shape)
}
