//! The least-squares breakpoint programme.

use coxbreak_core::breakpoints::{self as programme, Constraints};
use pyo3::prelude::*;

use crate::arrays::In;
use crate::results::Breaks;
use crate::runner::Runner;

/// The best breaks of the columns of `values`, and their residual sum of squares.
#[pyfunction]
#[pyo3(signature = (runner, values, n_breaks, min_size, allowed=None, counts=None))]
pub fn breakpoints(
    runner: &Runner,
    values: In,
    n_breaks: usize,
    min_size: usize,
    allowed: Option<In<bool>>,
    counts: Option<In<u32>>,
) -> PyResult<Breaks> {
    let (py, width) = (values.py(), values.shape().get(1).copied().unwrap_or(1));
    let (allowed, counts) = (allowed.as_ref().map(In::slice), counts.as_ref().map(In::slice));
    let (values, constraints) = (values.slice(), Constraints { min_size, allowed, counts });
    let best =
        runner.run(py, |c| programme::breakpoints(values, width, n_breaks, constraints, c))?;
    Ok(Breaks { indices: best.indices, rss: best.rss })
}
