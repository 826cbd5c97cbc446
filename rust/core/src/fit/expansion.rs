//! The likelihood of many short pieces, to second order about a few long ones.
//!
//! A sweep sums the whole risk set afresh for each piece, so a curve of a hundred pieces costs
//! dozens of sweeps. Here neighbouring pieces share one set of coefficients in the sweep, and each
//! then moves to its own along the quadratic that its score and information give.

use crate::cohort::{Cohort, Spread};
use crate::fit::likelihood::Likelihood;
use crate::fit::newton::Options;
use crate::fit::refit::{Refit, refit};
use crate::fit::system::System;
use crate::kernels::linear::dot;
use crate::layout::{Layout, Piece};
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::sums::{Bins, Request, sum};

struct Expansion<'a> {
    cohort: &'a Cohort,
    /// Runs of pieces: a bin for each piece, all at the run's coefficients.
    runs: Vec<(Request, Bins)>,
}

/// The maximum of the expansion about `theta`, which takes `runs` sweeps.
pub fn fit(
    cohort: &Cohort,
    layout: &Layout,
    theta: &[f64],
    runs: usize,
    control: &Control,
) -> Result<Option<Refit>> {
    layout.check(theta, cohort.width())?;
    let request = |run: &[Piece]| {
        let edges = run.iter().map(|piece| piece.times.end);
        let edges = [run[0].times.start].into_iter().chain(edges).collect();
        Request::binned(run[run.len() / 2].coefficients(theta), edges)
    };
    let length = layout.pieces().len().div_ceil(runs.max(1));
    let requests: Vec<Request> = layout.pieces().chunks(length).map(request).collect();
    let sums = sum(cohort, &requests, control)?;
    let expansion = Expansion { cohort, runs: requests.into_iter().zip(sums).collect() };
    refit(&expansion, layout, theta, Options::default(), control)
}

impl Likelihood for Expansion<'_> {
    fn evaluate(&self, layout: &Layout, theta: &[f64], _: &Control) -> Result<System> {
        let (mut system, mut pieces) = (System::new(theta.len()), layout.pieces().iter());
        for (request, bins) in &self.runs {
            for (bin, piece) in (0..request.edges.len() - 1).zip(&mut pieces) {
                let (sums, mut shift) = (bins.bin(bin), piece.coefficients(theta));
                shift.iter_mut().zip(&request.coefficients).for_each(|(to, from)| *to -= from);
                let columns = 0..shift.len();
                let slope_change =
                    |i| columns.clone().map(|j| sums.information(i, j) * shift[j]).sum();
                let slope_changes: Vec<f64> = columns.clone().map(slope_change).collect();
                let slope: f64 = columns.map(|j| sums.score(j) * shift[j]).sum();
                system.add(self.spreads(), piece, sums);
                system.log_likelihood += slope - dot(&shift, &slope_changes) / 2.0;
                for link in &piece.links {
                    system.score[link.parameter] -= link.weight * slope_changes[link.column];
                }
            }
        }
        Ok(system)
    }

    fn spreads(&self) -> &[Spread] {
        self.cohort.spreads()
    }

    fn unit(&self) -> f64 {
        self.cohort.unit()
    }
}
