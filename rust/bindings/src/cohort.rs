//! A sorted cohort and the sweeps over it.

use std::sync::Arc;

use coxbreak_core::cohort::{Cohort, Input, Spread};
use coxbreak_core::estimators::{increments, process};
use coxbreak_core::fit::likelihood::Likelihood;
use coxbreak_core::runtime::control::Control;
use coxbreak_core::runtime::error::Result;
use coxbreak_core::sums;
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{In, Matrix, shaped};
use crate::columns::Term;
use crate::layout::Layout;
use crate::model::Model;
use crate::results::{Process, Rows, Spreads, Timeline};
use crate::runner::Runner;

/// Any object with these attributes.
#[derive(FromPyObject)]
pub struct Columns<'py> {
    duration: In<'py>,
    event: In<'py, bool>,
    columns: Vec<Term<'py>>,
    entry: Option<In<'py>>,
    strata: Option<In<'py, u32>>,
    weights: Option<In<'py>>,
    clusters: Option<In<'py, u32>>,
}

#[derive(FromPyObject)]
pub struct KnownSpreads {
    centre: Vec<f64>,
    scale: Vec<f64>,
    typical: Vec<f64>,
    range: Vec<f64>,
    reach: Vec<f64>,
}

impl KnownSpreads {
    fn get(&self, j: usize) -> Option<Spread> {
        Some(Spread {
            centre: *self.centre.get(j)?,
            scale: *self.scale.get(j)?,
            typical: *self.typical.get(j)?,
            range: *self.range.get(j)?,
            reach: *self.reach.get(j)?,
        })
    }
}

/// The core's `Input` explains each field.
pub struct Rules {
    pub varying: usize,
    pub efron: bool,
    pub timefix: bool,
}

impl Columns<'_> {
    /// What `build` makes of these rows.
    pub fn build<T: Send>(
        &self,
        runner: &Runner,
        Rules { varying, efron, timefix }: Rules,
        spreads: Option<KnownSpreads>,
        build: impl FnOnce(Input, &Control) -> Result<T> + Send,
    ) -> PyResult<T> {
        let spreads: Option<Vec<Spread>> = spreads.map(|s| (0..).map_while(|j| s.get(j)).collect());
        let input = Input {
            duration: self.duration.slice(),
            event: self.event.slice(),
            entry: self.entry.as_ref().map(In::slice),
            strata: self.strata.as_ref().map(In::slice),
            weights: self.weights.as_ref().map(In::slice),
            clusters: self.clusters.as_ref().map(In::slice),
            columns: &self.columns.iter().map(Term::column).collect::<Vec<_>>(),
            spreads: spreads.as_deref(),
            varying,
            efron,
            timefix,
        };
        runner.run(self.duration.py(), |control| build(input, control))
    }
}

#[pyclass(frozen, module = "coxbreak._core")]
pub struct RiskSets(pub Arc<Cohort>);

#[pymethods]
impl RiskSets {
    #[new]
    #[pyo3(signature = (runner, rows, *, varying, efron, timefix, spreads=None))]
    fn new(
        runner: &Runner,
        rows: Columns,
        varying: usize,
        efron: bool,
        timefix: bool,
        spreads: Option<KnownSpreads>,
    ) -> PyResult<Self> {
        let build = |input: Input, control: &Control| Cohort::new(input, control).map(Arc::new);
        rows.build(runner, Rules { varying, efron, timefix }, spreads, build).map(Self)
    }

    fn timeline<'py>(&self, py: Python<'py>) -> Timeline<'py> {
        Timeline::new(py, &self.0)
    }

    fn spreads<'py>(&self, py: Python<'py>) -> Spreads<'py> {
        Spreads::new(py, self.0.spreads())
    }

    fn likelihood(&self) -> Model {
        Model(self.0.clone())
    }

    fn export<'py>(&self, py: Python<'py>) -> Rows<'py> {
        Rows::new(py, py.detach(|| self.0.export()))
    }

    fn information<'py>(
        &self,
        runner: &Runner,
        layout: Layout,
        theta: In<'py>,
        edges: Vec<usize>,
    ) -> PyResult<Matrix<'py>> {
        let (py, theta, layout) = (theta.py(), theta.slice(), layout.checked()?);
        let found = runner.run(py, |c| sums::information(&self.0, &layout, theta, &edges, c))?;
        shaped(py, found, &[edges.len().saturating_sub(1), self.0.width(), self.0.width()])
    }

    fn increments<'py>(
        &self,
        runner: &Runner,
        coefficients: In<'py>,
        columns: usize,
    ) -> PyResult<Matrix<'py>> {
        let (py, coefficients) = (coefficients.py(), coefficients.slice());
        let found =
            runner.run(py, |c| increments::increments(&self.0, coefficients, columns, c))?;
        shaped(py, found, &[self.0.times.len(), self.0.varying + columns])
    }

    fn process<'py>(
        &self,
        runner: &Runner,
        coefficients: In<'py>,
        emphasis: In<'py>,
    ) -> PyResult<Process<'py>> {
        let (py, coefficients, emphasis) = (emphasis.py(), coefficients.slice(), emphasis.slice());
        let found = runner.run(py, |c| process::process(&self.0, coefficients, emphasis, c))?;
        let q = self.0.varying;
        Ok(Process {
            counts: found.counts.into_pyarray(py),
            sums: shaped(py, found.sums, &[self.0.times.len(), q])?,
            weight: found.weight,
            squared_weight: found.squared_weight,
            variance: shaped(py, found.variance, &[q, q])?,
            covariance: shaped(py, found.covariance, &[q, self.0.width()])?,
        })
    }
}
