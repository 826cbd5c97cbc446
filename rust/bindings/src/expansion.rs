//! The likelihood of a curve, to second order.

use coxbreak_core::fit::newton::Options;
use coxbreak_core::fit::{expansion, refit};
use pyo3::prelude::*;

use crate::arrays::In;
use crate::cohort::RiskSets;
use crate::layout::Layout;
use crate::results::Refitted;
use crate::runner::Runner;

#[pyclass(frozen, module = "coxbreak._core")]
pub struct Expansion(expansion::Expansion);

#[pymethods]
impl Expansion {
    #[new]
    fn new(
        runner: &Runner,
        data: &RiskSets,
        layout: Layout,
        theta: In,
        runs: usize,
    ) -> PyResult<Self> {
        let (py, theta, layout) = (theta.py(), theta.slice(), layout.checked()?);
        runner.run(py, |c| expansion::Expansion::new(&data.0, &layout, theta, runs, c)).map(Self)
    }

    fn refit<'py>(
        &self,
        runner: &Runner,
        layout: Layout,
        start: In<'py>,
    ) -> PyResult<Option<Refitted<'py>>> {
        let (py, start, layout) = (start.py(), start.slice(), layout.checked()?);
        let fit =
            runner.run(py, |c| refit::refit(&self.0, &layout, start, Options::default(), c))?;
        fit.map(|fit| Refitted::new(py, fit)).transpose()
    }
}
