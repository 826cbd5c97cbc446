//! A cohort with a time of exposure, and the sweeps on its second clock.

use coxbreak_core::cohort::Input;
use coxbreak_core::control::Control;
use coxbreak_core::error::ensure;
use coxbreak_core::likelihood::Likelihood;
use coxbreak_core::since::{Anchor, CandidateStep, ExposedCohort, SecondClock};
use coxbreak_core::{coarse, newton, refit};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use crate::arrays::{In, Matrix, Vector, shaped};
use crate::cohort::{Columns, KnownSpreads, Rules};
use crate::layout::{CutId, Layout};
use crate::results::{Refitted, Rows, Spreads, Timeline};
use crate::runner::{Runner, raised};
use crate::search::Paths;

#[derive(IntoPyObject)]
struct Events<'py> {
    since: Vector<'py>,
    weights: Vector<'py>,
}

#[derive(IntoPyObject)]
struct System<'py> {
    log_likelihood: f64,
    score: Vector<'py>,
    /// The lower triangle.
    information: Matrix<'py>,
}

/// A row for each candidate; all NaN where the sums were imprecise.
#[derive(IntoPyObject)]
struct Steps<'py> {
    thetas: Matrix<'py>,
    variances: Matrix<'py>,
    log_likelihoods: Vector<'py>,
    errors: Vector<'py>,
    lasting_errors: Vector<'py>,
}

/// Any object with these attributes.
#[derive(FromPyObject)]
struct Starts<'py> {
    layout: Layout,
    cut: CutId,
    places: In<'py, u32>,
    starts: In<'py>,
    curvature: In<'py>,
}

#[derive(IntoPyObject)]
pub struct Path {
    value: f64,
    points: Vec<usize>,
}

/// The coarse programme, on a square matrix of the values of segments.
#[pyfunction]
pub fn peak_paths(values: In, wanted: Paths) -> PyResult<Vec<Path>> {
    let (size, wanted) = (values.slice().len().isqrt(), coarse::Paths::from(wanted));
    let usable = values.shape() == [size, size] && wanted.cuts > 0;
    ensure(usable, "The programme needs a square matrix and a cut.").map_err(raised)?;
    let paths = coarse::peak_paths(values.slice(), size, wanted);
    Ok(paths.into_iter().map(|(value, points)| Path { value, points }).collect())
}

#[pyclass(frozen, module = "coxbreak._core")]
pub struct ExposedSets(ExposedCohort);

#[pymethods]
impl ExposedSets {
    #[new]
    #[pyo3(signature = (runner, rows, exposure, *, efron, timefix, spreads=None))]
    fn new(
        runner: &Runner,
        rows: Columns,
        exposure: In,
        efron: bool,
        timefix: bool,
        spreads: Option<KnownSpreads>,
    ) -> PyResult<Self> {
        let exposure = exposure.slice();
        let build = |input: Input, control: &Control| ExposedCohort::new(input, exposure, control);
        rows.build(runner, Rules { varying: 1, efron, timefix }, spreads, build).map(Self)
    }

    fn timeline<'py>(&self, py: Python<'py>) -> Timeline<'py> {
        Timeline::new(py, &self.0.cohort)
    }

    fn spreads<'py>(&self, py: Python<'py>) -> Spreads<'py> {
        Spreads::new(py, &self.0.spreads)
    }

    fn resolution(&self, log_likelihood: f64) -> f64 {
        self.0.cohort.resolution(log_likelihood)
    }

    fn export<'py>(&self, py: Python<'py>) -> Rows<'py> {
        Rows::new(py, py.detach(|| self.0.cohort.export()))
    }

    fn exposure<'py>(&self, py: Python<'py>) -> Vector<'py> {
        self.0.exposure().into_pyarray(py)
    }

    fn events<'py>(&self, py: Python<'py>) -> Events<'py> {
        let events = self.0.events();
        Events { since: events.since.into_pyarray(py), weights: events.weights.into_pyarray(py) }
    }

    #[getter]
    fn band_cost(&self) -> usize {
        self.0.band_cost()
    }

    #[pyo3(signature = (runner, limits, layout, start, *, floor=f64::MIN, rough=false, held=None))]
    #[expect(clippy::too_many_arguments, reason = "the last three are keywords")]
    fn refit<'py>(
        &self,
        runner: &Runner,
        limits: In,
        layout: Layout,
        start: In<'py>,
        floor: f64,
        rough: bool,
        held: Option<usize>,
    ) -> PyResult<Option<Refitted<'py>>> {
        let (py, start, layout) = (start.py(), start.slice(), layout.checked()?);
        let (model, options) = (self.model(&limits), newton::Options { floor, rough, held });
        let fit = runner.run(py, |c| refit::refit(&model, &layout, start, options, c))?;
        fit.map(|fit| Refitted::new(py, fit)).transpose()
    }

    fn system<'py>(
        &self,
        runner: &Runner,
        limits: In,
        layout: Layout,
        theta: In<'py>,
    ) -> PyResult<System<'py>> {
        let (py, theta, layout) = (theta.py(), theta.slice(), layout.checked()?);
        let model = self.model(&limits);
        let system = runner.run(py, |control| {
            layout.check(theta, model.spreads().len())?;
            model.evaluate(&layout, theta, control)
        })?;
        Ok(System {
            log_likelihood: system.log_likelihood,
            score: system.score.into_pyarray(py),
            information: shaped(py, system.information, &[theta.len(); 2])?,
        })
    }

    fn steps<'py>(&self, runner: &Runner, limits: In, starts: Starts<'py>) -> PyResult<Steps<'py>> {
        let (py, layout, model) =
            (starts.starts.py(), starts.layout.checked()?, self.model(&limits));
        let anchor = Anchor {
            layout: &layout,
            cut: starts.cut.into(),
            places: starts.places.slice(),
            starts: starts.starts.slice(),
            curvature: starts.curvature.slice(),
        };
        let steps = runner.run(py, |control| model.steps(&anchor, control))?;
        let vector = |get: fn(&CandidateStep) -> f64| {
            PyArray1::from_iter(py, steps.iter().map(|step| step.as_ref().map_or(f64::NAN, get)))
        };
        let unknown = vec![f64::NAN; layout.dimension()];
        let matrix = |get: fn(&CandidateStep) -> &Vec<f64>| {
            let rows = steps.iter().flat_map(|step| step.as_ref().map_or(&unknown, get));
            shaped(py, rows.copied().collect(), &[steps.len(), unknown.len()])
        };
        Ok(Steps {
            thetas: matrix(|step| &step.theta)?,
            variances: matrix(|step| &step.variances)?,
            log_likelihoods: vector(|step| step.log_likelihood),
            errors: vector(|step| step.error),
            lasting_errors: vector(|step| step.lasting_error),
        })
    }
}

impl ExposedSets {
    fn model<'a>(&'a self, limits: &'a In) -> SecondClock<'a> {
        SecondClock { data: &self.0, limits: limits.slice() }
    }
}
