//! The full fits that a scan holds for some of its candidates.

use crate::runtime::memory;

pub const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub struct CandidateFit<'a> {
    pub theta: &'a [f64],
    /// Not numbers, if the fit is good only as a start.
    pub variance: &'a [f64],
    /// The size of the Newton step that gave it.
    pub stretch: f64,
}

impl CandidateFit<'_> {
    /// The most standard errors by which one of these `parameters` differs between two fits.
    pub fn apart(self, other: Self, parameters: impl Iterator<Item = usize>) -> f64 {
        let apart = |i: usize| {
            (self.theta[i] - other.theta[i]).abs() / self.variance[i].min(other.variance[i]).sqrt()
        };
        parameters.map(apart).fold(0.0, f64::max)
    }
}

pub struct CandidateFits {
    dimension: usize,
    /// For each candidate, its record or `NONE`.
    pub slots: Vec<u32>,
    records: Vec<f64>,
}

impl CandidateFits {
    pub fn new(candidates: usize, dimension: usize) -> Self {
        Self { dimension, slots: memory::filled(candidates, NONE), records: Vec::new() }
    }

    pub fn get(&self, at: usize) -> Option<CandidateFit<'_>> {
        let (slot, n) = (*self.slots.get(at).filter(|&&slot| slot != NONE)?, self.dimension);
        let record = &self.records[slot as usize * (2 * n + 1)..][..2 * n + 1];
        let (theta, variance) = record[1..].split_at(n);
        Some(CandidateFit { theta, variance, stretch: record[0] })
    }

    pub fn set(&mut self, at: usize, fit: CandidateFit) {
        let (n, size) = (self.dimension, 2 * self.dimension + 1);
        if self.slots[at] == NONE {
            self.slots[at] = (self.records.len() / size) as u32;
            self.records.resize(self.records.len() + size, 0.0);
        }
        let record = &mut self.records[self.slots[at] as usize * size..][..size];
        record[0] = fit.stretch;
        record[1..=n].copy_from_slice(fit.theta);
        record[1 + n..].copy_from_slice(fit.variance);
    }

    pub fn nearest(&self, at: usize) -> Option<CandidateFit<'_>> {
        let before = |away: usize| self.get(at.checked_sub(away)?);
        (0..self.slots.len()).find_map(|away| before(away).or_else(|| self.get(at + away)))
    }

    /// The candidates that have a fit with variances.
    pub fn places(&self) -> Vec<usize> {
        let whole = |fit: CandidateFit| fit.variance.first().is_none_or(|first| !first.is_nan());
        (0..self.slots.len()).filter(|&at| self.get(at).is_some_and(whole)).collect()
    }
}
