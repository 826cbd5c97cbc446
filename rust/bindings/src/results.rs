//! What calls give back. Each becomes a dict with these keys.

use coxbreak_core::cohort::{self, Cohort, Spread};
use coxbreak_core::estimators::hazard::Baseline;
use coxbreak_core::fit::refit::{Refit, Status};
use coxbreak_core::scan;
use numpy::{IntoPyArray, PyArray1, ToPyArray};
use pyo3::prelude::*;

use crate::arrays::{Matrix, Vector, shaped};
use crate::columns::Exported;

#[derive(IntoPyObject)]
pub struct Timeline<'py> {
    pub times: Vector<'py>,
    pub events_before: Vector<'py, u32>,
    pub tie_tolerance: f64,
}

impl<'py> Timeline<'py> {
    pub fn new(py: Python<'py>, cohort: &Cohort) -> Self {
        Self {
            times: cohort.times.to_pyarray(py),
            events_before: cohort.events_before.to_pyarray(py),
            tie_tolerance: cohort.tolerance,
        }
    }
}

#[derive(IntoPyObject)]
pub struct Spreads<'py> {
    pub centre: Vector<'py>,
    pub scale: Vector<'py>,
    pub typical: Vector<'py>,
    pub range: Vector<'py>,
    pub reach: Vector<'py>,
}

impl<'py> Spreads<'py> {
    pub fn new(py: Python<'py>, spreads: &[Spread]) -> Self {
        let field = |get: fn(&Spread) -> f64| PyArray1::from_iter(py, spreads.iter().map(get));
        Self {
            centre: field(|s| s.centre),
            scale: field(|s| s.scale),
            typical: field(|s| s.typical),
            range: field(|s| s.range),
            reach: field(|s| s.reach),
        }
    }
}

#[derive(IntoPyObject)]
pub struct Rows<'py> {
    pub duration: Vector<'py>,
    pub event: Vector<'py, bool>,
    pub columns: Vec<Exported<'py>>,
    pub entry: Option<Vector<'py>>,
    pub strata: Vector<'py, u32>,
    pub weights: Option<Vector<'py>>,
    pub clusters: Option<Vector<'py, u32>>,
}

impl<'py> Rows<'py> {
    pub fn new(py: Python<'py>, rows: cohort::Rows) -> Self {
        Self {
            duration: rows.duration.into_pyarray(py),
            event: rows.event.into_pyarray(py),
            columns: rows.columns.into_iter().map(|column| Exported::new(py, column)).collect(),
            entry: rows.entry.map(|entry| entry.into_pyarray(py)),
            strata: rows.strata.into_pyarray(py),
            weights: rows.weights.map(|weights| weights.into_pyarray(py)),
            clusters: rows.clusters.map(|clusters| clusters.into_pyarray(py)),
        }
    }
}

#[derive(IntoPyObject)]
pub struct Refitted<'py> {
    theta: Vector<'py>,
    log_likelihood: f64,
    covariance: Matrix<'py>,
    infinite: Vector<'py, bool>,
    aliased: Vector<'py, bool>,
    converged: bool,
}

impl<'py> Refitted<'py> {
    pub fn new(py: Python<'py>, fit: Refit) -> PyResult<Self> {
        let flags = |kind| PyArray1::from_iter(py, fit.status.iter().map(|&status| status == kind));
        Ok(Self {
            infinite: flags(Status::Infinite),
            aliased: flags(Status::Aliased),
            covariance: shaped(py, fit.covariance, &[fit.theta.len(); 2])?,
            theta: fit.theta.into_pyarray(py),
            log_likelihood: fit.log_likelihood,
            converged: fit.converged,
        })
    }
}

#[derive(IntoPyObject)]
pub struct Process<'py> {
    pub counts: Vector<'py, u32>,
    pub sums: Matrix<'py>,
    pub weight: f64,
    pub squared_weight: f64,
    pub variance: Matrix<'py>,
    pub covariance: Matrix<'py>,
}

#[derive(IntoPyObject)]
pub struct Binned<'py> {
    pub scores: Matrix<'py>,
    pub information: Matrix<'py>,
    pub crosses: Matrix<'py>,
    pub score: Vector<'py>,
    pub whole: Matrix<'py>,
}

#[derive(IntoPyObject)]
pub struct Sandwich<'py> {
    pub bread: Matrix<'py>,
    pub meat: Matrix<'py>,
}

#[derive(IntoPyObject)]
pub struct Jumps<'py> {
    pub starts: Vector<'py, u32>,
    pub times: Vector<'py, u32>,
    pub log_jumps: Vector<'py>,
}

impl<'py> Jumps<'py> {
    pub fn new(py: Python<'py>, baseline: Baseline) -> Self {
        Self {
            starts: baseline.starts.into_pyarray(py),
            times: baseline.times.into_pyarray(py),
            log_jumps: baseline.log_jumps.into_pyarray(py),
        }
    }
}

#[derive(IntoPyObject)]
pub struct LinearizedJumps<'py> {
    pub jumps: Jumps<'py>,
    pub variances: Vector<'py>,
    pub means: Matrix<'py>,
}

#[derive(IntoPyObject)]
pub struct Peak<'py> {
    cut: usize,
    log_likelihood: f64,
    theta: Vector<'py>,
}

impl<'py> Peak<'py> {
    pub fn new(py: Python<'py>, peak: scan::Peak) -> Self {
        Self {
            cut: peak.cut,
            log_likelihood: peak.log_likelihood,
            theta: peak.theta.to_pyarray(py),
        }
    }
}

#[derive(IntoPyObject)]
pub struct Fits<'py> {
    pub cuts: Vector<'py, u32>,
    pub weights: Vector<'py>,
    pub means: Matrix<'py>,
    pub variances: Matrix<'py>,
}

#[derive(IntoPyObject)]
pub struct Proposal<'py> {
    pub cuts: Vec<usize>,
    pub theta: Vector<'py>,
    pub value: f64,
}

#[derive(IntoPyObject)]
pub struct Interval {
    pub lower: f64,
    pub upper: f64,
    pub p: f64,
}

#[derive(IntoPyObject)]
pub struct Breaks {
    pub indices: Vec<usize>,
    pub rss: f64,
}
