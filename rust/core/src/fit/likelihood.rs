//! What Newton's method needs of a model, and the partial likelihood of steps.

use std::iter::once;

use crate::cohort::{Cohort, Spread};
use crate::fit::system::System;
use crate::layout::{Layout, Piece};
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::sums::{Request, sum};

pub trait Likelihood: Send + Sync {
    /// The log-likelihood, score and information at `theta`.
    fn evaluate(&self, layout: &Layout, theta: &[f64], control: &Control) -> Result<System>;

    /// How far each standardized column spreads.
    fn spreads(&self) -> &[Spread];

    /// Parameters that are known to be −∞, since they multiply an indicator that no event has.
    fn eventless(&self, _layout: &Layout) -> Vec<usize> {
        Vec::new()
    }

    /// The mean weight of a row, if that is below 1. It scales tolerances on the log-likelihood.
    fn unit(&self) -> f64;

    /// Log-likelihoods near `log_likelihood` that differ by less than this are tied.
    ///
    /// The first term is what Newton's method leaves, and the second some twenty roundings.
    #[inline(always)]
    fn resolution(&self, log_likelihood: f64) -> f64 {
        1e-9 * self.unit() + 4e-15 * log_likelihood.abs()
    }
}

impl Cohort {
    /// The part of the system that comes from the events in `pieces`.
    pub(crate) fn evaluate_pieces(
        &self,
        pieces: &[Piece],
        theta: &[f64],
        control: &Control,
    ) -> Result<System> {
        // Neighbours with the same coefficients, as at the start of most fits, share their sweep.
        let alike = |a: &Piece, b: &Piece| {
            a.times.end == b.times.start && a.coefficients(theta) == b.coefficients(theta)
        };
        let request = |run: &[Piece]| {
            let edges = once(run[0].times.start).chain(run.iter().map(|piece| piece.times.end));
            Request::binned(run[0].coefficients(theta), edges.collect())
        };
        let requests: Vec<Request> = pieces.chunk_by(alike).map(request).collect();
        let mut system = System::new(theta.len());
        for (run, bins) in pieces.chunk_by(alike).zip(sum(self, &requests, control)?) {
            for (bin, piece) in run.iter().enumerate() {
                system.add(&self.design.spreads, piece, bins.bin(bin));
            }
        }
        Ok(system)
    }
}
