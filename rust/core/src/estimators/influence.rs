//! Each cluster's influence on the score and on the baseline hazard, under any layout.
//!
//! An influence is the derivative in a factor on the cluster's weights. The sum of their squares is
//! the sandwich variance, or infinitesimal jackknife (Lin and Wei, 1989; Lin, 2000). Without
//! clusters, each row is one.

use std::sync::atomic::AtomicU64;

use super::hazard::places;
use crate::cohort::Cohort;
use crate::gradual::{Point, Step, Sweeps, Visitor};
use crate::runtime::control::Control;
use crate::runtime::error::{Result, ensure};
use crate::runtime::memory;

pub fn clusters(cohort: &Cohort) -> usize {
    cohort.clusters.iter().flatten().max().map_or(cohort.rows(), |&last| last as usize + 1)
}

/// The score residuals: a row for each cluster.
pub fn on_score(model: &dyn Sweeps, point: &Point, control: &Control) -> Result<Vec<f64>> {
    let (cohort, width) = (model.cohort(), point.along.layout.dimension());
    let mut all = memory::zeros(clusters(cohort) * width);
    if width > 0 {
        model.walk(
            point,
            &OnScore(ByCluster { cohort, width, sums: memory::shared(&mut all) }),
            control,
        )?;
    }
    Ok(all)
}

/// The influence, at known coefficients, on quantities with these `slopes` in the log jumps. Those
/// have a row for each jump, and the result has one for each cluster.
pub fn on_jumps(
    model: &dyn Sweeps,
    point: &Point,
    slopes: &[f64],
    control: &Control,
) -> Result<Vec<f64>> {
    let (cohort, places) = (model.cohort(), places(model.cohort()));
    let width = slopes.len() / places.len();
    ensure(width > 0 && slopes.len() == width * places.len(), "Each jump needs its slopes.")?;
    let mut all = memory::zeros(clusters(cohort) * width);
    let sums = ByCluster { cohort, width, sums: memory::shared(&mut all) };
    model.walk(point, &OnJumps { sums, places, slopes }, control)?;
    Ok(all)
}

struct ByCluster<'a> {
    cohort: &'a Cohort,
    width: usize,
    sums: &'a [AtomicU64],
}

impl ByCluster<'_> {
    fn add(&self, row: usize, terms: impl Iterator<Item = f64>) {
        let cluster = self.cohort.clusters.as_ref().map_or(row, |codes| codes[row] as usize);
        self.sums[cluster * self.width..][..self.width]
            .iter()
            .zip(terms)
            .for_each(|(sum, term)| memory::add(sum, term));
    }

    /// Each of a step's events: its number, its row, and its share of their weight.
    fn events(&self, step: &Step) -> impl Iterator<Item = (usize, usize, f64)> {
        let rows = self.cohort.order.groups[step.group].events();
        let weight: f64 = rows.clone().map(|row| self.cohort.weight(row)).sum();
        rows.enumerate().map(move |(event, row)| (event, row, self.cohort.weight(row) / weight))
    }
}

/// A row's residual is Σ (its features − their mean) dM. Under Efron's rule the tied events are at
/// risk for only part of the jump.
struct OnScore<'a>(ByCluster<'a>);

impl Visitor for OnScore<'_> {
    fn width(&self) -> usize {
        self.0.width
    }

    fn gathers_features(&self) -> bool {
        true
    }

    fn visit(&self, step: &Step, weights: &mut [f64]) -> f64 {
        let ties = step.ties(self.0.cohort);
        let parts = |i: usize| [step.first(i, ties.a, ties.ua), step.first(i, ties.uaa, ties.uuaa)];
        let parts: Vec<[f64; 2]> = (0..weights.len()).map(parts).collect();
        for (event, row, share) in self.0.events(step) {
            let (weight, risk) = (self.0.cohort.weight(row), step.risks[event]);
            let term = |(x, [expected, spared]): (&f64, &[f64; 2])| {
                weight * x - share * expected + risk * (ties.ua * x - spared)
            };
            self.0.add(row, step.features(event).iter().zip(&parts).map(term));
        }
        weights
            .iter_mut()
            .enumerate()
            .for_each(|(i, weight)| *weight = -step.first(i, ties.aa, ties.uaa));
        ties.a
    }

    fn gather(&self, row: usize, sums: &[f64]) {
        self.0.add(row, sums.iter().map(|sum| -sum));
    }
}

struct OnJumps<'a> {
    sums: ByCluster<'a>,
    places: Vec<usize>,
    slopes: &'a [f64],
}

impl Visitor for OnJumps<'_> {
    fn width(&self) -> usize {
        self.sums.width
    }

    fn visit(&self, step: &Step, weights: &mut [f64]) -> f64 {
        let (ties, slopes) =
            (step.ties(self.sums.cohort), &self.slopes[self.places[step.group] * weights.len()..]);
        for (event, row, share) in self.sums.events(step) {
            self.sums.add(
                row,
                slopes.iter().map(|slope| slope * (share + step.risks[event] * ties.uaa / ties.a)),
            );
        }
        weights
            .iter_mut()
            .zip(slopes)
            .for_each(|(weight, slope)| *weight = -slope * ties.aa / ties.a);
        ties.a
    }

    fn gather(&self, row: usize, sums: &[f64]) {
        self.sums.add(row, sums.iter().copied());
    }
}
