//! A cohort with a time of exposure, and the sweeps on its second clock.

use std::sync::Arc;

use coxbreak_core::cohort::Input;
use coxbreak_core::runtime::control::Control;
use coxbreak_core::since::{self, ExposedCohort, SecondClock};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{In, Vector};
use crate::cohort::{Columns, KnownSpreads, Rules};
use crate::model::Model;
use crate::results::{Rows, Spreads, Timeline};
use crate::runner::{Runner, raised};

#[derive(IntoPyObject)]
struct Events<'py> {
    since: Vector<'py>,
    weights: Vector<'py>,
    curves: Vector<'py, u16>,
}

/// Any object with these attributes.
#[derive(FromPyObject)]
struct Exposures<'py> {
    times: In<'py>,
    curves: In<'py, u16>,
}

/// Any object with these attributes.
#[derive(FromPyObject)]
struct Clock<'py> {
    times: In<'py>,
    limits: In<'py>,
    events_before: In<'py, u32>,
    weights_before: In<'py>,
}

#[pyclass(frozen, module = "coxbreak._core")]
pub struct ExposedSets(Arc<ExposedCohort>);

#[pymethods]
impl ExposedSets {
    #[new]
    #[pyo3(signature = (runner, rows, exposures, *, curves, efron, timefix, spreads=None))]
    fn new(
        runner: &Runner,
        rows: Columns,
        exposures: Exposures,
        curves: usize,
        efron: bool,
        timefix: bool,
        spreads: Option<KnownSpreads>,
    ) -> PyResult<Self> {
        let exposures = since::Exposures {
            times: exposures.times.slice(),
            curves: exposures.curves.slice(),
            count: curves,
        };
        let build = |input: Input, control: &Control| {
            ExposedCohort::new(input, exposures, control).map(Arc::new)
        };
        rows.build(runner, Rules { varying: 1, efron, timefix }, spreads, build).map(Self)
    }

    fn timeline<'py>(&self, py: Python<'py>) -> Timeline<'py> {
        Timeline::new(py, &self.0.cohort)
    }

    fn spreads<'py>(&self, py: Python<'py>) -> Spreads<'py> {
        Spreads::new(py, &self.0.spreads)
    }

    fn export<'py>(&self, py: Python<'py>) -> Rows<'py> {
        Rows::new(py, py.detach(|| self.0.cohort.export()))
    }

    fn exposures<'py>(&self, py: Python<'py>) -> (Vector<'py>, Vector<'py, u16>) {
        let (times, curves) = self.0.exposures();
        (times.into_pyarray(py), curves.into_pyarray(py))
    }

    fn events<'py>(&self, py: Python<'py>, onset: f64) -> Events<'py> {
        let since::Events { since, weights, curves } = self.0.events(onset);
        let [since, weights] = [since, weights].map(|own| own.into_pyarray(py));
        Events { since, weights, curves: curves.into_pyarray(py) }
    }

    fn likelihood(&self, clock: Clock) -> PyResult<Model> {
        let [times, limits, weights] =
            [clock.times, clock.limits, clock.weights_before].map(|own| own.slice().to_vec());
        let clock = SecondClock::new(
            self.0.clone(),
            times,
            limits,
            clock.events_before.slice().to_vec(),
            weights,
        );
        Ok(Model(Arc::new(clock.map_err(raised)?)))
    }
}
