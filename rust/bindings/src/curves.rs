//! Subjects followed through baseline hazards.

use coxbreak_core::estimators::curves;
use coxbreak_core::estimators::curves::bins::{self, Jumps};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{In, Vector};
use crate::layout::Layout;
use crate::model::Model;
use crate::runner::{Runner, raised};

/// Any objects with these attributes. The core's structs of the same names explain them.
#[derive(FromPyObject)]
struct Bins<'py> {
    log_sizes: In<'py>,
    times: In<'py>,
    leads: In<'py>,
    covariances: In<'py>,
}

#[derive(FromPyObject)]
struct Cause<'py> {
    likelihood: Bound<'py, Model>,
    layout: Layout,
    theta: In<'py>,
    rows: In<'py>,
    bins: Bins<'py>,
}

#[derive(FromPyObject)]
struct Exposures<'py> {
    times: In<'py>,
    columns: In<'py, u32>,
    curves: usize,
    onset: f64,
}

#[derive(FromPyObject)]
pub struct Request<'py> {
    causes: Vec<Cause<'py>>,
    exposures: Exposures<'py>,
    marks: In<'py, u32>,
    times: In<'py>,
    hazard: bool,
    summed: bool,
    with_slopes: bool,
}

#[derive(IntoPyObject)]
pub struct Followed<'py> {
    values: Vector<'py>,
    slopes: Vec<Vector<'py>>,
    gradients: Vec<Vector<'py>>,
}

#[derive(IntoPyObject)]
pub struct Merged<'py> {
    log_sizes: Vector<'py>,
    times: Vector<'py>,
    leads: Vector<'py>,
    covariances: Vector<'py>,
    starts: Vector<'py, u32>,
    shares: Vector<'py>,
}

/// Each of the `causes` is the times of its jumps, and their logs.
#[pyfunction]
pub fn merge_jumps<'py>(
    edges: In<'py>,
    causes: Vec<(In<'py>, In<'py>)>,
) -> PyResult<Vec<Merged<'py>>> {
    let (py, edges) = (edges.py(), edges.slice());
    let causes: Vec<_> = causes
        .iter()
        .map(|(times, logs)| Jumps { times: times.slice(), logs: logs.slice() })
        .collect();
    let merged = |bins: bins::Bins| Merged {
        log_sizes: bins.log_sizes.into_pyarray(py),
        times: bins.times.into_pyarray(py),
        leads: bins.leads.into_pyarray(py),
        covariances: bins.covariances.into_pyarray(py),
        starts: bins.starts.into_pyarray(py),
        shares: bins.shares.into_pyarray(py),
    };
    Ok(py.detach(|| bins::merge(edges, &causes)).map_err(raised)?.into_iter().map(merged).collect())
}

#[pyfunction]
pub fn follow<'py>(
    py: Python<'py>,
    runner: &Runner,
    request: Request<'py>,
) -> PyResult<Followed<'py>> {
    let Request { causes, exposures, marks, times, hazard, summed, with_slopes } = request;
    let checked = |Cause { likelihood, layout, theta, rows, bins }| {
        Ok((likelihood, layout.checked()?, theta, rows, bins))
    };
    let parts = causes.into_iter().map(checked).collect::<PyResult<Vec<_>>>()?;
    let mut causes = Vec::new();
    for (likelihood, layout, theta, rows, bins) in &parts {
        causes.push(curves::Cause {
            model: likelihood.get().0.point(layout, theta.slice(), layout).map_err(raised)?.at,
            theta: theta.slice(),
            rows: rows.slice(),
            log_sizes: bins.log_sizes.slice(),
            times: bins.times.slice(),
            leads: bins.leads.slice(),
            covariances: bins.covariances.slice(),
        });
    }
    let [subjects, count] =
        [0, 1].map(|axis| exposures.times.shape().get(axis).copied().unwrap_or(0));
    let Exposures { curves, onset, .. } = exposures;
    let exposures = curves::Exposures {
        count,
        times: exposures.times.slice(),
        columns: exposures.columns.slice(),
        curves,
        onset,
    };
    let request = curves::Request {
        causes: &causes,
        exposures,
        subjects,
        marks: marks.slice(),
        times: times.slice(),
        hazard,
        summed,
        with_slopes,
    };
    let found = runner.run(py, |control| curves::follow(&request, control))?;
    let arrays = |all: Vec<Vec<f64>>| all.into_iter().map(|own| own.into_pyarray(py)).collect();
    Ok(Followed {
        values: found.values.into_pyarray(py),
        slopes: arrays(found.slopes),
        gradients: arrays(found.gradients),
    })
}
