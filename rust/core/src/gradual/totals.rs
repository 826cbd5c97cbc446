//! The likelihood's sums from a gradual sweep: by parameter for the moving blocks, and by column
//! and bin for the others.

use crate::cohort::Spread;
use crate::fit::system::System;
use crate::kernels::linear::Kahan;
use crate::layout::Timed;
use crate::sums::Bins;

pub struct Totals {
    pub log_likelihood: Kahan,
    pub moving: Vec<usize>,
    /// It has the parameters up to the last of the `moving` blocks, and zeros for the others.
    pub own: System,
    pub bins: Vec<Bin>,
}

/// The sums by column over the event times from index `start` on. Matrices are row-major.
#[derive(Clone)]
pub struct Bin {
    pub start: usize,
    /// The events' total weight.
    pub weight: f64,
    pub scores: Vec<f64>,
    pub information: Vec<f64>,
    /// The size of what was subtracted to give the information's diagonal.
    pub squared_means: Vec<f64>,
    /// The information that each moving parameter shares with each column.
    pub crosses: Vec<f64>,
}

impl Totals {
    /// With a bin between each two `edges`.
    pub fn new(along: &Timed, moving: Vec<usize>, edges: &[usize]) -> Self {
        let width = along.layout.width();
        let count = moving.last().map_or(0, |&block| along.layout.parameters(block).end);
        let bin = |ends: &[usize]| Bin {
            start: ends[0],
            weight: 0.0,
            scores: vec![0.0; width],
            information: vec![0.0; width * width],
            squared_means: vec![0.0; width],
            crosses: vec![0.0; count * width],
        };
        let bins = edges.windows(2).map(bin).collect();
        Self { log_likelihood: Kahan::default(), moving, own: System::new(count), bins }
    }

    /// From the sweep of steps, in which no block moves.
    pub fn of(along: &Timed, edges: &[usize], sums: &Bins) -> Self {
        let (mut totals, width) = (Self::new(along, Vec::new(), edges), along.layout.width());
        for (bin, sums) in totals.bins.iter_mut().zip((0..).map(|k| sums.bin(k))) {
            totals.log_likelihood.add(sums.log_likelihood());
            bin.weight = sums.weight();
            bin.scores = (0..width).map(|j| sums.score(j)).collect();
            bin.squared_means = (0..width).map(|j| sums.squared_mean(j)).collect();
            bin.information =
                (0..width * width).map(|at| sums.information(at / width, at % width)).collect();
        }
        totals
    }

    /// All of it by parameter. A log-likelihood that overflowed becomes −∞.
    pub fn system(&self, along: &Timed, times: &[f64], spreads: &[Spread]) -> System {
        let (n, count, width) = (along.layout.dimension(), self.own.score.len(), spreads.len());
        let (mut system, value) = (System::new(n), self.log_likelihood.total());
        system.log_likelihood = if value.is_finite() { value } else { f64::NEG_INFINITY };
        system.score[..count].copy_from_slice(&self.own.score);
        system.sizes[..count].copy_from_slice(&self.own.sizes);
        for i in 0..count {
            system.information[i * n..][..=i]
                .copy_from_slice(&self.own.information[i * count..][..=i]);
        }
        let others: Vec<usize> =
            (0..along.functions.len()).filter(|block| !self.moving.contains(block)).collect();
        for bin in &self.bins {
            let mut links = Vec::new();
            along.links(&others, times[bin.start], &mut links);
            for (k, link) in links.iter().enumerate() {
                let (j, i, row) =
                    (link.column, link.parameter, &bin.information[link.column * width..]);
                let floor = bin.weight * spreads[j].typical.min(1.0).powi(2);
                system.score[i] += link.weight * bin.scores[j];
                system.sizes[i] +=
                    link.weight.powi(2) * (row[j].abs() + bin.squared_means[j] + floor);
                for other in &links[..=k] {
                    system.information[i * n + other.parameter] +=
                        link.weight * other.weight * row[other.column];
                }
                for other in 0..count {
                    system.information[i.max(other) * n + i.min(other)] +=
                        link.weight * bin.crosses[other * width + j];
                }
            }
        }
        system
    }
}
