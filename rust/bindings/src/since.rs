//! A cohort with a time of exposure, and the sweeps on its second clock.

use std::sync::Arc;

use coxbreak_core::cohort::Input;
use coxbreak_core::runtime::control::Control;
use coxbreak_core::since::{ExposedCohort, SecondClock};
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
        let build = |input: Input, control: &Control| {
            ExposedCohort::new(input, exposure, control).map(Arc::new)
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

    fn exposure<'py>(&self, py: Python<'py>) -> Vector<'py> {
        self.0.exposure().into_pyarray(py)
    }

    fn events<'py>(&self, py: Python<'py>) -> Events<'py> {
        let events = self.0.events();
        Events { since: events.since.into_pyarray(py), weights: events.weights.into_pyarray(py) }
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
