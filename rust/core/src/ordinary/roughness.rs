//! How far the other columns' score may stray from its chord between two nodes.
//!
//! Distances are in the metric of the covariance. Its diagonal serves for that, except along a
//! *ridge*: a combination of parameters that has far less information than each of them, as the
//! levels of a factor have when their reference is rare. A ridge is measured on its own.

use super::anchor::Anchor;
use super::nodes::Node;
use crate::fit::likelihood::Likelihood;
use crate::fit::system::System;
use crate::kernels::linear::{Factor, dot};

/// The roughness of the other columns' score is measured in so many gaps to each side, and its
/// square is taken to be at most so many times the largest found.
const ROUGHNESS_GAPS: usize = 4;
const ROUGHNESS_MARGIN: f64 = 16.0;
/// A parameter ends a ridge if the earlier ones leave it less than this share of its information.
const FLATNESS: f64 = 1.0 / 16.0;
/// Each costs a pass over two matrices at each node. Further ones only loosen the bound.
const MOST_RIDGES: usize = 8;

/// A node's covariance, split into its ridges and the rest. Directions without any information,
/// such as that of a level without events, are in neither: their score is 0 throughout.
pub struct Ridges {
    /// The diagonal of the rest.
    rest: Vec<f64>,
    /// Each is one standard error long.
    directions: Vec<Vec<f64>>,
    /// The other columns' information along them, from this node to the next.
    passing: f64,
}

impl Ridges {
    pub fn variance(&self, i: usize) -> f64 {
        self.rest[i] + self.directions.iter().map(|ridge| ridge[i].powi(2)).sum::<f64>()
    }
}

impl Anchor<'_> {
    /// The variances at node `k`, and its ridges if it has any. `factor` is that of `system`, and
    /// inverted.
    pub(super) fn variances(
        &self,
        k: usize,
        system: &System,
        factor: &Factor,
    ) -> (Vec<f64>, Option<Ridges>) {
        let n = self.layout.dimension();
        let share = |i: usize| factor.pivot(i) / system.information[i * n + i];
        let other = |i: &usize| !self.moving.parameters.contains(&Some(*i));
        let thin = (0..n).filter(|&i| factor.weak[i] || share(i) < FLATNESS).filter(other);
        let (empty, mut ends): (Vec<usize>, Vec<usize>) = thin.partition(|&i| factor.weak[i]);
        if empty.is_empty() && ends.is_empty() {
            return (factor.variances(), None);
        }
        ends.sort_by(|&a, &b| share(a).total_cmp(&share(b)));
        ends.truncate(MOST_RIDGES);
        let directions: Vec<Vec<f64>> = ends.iter().map(|&i| factor.direction(i)).collect();
        let next = (k + 1).min(self.nodes.len() - 1);
        let passing = directions.iter().map(|d| (self.passed(next, d) - self.passed(k, d)).abs());
        let (passing, ordinary) = (passing.sum(), |i| !empty.contains(&i) && !ends.contains(&i));
        let (rest, mut whole) =
            (factor.variances_along(ordinary), factor.variances_along(|i| !ordinary(i)));
        whole.iter_mut().zip(&rest).for_each(|(whole, rest)| *whole += rest);
        (whole, Some(Ridges { rest, directions, passing }))
    }

    /// The other columns' information along `direction`, up to node `k`.
    fn passed(&self, k: usize, direction: &[f64]) -> f64 {
        let mut total = 0.0;
        for (piece, sums) in self.sides.before(self.moving, k) {
            let mut along = piece.coefficients(direction);
            along[self.moving.columns.clone()].fill(0.0);
            for (i, weight) in along.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
                let row = sums.information_row(i);
                total += weight * (2.0 * dot(&row[..i], &along) + weight * row[i]);
            }
        }
        total
    }

    /// That of the gap after node `k`, as the root of a log-likelihood.
    ///
    /// In small strata the score strays like noise, and three deviations are allowed. In large ones
    /// it is far smoother, which shows in how little it changes from node to node.
    pub(super) fn roughness(&self, nodes: &[Node], k: usize) -> f64 {
        let beta = |own: &Option<usize>| own.map_or(0.0, |i| self.theta[i]);
        let (before, after) = self.moving.parameters.split_at(self.moving.columns.len());
        let spreads = &self.cohort.spreads()[self.moving.columns.clone()];
        let changes = before.iter().zip(after).zip(spreads);
        let change: f64 = changes.map(|((a, b), s)| (beta(a) - beta(b)).abs() * s.reach).sum();
        let ridges = nodes[k].ridges.as_ref();
        let variance = ridges.map_or(&nodes[k].variance, |ridges| &ridges.rest);
        let as_noise = |pair: &[Node]| {
            let informations = pair[1].passed_information.iter().zip(&pair[0].passed_information);
            let shares = informations.zip(variance).map(|((b, a), v)| (b - a).abs() * v);
            let passing = ridges.and(pair[0].ridges.as_ref()).map_or(0.0, |own| own.passing);
            change.min(1.0).powi(2) * (shares.sum::<f64>() + passing)
        };
        let as_seen = |pair: &[Node]| {
            let (a, b) = (&pair[0].other_score, &pair[1].other_score);
            let rest = b.iter().zip(a).zip(variance).map(|((b, a), v)| (b - a).powi(2) * v);
            let directions = ridges.iter().flat_map(|ridges| &ridges.directions);
            rest.chain(directions.map(|ridge| (dot(ridge, b) - dot(ridge, a)).powi(2))).sum::<f64>()
        };
        let noise = as_noise(&nodes[k..]);
        let around =
            &nodes[k.saturating_sub(ROUGHNESS_GAPS)..nodes.len().min(k + ROUGHNESS_GAPS + 2)];
        if noise == 0.0 || around.len() < ROUGHNESS_GAPS + 2 {
            return noise.sqrt();
        }
        let ratios = around.windows(2).map(|pair| as_seen(pair) / as_noise(pair));
        (noise * (ROUGHNESS_MARGIN * ratios.fold(0.0, f64::max)).min(1.0)).sqrt()
    }
}
