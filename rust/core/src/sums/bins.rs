//! Where the sums of consecutive bins are kept.

use crate::cohort::Cohort;
use crate::kernels::lanes::{LANES, Lane, Plain, Shape, Width, element, elements};
use crate::runtime::memory;

/// A bin is one lane of scalars (log-likelihood, its rounding error, event weight, skew), then the
/// score's negative, the squared means, and the information.
#[derive(Clone)]
pub struct Bins {
    shape: Plain,
    stride: usize,
    lanes: Vec<Lane>,
    /// For each time of the request's detail, the log-likelihood and then each score.
    pub detail: Vec<f64>,
}

impl Bins {
    pub(super) fn new(cohort: &Cohort, count: usize) -> Self {
        let shape: Plain = Width(cohort.width());
        let stride = 1 + 2 * shape.lanes() + shape.triangle();
        let lanes = memory::filled(count * stride, Lane::default());
        Self { shape, stride, lanes, detail: Vec::new() }
    }

    #[inline(always)]
    pub fn bin(&self, bin: usize) -> Sums<'_> {
        Sums { shape: self.shape, lanes: &self.lanes[bin * self.stride..][..self.stride] }
    }

    #[inline(always)]
    pub(super) fn open<S: Shape>(&mut self, shape: S, bin: usize) -> Open<'_> {
        let (scalars, rest) = self.lanes[bin * self.stride..][..self.stride].split_at_mut(1);
        let (shortfall, rest) = rest.split_at_mut(shape.lanes());
        let (squared_means, information) = rest.split_at_mut(shape.lanes());
        let information = &mut information[..shape.triangle()];
        Open { scalars: &mut scalars[0].0, shortfall, squared_means, information }
    }

    /// Adds the bins of `part` to those from `first` on.
    pub(super) fn absorb(&mut self, part: &Self, first: usize) {
        let lanes = self.lanes[first * self.stride..].iter_mut();
        lanes.zip(&part.lanes).for_each(|(sum, &lane)| sum.add(lane));
    }

    /// Makes each bin the sum of itself and all earlier ones.
    pub fn accumulate_forwards(&mut self) {
        for i in self.stride..self.lanes.len() {
            let earlier = self.lanes[i - self.stride];
            self.lanes[i].add(earlier);
        }
    }

    /// Makes each bin the sum of itself and all later ones.
    pub fn accumulate_backwards(&mut self) {
        for i in (self.stride..self.lanes.len()).rev() {
            let later = self.lanes[i];
            self.lanes[i - self.stride].add(later);
        }
    }
}

/// One bin, for adding to.
pub(super) struct Open<'a> {
    scalars: &'a mut [f64; LANES],
    /// Expected less observed: the score's negative.
    pub shortfall: &'a mut [Lane],
    pub squared_means: &'a mut [Lane],
    pub information: &'a mut [Lane],
}

impl Open<'_> {
    /// Kahan's sum: the log-likelihood of millions of events is compared to nine decimals.
    #[inline(always)]
    pub fn add_events(&mut self, log_likelihood: f64, weight: f64, skew: f64) {
        let [sum, error, total_weight, total_skew] = self.scalars;
        let corrected = log_likelihood - *error;
        let total = *sum + corrected;
        (*error, *sum) = ((total - *sum) - corrected, total);
        *total_weight += weight;
        *total_skew += weight * skew;
    }
}

/// One bin, for reading.
#[derive(Clone, Copy)]
pub struct Sums<'a> {
    shape: Plain,
    lanes: &'a [Lane],
}

impl<'a> Sums<'a> {
    #[inline(always)]
    pub fn log_likelihood(self) -> f64 {
        self.lanes[0].0[0] - self.lanes[0].0[1]
    }

    /// The events' total weight.
    #[inline(always)]
    pub fn weight(self) -> f64 {
        self.lanes[0].0[2]
    }

    /// Roughly, how fast the first column's information changes with its coefficient.
    #[inline(always)]
    pub fn skew(self) -> f64 {
        self.lanes[0].0[3]
    }

    #[inline(always)]
    pub fn score(self, j: usize) -> f64 {
        -element(&self.lanes[1..], j)
    }

    /// What was subtracted to give a diagonal element of the information: its rounding error
    /// grows with this.
    #[inline(always)]
    pub fn squared_mean(self, j: usize) -> f64 {
        element(&self.lanes[1 + self.shape.lanes()..], j)
    }

    /// Row `i` of the information, up to its diagonal.
    #[inline(always)]
    pub fn information_row(self, i: usize) -> &'a [f64] {
        &elements(&self.lanes[1 + 2 * self.shape.lanes()..][self.shape.line(i)])[..=i]
    }

    #[inline(always)]
    pub fn information(self, i: usize, j: usize) -> f64 {
        self.shape.cell(&self.lanes[1 + 2 * self.shape.lanes()..], i, j)
    }
}
