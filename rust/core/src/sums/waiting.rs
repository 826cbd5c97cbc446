//! The first term of the information where rows are sparse, taken for many batches at once.

use super::bins::Bins;
use crate::cohort::sparse::Sparse;
use crate::kernels::lanes::{Plain, Shape, Width};
use crate::risk::moments::Moments;
use crate::risk::sparse::Backlog;

/// Moves of one bin whose squares are still to be added, to its information and to the risk set.
#[derive(Default)]
pub struct Waiting {
    bin: usize,
    /// Each move has its expected events and its risk.
    backlog: Backlog<2>,
    /// The moves come in runs, each with its length and its hazard.
    runs: Vec<(usize, f64)>,
    /// Their Σ risk × x² of the first column.
    pub square: f64,
}

impl Waiting {
    /// Makes room for a run that belongs to `bin`.
    #[inline(always)]
    pub fn turn_to(&mut self, bin: usize, design: &Sparse, sums: &mut Moments, bins: &mut Bins) {
        if bin != self.bin || self.backlog.is_full() {
            self.catch_up(design, sums, bins);
            self.bin = bin;
        }
    }

    /// The `expected` events are those of the run's own stages, which have this `hazard`.
    #[inline(always)]
    pub fn add_run(&mut self, rows: &[u32], expected: &[f64], risks: &[f64], hazard: f64) {
        let weights = expected.iter().zip(risks).map(|(&events, &risk)| [events, risk]);
        self.backlog.extend(rows, weights);
        self.runs.push((rows.len(), hazard));
    }

    #[inline(never)]
    pub fn catch_up(&mut self, design: &Sparse, sums: &mut Moments, bins: &mut Bins) {
        if self.runs.is_empty() {
            return;
        }
        let (mut moves, mut later) = (self.backlog.weights.iter_mut().rev(), 0.0);
        for (length, hazard) in self.runs.drain(..).rev() {
            moves.by_ref().take(length).for_each(|[events, risk]| *events += *risk * later);
            later += hazard;
        }
        let shape: Plain = Width(design.width);
        let information = bins.open(shape, self.bin).information;
        Plain::add_multiple(later, &sums.seconds, information);
        self.backlog.settle(design, [information, &mut sums.seconds]);
        self.square = 0.0;
    }
}
