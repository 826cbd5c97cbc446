//! The scan over one cut.

use coxbreak_core::{model, scan};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{In, Matrix, Vector, shaped};
use crate::layout::{CutId, Layout, Range};
use crate::model::Model;
use crate::results::{Fits, Peak};
use crate::runner::Runner;

/// Any object with these attributes.
#[derive(FromPyObject)]
struct Goal {
    floor: f64,
    depth: Option<f64>,
    edge_error: f64,
    tolerance: Option<f64>,
    design_effect: f64,
    everywhere: Option<Accuracy>,
}

#[derive(FromPyObject)]
struct Accuracy {
    absolute: f64,
    share: f64,
}

#[pyclass(module = "coxbreak._core")]
pub struct Scan(scan::Scan);

#[pymethods]
impl Scan {
    #[new]
    #[pyo3(signature = (runner, likelihood, layout, theta, *, cut, candidates, keep_coefficients))]
    fn new(
        runner: &Runner,
        likelihood: &Model,
        layout: Layout,
        theta: In,
        cut: CutId,
        candidates: Range,
        keep_coefficients: bool,
    ) -> PyResult<Self> {
        let (py, theta, layout) = (theta.py(), theta.slice(), layout.checked()?);
        let setup = scan::Setup {
            layout,
            cut: cut.into(),
            candidates: candidates.into(),
            keep_coefficients,
        };
        let model = likelihood.0.clone();
        let scan = runner.run(py, |control| model::scan(model, setup, theta, control));
        scan.map(Self)
    }

    fn settle(&mut self, py: Python<'_>, runner: &Runner, goal: Goal) -> PyResult<()> {
        let Goal { floor, depth, edge_error, tolerance, design_effect, everywhere } = goal;
        let everywhere =
            everywhere.map(|Accuracy { absolute, share }| scan::Accuracy { absolute, share });
        let goal = scan::Goal { floor, depth, edge_error, tolerance, design_effect, everywhere };
        runner.run(py, |control| self.0.settle(&goal, control))
    }

    fn sharpen(&mut self, runner: &Runner, cuts: In<u32>) -> PyResult<()> {
        let (py, cuts) = (cuts.py(), cuts.slice());
        runner.run(py, |control| self.0.sharpen(cuts, control))
    }

    fn best<'py>(&self, py: Python<'py>) -> Option<Peak<'py>> {
        self.0.best().map(|peak| Peak::new(py, peak))
    }

    fn runs(&self, depth: f64) -> Vec<usize> {
        self.0.runs(depth)
    }

    fn values<'py>(&self, py: Python<'py>) -> Vector<'py> {
        self.0.values().into_pyarray(py)
    }

    fn coefficients<'py>(&self, py: Python<'py>) -> PyResult<Matrix<'py>> {
        let kept = &self.0.table.coefficients;
        shaped(py, kept.as_flattened().to_vec(), &[kept.len(), 3])
    }

    fn mixture<'py>(&self, py: Python<'py>, design_effect: f64) -> PyResult<Fits<'py>> {
        let found = py.detach(|| self.0.mixture(design_effect));
        let shape = [found.means.len() / found.cuts.len().max(1), found.cuts.len()];
        Ok(Fits {
            cuts: found.cuts.into_pyarray(py),
            weights: found.weights.into_pyarray(py),
            means: shaped(py, found.means, &shape)?,
            variances: shaped(py, found.variances, &shape)?,
        })
    }

    #[getter]
    fn converged(&self) -> bool {
        self.0.converged
    }
}
