//! One Newton step on the partial likelihood, and how far it can be trusted.

use crate::cohort::Spread;
use crate::kernels::linear::Factor;
use crate::layout::{Link, Piece};
use crate::sums::Sums;

/// Information below this share of the sums behind it is rounding error: some 500 roundings.
pub const ROUNDING: f64 = 1e-13;

/// The log-likelihood, score and information of a whole model at one point.
#[derive(Clone)]
pub struct System {
    pub log_likelihood: f64,
    pub score: Vec<f64>,
    /// Row-major; only the lower triangle is filled.
    pub information: Vec<f64>,
    /// For each parameter, the size of the sums behind its information.
    pub sizes: Vec<f64>,
}

impl System {
    pub fn new(dimension: usize) -> Self {
        Self {
            log_likelihood: 0.0,
            score: vec![0.0; dimension],
            information: vec![0.0; dimension * dimension],
            sizes: vec![0.0; dimension],
        }
    }

    /// Becomes a copy of `other` without allocating.
    pub fn reset(&mut self, other: &Self) {
        self.log_likelihood = other.log_likelihood;
        self.score.copy_from_slice(&other.score);
        self.information.copy_from_slice(&other.information);
        self.sizes.copy_from_slice(&other.sizes);
    }

    pub fn merge(&mut self, other: &Self) {
        self.log_likelihood += other.log_likelihood;
        let parts = [
            (&mut self.score, &other.score),
            (&mut self.information, &other.information),
            (&mut self.sizes, &other.sizes),
        ];
        for (sums, terms) in parts {
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
    }

    /// Adds `sums`, which are by column and belong to event times of `piece`.
    pub fn add(&mut self, spreads: &[Spread], piece: &Piece, sums: Sums) {
        self.log_likelihood += sums.log_likelihood();
        // Links that run through neighbouring columns and parameters are added as whole slices.
        let follows = |a: &Link, b: &Link| {
            (a.column + 1, a.parameter + 1, a.weight) == (b.column, b.parameter, b.weight)
        };
        let mut runs = Vec::new();
        for run in piece.links.chunk_by(follows) {
            for (count, link) in run.iter().enumerate() {
                let (i, row, own) =
                    (link.column, link.parameter, sums.information_row(link.column));
                self.score[row] += link.weight * sums.score(i);
                let floor = sums.weight() * spreads[i].typical.min(1.0).powi(2);
                let size = own[i].abs() + sums.squared_mean(i) + floor;
                self.sizes[row] += link.weight.powi(2) * size;
                let information = &mut self.information[row * self.score.len()..];
                for others in runs.iter().copied().chain([&run[..=count]]) {
                    let Link { column: first, parameter, weight } = others[0];
                    let weight = link.weight * weight;
                    let (known, mirrored) = information[parameter..][..others.len()]
                        .split_at_mut(others.len().min((i + 1).saturating_sub(first)));
                    for (cell, value) in known.iter_mut().zip(&own[first.min(i)..]) {
                        *cell += weight * value;
                    }
                    for (cell, other) in mirrored.iter_mut().zip(&others[known.len()..]) {
                        *cell += weight * sums.information(i, other.column);
                    }
                }
            }
            runs.push(run);
        }
    }

    /// Takes `parameter` out of the system, so that no step moves it.
    pub fn hold(&mut self, parameter: usize) {
        let n = self.score.len();
        for other in 0..n {
            self.information[parameter.max(other) * n + parameter.min(other)] = 0.0;
        }
        self.score[parameter] = 0.0;
        (self.information[parameter * n + parameter], self.sizes[parameter]) = (1.0, 1.0);
    }

    /// The inverse of the information, row-major, with pivots floored at `share` of their size.
    pub fn inverse(&self, share: f64) -> Vec<f64> {
        let n = self.score.len();
        let mut factor = Factor::new(n);
        factor.decompose(&self.information, &self.sizes, share);
        factor.invert();
        factor.inverse_among(&(0..n).map(Some).collect::<Vec<_>>())
    }

    /// Writes the Newton step, and returns the rise in log-likelihood that it predicts.
    pub fn solve(&self, factor: &mut Factor, step: &mut [f64]) -> f64 {
        factor.decompose(&self.information, &self.sizes, ROUNDING);
        step.copy_from_slice(&self.score);
        factor.solve(step) / 2.0
    }
}

/// The share by which the true rise may exceed the predicted one, when the step changes no two
/// log risks by more than `stretch`.
///
/// Along such a step the curvature changes by a factor of at most exp(stretch). From 1 upwards
/// that leaves the maximum unbounded. The series of the exact bound starts s/3 + s²/6, and the
/// shortfall is always smaller than the excess. See Bach (2010), Electron. J. Stat. 4, 384–414.
pub fn excess(stretch: f64) -> f64 {
    if stretch < 1.0 {
        stretch * (1.0 + stretch * (0.5 + 1.5 * stretch)) / 3.0
    } else {
        f64::INFINITY
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn excess_covers_the_exact_bound() {
        for s in (1..1000).map(|i| f64::from(i) / 1000.0) {
            let exact = 2.0 * (s + (1.0 - s) * (-s).ln_1p()) / (s * s) - 1.0;
            assert!(exact <= excess(s) && excess(s) < 1.5 * exact);
        }
    }
}
