//! The likelihood on either clock: its maximum, starts for several cuts, and the estimators.

use std::sync::Arc;

use coxbreak_core::estimators::{binned, hazard, influence, resample, sandwich};
use coxbreak_core::fit::{newton, refit};
use coxbreak_core::gradual::Point;
use coxbreak_core::runtime::control::Control;
use coxbreak_core::runtime::error::Result;
use coxbreak_core::{grid, model, projection};
use numpy::{IntoPyArray, ToPyArray};
use pyo3::prelude::*;

use crate::arrays::{In, Matrix, Vector, shaped};
use crate::layout::{CutId, Layout};
use crate::results::{Binned, Jumps, LinearizedJumps, Proposal, Refitted, Sandwich};
use crate::runner::Runner;

/// Any object with these attributes.
#[derive(FromPyObject)]
struct GridSetup<'py> {
    layout: Layout,
    block: usize,
    points: Vec<usize>,
    earliest: In<'py, u32>,
    last: usize,
    given: Vec<usize>,
}

#[pyclass(frozen, name = "Likelihood", module = "coxbreak._core")]
pub struct Model(pub Arc<dyn model::Model>);

#[pymethods]
impl Model {
    fn sources<'py>(&self, py: Python<'py>) -> Vector<'py, u32> {
        self.0.cohort().sources.to_pyarray(py)
    }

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

    /// The lower triangle, for the parameters of `along` if that is given.
    #[pyo3(signature = (runner, layout, theta, along=None))]
    fn information<'py>(
        &self,
        runner: &Runner,
        layout: Layout,
        theta: In<'py>,
        along: Option<Layout>,
    ) -> PyResult<Matrix<'py>> {
        let along = along.map(Layout::checked).transpose()?;
        let system = self.at(
            runner,
            layout,
            &theta,
            |model, Point { at, theta, .. }, control| match &along {
                Some(along) => model.expand(&model.point(at.layout, theta, along)?, control),
                None => model.evaluate(at.layout, theta, control),
            },
        )?;
        let square = [system.score.len(); 2];
        shaped(theta.py(), system.information, &square)
    }

    /// The `peaks` of the approximate likelihood, or else the best sets through each point.
    #[pyo3(signature = (runner, setup, theta, count, *, peaks))]
    fn proposals<'py>(
        &self,
        runner: &Runner,
        setup: GridSetup,
        theta: In<'py>,
        count: usize,
        peaks: bool,
    ) -> PyResult<Vec<Proposal<'py>>> {
        let GridSetup { layout, block, points, earliest, last, given } = setup;
        let (layout, earliest) = (layout.checked()?, earliest.slice().to_vec());
        let setup = grid::Setup { layout, block, points, earliest, last, given };
        let (py, theta) = (theta.py(), theta.slice());
        let found =
            runner.run(py, |c| model::proposals(&*self.0, &setup, theta, count, peaks, c))?;
        let named = |grid::Proposal { cuts, theta, value }| Proposal {
            cuts,
            theta: theta.into_pyarray(py),
            value,
        };
        Ok(found.into_iter().map(named).collect())
    }

    fn neighbours<'py>(
        &self,
        runner: &Runner,
        layout: Layout,
        theta: In<'py>,
        cut: CutId,
        places: Vec<usize>,
    ) -> PyResult<Vec<Refitted<'py>>> {
        let fits = self.at(runner, layout, &theta, |model, point, c| {
            projection::neighbours(model, (point.at.layout, point.theta), cut.into(), &places, c)
        })?;
        fits.into_iter().map(|fit| Refitted::new(theta.py(), fit)).collect()
    }

    fn binned<'py>(
        &self,
        runner: &Runner,
        layout: Layout,
        theta: In<'py>,
        edges: Vec<usize>,
    ) -> PyResult<Binned<'py>> {
        let found = self.at(runner, layout, &theta, |model, point, c| {
            binned::binned(model, point, &edges, c)
        })?;
        let (py, count, width, n) =
            (theta.py(), edges.len() - 1, self.0.spreads().len(), theta.slice().len());
        Ok(Binned {
            scores: shaped(py, found.scores, &[count, width])?,
            information: shaped(py, found.information, &[count, width, width])?,
            crosses: shaped(py, found.crosses, &[count, width, n])?,
            score: found.score.into_pyarray(py),
            whole: shaped(py, found.whole, &[n, n])?,
        })
    }

    fn sandwich<'py>(
        &self,
        runner: &Runner,
        layout: Layout,
        theta: In<'py>,
    ) -> PyResult<Sandwich<'py>> {
        let found = self.at(runner, layout, &theta, |model, point, c| {
            sandwich::sandwich(model, point.at.layout, point.theta, c)
        })?;
        let (py, square) = (theta.py(), [theta.slice().len(); 2]);
        Ok(Sandwich {
            bread: shaped(py, found.bread, &square)?,
            meat: shaped(py, found.meat, &square)?,
        })
    }

    fn score_residuals<'py>(
        &self,
        runner: &Runner,
        layout: Layout,
        theta: In<'py>,
    ) -> PyResult<Matrix<'py>> {
        let found = self.at(runner, layout, &theta, sandwich::score_residuals)?;
        shaped(theta.py(), found, &[influence::clusters(self.0.cohort()), theta.slice().len()])
    }

    fn influence<'py>(
        &self,
        runner: &Runner,
        layout: Layout,
        theta: In<'py>,
        slopes: In,
    ) -> PyResult<Matrix<'py>> {
        let (slopes, clusters) = (slopes.slice(), influence::clusters(self.0.cohort()));
        let found = self.at(runner, layout, &theta, |model, point, c| {
            influence::on_jumps(model, point, slopes, c)
        })?;
        let shape = [clusters, found.len() / clusters];
        shaped(theta.py(), found, &shape)
    }

    #[pyo3(signature = (runner, layout, theta, *, linearized))]
    fn baseline<'py>(
        &self,
        runner: &Runner,
        layout: Layout,
        theta: In<'py>,
        linearized: bool,
    ) -> PyResult<LinearizedJumps<'py>> {
        let (jumps, moments) = self.at(runner, layout, &theta, |model, point, c| {
            hazard::baseline(model, point, linearized, c)
        })?;
        let py = theta.py();
        Ok(LinearizedJumps {
            means: shaped(py, moments.means, &[moments.variances.len(), theta.slice().len()])?,
            variances: moments.variances.into_pyarray(py),
            jumps: Jumps::new(py, jumps),
        })
    }

    fn risk_among<'py>(
        &self,
        runner: &Runner,
        layout: Layout,
        theta: In<'py>,
        members: In<bool>,
    ) -> PyResult<(Vector<'py>, Matrix<'py>)> {
        let members = members.slice();
        let (logs, means) = self.at(runner, layout, &theta, |model, point, c| {
            hazard::risk_among(model, point, members, c)
        })?;
        let means = shaped(theta.py(), means, &[logs.len(), theta.slice().len()])?;
        Ok((logs.into_pyarray(theta.py()), means))
    }

    #[pyo3(signature = (runner, layout, theta, uniforms, *, exits_follow))]
    fn resample<'py>(
        &self,
        runner: &Runner,
        layout: Layout,
        theta: In<'py>,
        uniforms: In,
        exits_follow: bool,
    ) -> PyResult<Vector<'py, u32>> {
        let uniforms = uniforms.slice();
        let found = self.at(runner, layout, &theta, |model, point, c| {
            resample::resample(model, point, uniforms, exits_follow, c)
        })?;
        Ok(found.into_pyarray(theta.py()))
    }
}

impl Model {
    /// Runs `work` at the parameters `theta` of `layout`.
    fn at<T: Send>(
        &self,
        runner: &Runner,
        layout: Layout,
        theta: &In,
        work: impl FnOnce(&dyn model::Model, &Point, &Control) -> Result<T> + Send,
    ) -> PyResult<T> {
        let (py, theta, layout) = (theta.py(), theta.slice(), layout.checked()?);
        runner.run(py, |control| work(&*self.0, &self.0.point(&layout, theta, &layout)?, control))
    }
}
