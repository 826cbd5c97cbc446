//! The likelihood on either clock: its maximum at given cuts, and starts for several cuts.

use std::sync::Arc;

use coxbreak_core::fit::{newton, refit};
use coxbreak_core::{grid, model};
use pyo3::prelude::*;

use crate::arrays::{In, Matrix, shaped};
use crate::layout::Layout;
use crate::results::{Proposal, Refitted};
use crate::runner::Runner;

/// Any object with these attributes.
#[derive(FromPyObject)]
struct GridSetup<'py> {
    layout: Layout,
    block: usize,
    points: Vec<usize>,
    earliest: In<'py, u32>,
    last: usize,
    outer_effects: [bool; 2],
}

#[pyclass(frozen, name = "Likelihood", module = "coxbreak._core")]
pub struct Model(pub Arc<dyn model::Model>);

#[pymethods]
impl Model {
    fn resolution(&self, log_likelihood: f64) -> f64 {
        self.0.resolution(log_likelihood)
    }

    #[pyo3(signature = (runner, layout, start, *, floor=f64::MIN, rough=false, held=None))]
    fn refit<'py>(
        &self,
        runner: &Runner,
        layout: Layout,
        start: In<'py>,
        floor: f64,
        rough: bool,
        held: Option<usize>,
    ) -> PyResult<Option<Refitted<'py>>> {
        let (py, start, layout) = (start.py(), start.slice(), layout.checked()?);
        let options = newton::Options { floor, rough, held };
        let fit = runner.run(py, |c| refit::refit(&*self.0, &layout, start, options, c))?;
        fit.map(|fit| Refitted::new(py, fit)).transpose()
    }

    /// The lower triangle.
    fn information<'py>(
        &self,
        runner: &Runner,
        layout: Layout,
        theta: In<'py>,
    ) -> PyResult<Matrix<'py>> {
        let (py, theta, layout) = (theta.py(), theta.slice(), layout.checked()?);
        let system = runner.run(py, |control| {
            layout.check(theta, self.0.spreads().len())?;
            self.0.evaluate(&layout, theta, control)
        })?;
        shaped(py, system.information, &[theta.len(); 2])
    }

    /// The `peaks` of the approximate likelihood, or else the best sets through each point.
    #[pyo3(signature = (runner, setup, theta, count, *, peaks))]
    fn proposals(
        &self,
        runner: &Runner,
        setup: GridSetup,
        theta: In,
        count: usize,
        peaks: bool,
    ) -> PyResult<Vec<Proposal>> {
        let GridSetup { layout, block, points, earliest, last, outer_effects } = setup;
        let (layout, earliest) = (layout.checked()?, earliest.slice().to_vec());
        let setup = grid::Setup { layout, block, points, earliest, last, outer_effects };
        let (py, theta) = (theta.py(), theta.slice());
        let found = runner.run(py, |control| {
            setup.check(theta, self.0.spreads().len())?;
            let propose = if peaks { grid::peaks } else { grid::through_each_point };
            propose(&mut *self.0.segments(&setup, theta, control)?, &setup, count, control)
        })?;
        let named = |grid::Proposal { cuts, betas, value }| Proposal { cuts, betas, value };
        Ok(found.into_iter().map(named).collect())
    }
}
