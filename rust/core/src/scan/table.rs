//! What a scan knows of each candidate, and the check of its error bounds.
//!
//! A bound is exact for a Newton step, but only estimated for what is interpolated. So whenever a
//! candidate is estimated again, the two values must agree within their two errors. If they do
//! not, every error is widened to twice what would have covered the difference.

use std::ops::Range;

use super::estimate::Estimate;
use super::fits::{CandidateFit, CandidateFits, NONE};
use crate::runtime::memory;

/// A difference below this is never held against a bound. Fits with an infinite coefficient leave
/// that much, and no result shows it.
const UNNOTICED: f64 = 1e-4;
/// About a millisecond of estimating.
const CANDIDATES_PER_PART: usize = 1 << 15;

pub struct Table {
    pub cuts: Range<usize>,
    pub estimates: Vec<Estimate>,
    pub fits: CandidateFits,
    /// For one moving column, if asked for: each candidate's two βs, and a bound on their error.
    pub coefficients: Vec<[f64; 3]>,
    /// The cuts whose values have become exact since the scan last looked.
    pub(super) newly_exact: Vec<usize>,
    /// The factor by which all errors are widened.
    pub(super) widening: f32,
    /// For each part, the largest difference between two estimates over their errors, if above 1.
    misses: Vec<f32>,
}

/// Neighbouring candidates, which one thread can estimate.
pub struct Part<'a> {
    pub cuts: Range<usize>,
    estimates: &'a mut [Estimate],
    slots: &'a mut [u32],
    coefficients: &'a mut [[f64; 3]],
    widening: f32,
    miss: &'a mut f32,
}

impl Table {
    pub(super) fn new(cuts: Range<usize>, dimension: usize, keep_coefficients: bool) -> Self {
        Self {
            estimates: memory::filled(cuts.len(), Estimate::UNKNOWN),
            fits: CandidateFits::new(cuts.len(), dimension),
            coefficients: vec![[0.0; 3]; if keep_coefficients { cuts.len() } else { 0 }],
            newly_exact: Vec::new(),
            widening: 1.0,
            misses: vec![0.0; cuts.len().div_ceil(CANDIDATES_PER_PART)],
            cuts,
        }
    }

    #[inline(always)]
    pub fn estimate(&self, cut: usize) -> Estimate {
        self.estimates[cut - self.cuts.start]
    }

    pub fn fit(&self, cut: usize) -> Option<CandidateFit<'_>> {
        self.fits.get(cut - self.cuts.start)
    }

    pub fn parts(&mut self) -> impl Iterator<Item = Part<'_>> {
        let mut coefficients = self.coefficients.chunks_mut(CANDIDATES_PER_PART);
        let widening = self.widening;
        (self.cuts.clone().step_by(CANDIDATES_PER_PART))
            .zip(self.estimates.chunks_mut(CANDIDATES_PER_PART))
            .zip(self.fits.slots.chunks_mut(CANDIDATES_PER_PART))
            .zip(&mut self.misses)
            .map(move |(((first, estimates), slots), miss)| Part {
                cuts: first..first + estimates.len(),
                coefficients: coefficients.next().unwrap_or_default(),
                estimates,
                slots,
                widening,
                miss,
            })
    }

    /// Keeps what is better in the estimate of a candidate that was solved in full, and says
    /// whether its `fit` is.
    pub fn record(&mut self, cut: usize, new: Estimate, fit: CandidateFit) -> bool {
        let at = cut - self.cuts.start;
        let miss = &mut self.misses[at / CANDIDATES_PER_PART];
        let kept = checked(&mut self.estimates[at], new, self.widening, miss);
        if kept {
            self.fits.set(at, fit);
            self.newly_exact.extend((new.error == 0.0).then_some(cut));
        }
        kept
    }

    /// Widens all errors if any has proved too small.
    pub(super) fn widen(&mut self) {
        let factor = 2.0 * self.misses.iter_mut().map(std::mem::take).fold(0.0, f32::max);
        if factor > 0.0 {
            self.widening *= factor;
            self.estimates.iter_mut().for_each(|estimate| estimate.error *= factor);
        }
    }
}

impl Part<'_> {
    /// Keeps what is better in an interpolated estimate, with its [`Table::coefficients`].
    #[inline(always)]
    pub fn record(&mut self, cut: usize, new: Estimate, coefficients: impl FnOnce() -> [f64; 3]) {
        let at = cut - self.cuts.start;
        if checked(&mut self.estimates[at], new, self.widening, self.miss) {
            self.slots[at] = NONE;
            if let Some(kept) = self.coefficients.get_mut(at) {
                *kept = coefficients();
            }
        }
    }
}

/// [`Estimate::improve`], which also raises `miss` if the two estimates contradict each other.
#[inline(always)]
fn checked(old: &mut Estimate, mut new: Estimate, widening: f32, miss: &mut f32) -> bool {
    new.error *= widening;
    let (allowed, difference) = (f64::from(old.error + new.error), (old.value - new.value).abs());
    if difference > allowed + UNNOTICED && allowed > 0.0 {
        *miss = miss.max((difference / (allowed + UNNOTICED)).min(1e3) as f32);
    }
    old.improve(new)
}
