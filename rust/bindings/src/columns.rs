//! Model columns on their way in and out: numbers, or a factor's codes.

use coxbreak_core::cohort::Column;
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{In, Vector};

/// Any object with `codes` and `count`, or else an array.
#[derive(FromPyObject)]
pub enum Term<'py> {
    Indicators { codes: In<'py, u16>, count: usize },
    Numbers(In<'py>),
}

impl Term<'_> {
    pub fn column(&self) -> Column<'_> {
        match self {
            Self::Indicators { codes, count } => {
                Column::Indicators { codes: codes.slice().into(), count: *count }
            }
            Self::Numbers(values) => values.slice().into(),
        }
    }
}

/// Becomes a dict with these keys, or an array.
#[derive(IntoPyObject)]
pub enum Exported<'py> {
    Indicators { codes: Vector<'py, u16>, count: usize },
    Numbers(Vector<'py>),
}

impl<'py> Exported<'py> {
    pub fn new(py: Python<'py>, column: Column) -> Self {
        match column {
            Column::Indicators { codes, count } => {
                Self::Indicators { codes: codes.into_owned().into_pyarray(py), count }
            }
            Column::Numbers(values) => Self::Numbers(values.into_owned().into_pyarray(py)),
        }
    }
}
