//! The scan over one cut, and the coarse grid for several.

use coxbreak_core::{coarse, scan};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{In, Matrix, Vector, shaped};
use crate::cohort::RiskSets;
use crate::layout::{CutId, Layout, Range};
use crate::results::{Fits, Peak, Proposal};
use crate::runner::Runner;

/// Any object with these attributes.
#[derive(FromPyObject)]
struct Goal {
    floor: f64,
    depth: Option<f64>,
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
pub struct Scan {
    data: Py<RiskSets>,
    scan: scan::Scan,
}

#[pymethods]
impl Scan {
    #[new]
    #[pyo3(signature = (runner, data, layout, theta, *, cut, candidates, keep_coefficients))]
    fn new(
        runner: &Runner,
        data: Py<RiskSets>,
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
        let scan = runner.run(py, |c| scan::Scan::new(&data.get().0, setup, theta, c))?;
        Ok(Self { data, scan })
    }

    fn settle(&mut self, py: Python<'_>, runner: &Runner, goal: Goal) -> PyResult<()> {
        let Goal { floor, depth, tolerance, design_effect, everywhere } = goal;
        let everywhere =
            everywhere.map(|Accuracy { absolute, share }| scan::Accuracy { absolute, share });
        let goal = scan::Goal { floor, depth, tolerance, design_effect, everywhere };
        runner.run(py, |control| self.scan.settle(&self.data.get().0, &goal, control))
    }

    fn sharpen(&mut self, runner: &Runner, cuts: In<u32>) -> PyResult<()> {
        let (py, cuts) = (cuts.py(), cuts.slice());
        runner.run(py, |control| self.scan.sharpen(&self.data.get().0, cuts, control))
    }

    fn best<'py>(&self, py: Python<'py>) -> Option<Peak<'py>> {
        self.scan.best().map(|peak| Peak::new(py, peak))
    }

    fn guess<'py>(&self, py: Python<'py>) -> Option<Peak<'py>> {
        self.scan.guess().map(|peak| Peak::new(py, peak))
    }

    fn runs(&self, depth: f64) -> Vec<usize> {
        self.scan.runs(depth)
    }

    fn values<'py>(&self, py: Python<'py>) -> Vector<'py> {
        self.scan.values().into_pyarray(py)
    }

    fn coefficients<'py>(&self, py: Python<'py>) -> PyResult<Matrix<'py>> {
        let kept = &self.scan.coefficients;
        shaped(py, kept.as_flattened().to_vec(), &[kept.len(), 3])
    }

    fn information<'py>(&self, py: Python<'py>) -> PyResult<Matrix<'py>> {
        let columns = (self.scan.information.len() / 3).isqrt();
        shaped(py, self.scan.information.clone(), &[3, columns, columns])
    }

    fn mixture<'py>(&self, py: Python<'py>, design_effect: f64) -> PyResult<Fits<'py>> {
        let found = py.detach(|| self.scan.mixture(design_effect));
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
        self.scan.converged
    }
}

/// Any object with these attributes.
#[derive(FromPyObject)]
struct GridSetup {
    layout: Layout,
    block: usize,
    cuts: Vec<usize>,
    earliest_next: Vec<usize>,
    anchors: Vec<Vec<f64>>,
    zero_first: bool,
    zero_last: bool,
}

/// Any object with these attributes.
#[derive(FromPyObject)]
pub struct Paths {
    cuts: usize,
    most: usize,
    radius: usize,
}

impl From<Paths> for coarse::Paths {
    fn from(Paths { cuts, most, radius }: Paths) -> Self {
        Self { cuts, most, radius }
    }
}

#[pyclass(frozen, module = "coxbreak._core")]
pub struct Grid(coarse::Grid);

#[pymethods]
impl Grid {
    #[new]
    fn new(runner: &Runner, data: &RiskSets, setup: GridSetup, theta: In) -> PyResult<Self> {
        let GridSetup { layout, block, cuts, earliest_next, anchors, zero_first, zero_last } =
            setup;
        let (py, theta, layout) = (theta.py(), theta.slice(), layout.checked()?);
        let setup =
            coarse::Setup { layout, block, cuts, earliest_next, anchors, zero_first, zero_last };
        runner.run(py, |control| coarse::Grid::new(&data.0, setup, theta, control)).map(Self)
    }

    fn propose(&self, py: Python<'_>, wanted: Paths) -> Vec<Proposal> {
        let named = |coarse::Proposal { cuts, betas, value }| Proposal { cuts, betas, value };
        py.detach(|| self.0.propose(wanted.into())).into_iter().map(named).collect()
    }
}
