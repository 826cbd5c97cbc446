//! One cause along the way of a few subjects, one to a lane: its hazards, and the slopes in them.

use std::ops::Range;

use super::features::{self, Feature};
use super::{Cause, Request};
use crate::kernels::elementary::exp;
use crate::kernels::lanes::{LANES, Lane, Shape, elements_mut};

/// A sum of hazards up to exp(this) is finite.
const LARGEST_EXPONENT: f64 = 600.0;

/// In each bin a result's slope is `direct` less `hazards` × the result; for the area, `direct`
/// counts with the time and `delayed` is taken off.
pub struct Path<'a> {
    cause: &'a Cause<'a>,
    shared: Vec<Feature>,
    pub exposed: Vec<Feature>,
    /// The subjects' values in each column.
    columns: Vec<Lane>,
    pub hazards: Vec<Lane>,
    pub direct: Vec<Lane>,
    pub delayed: Vec<Lane>,
    /// By result and parameter, since they were last taken.
    gradients: Vec<Lane>,
    /// Room for each lane's hazards, and for the sums of `direct` and `delayed` over the lanes.
    apart: [Vec<f64>; LANES + 2],
}

impl<'a> Path<'a> {
    pub fn new(request: &Request, cause: &'a Cause<'a>) -> Self {
        let lanes = |count| vec![Lane::default(); count];
        let differentiated = usize::from(request.with_slopes);
        Self {
            cause,
            shared: features::shared(cause, request.exposures.curves),
            exposed: Vec::new(),
            columns: lanes(cause.model.layout.width()),
            hazards: lanes(request.bins()),
            direct: lanes(request.bins()),
            delayed: lanes(request.bins()),
            gradients: lanes(differentiated * request.results() * cause.theta.len()),
            apart: std::array::from_fn(|_| vec![0.0; differentiated * request.bins()]),
        }
    }

    /// Lanes beyond the `subjects` get no hazard, and so have no results and no slopes.
    #[inline(always)]
    pub fn set_hazards<S: Shape>(&mut self, subjects: Range<usize>, bins: Range<usize>) {
        let (cause, width) = (self.cause, self.columns.len());
        let mut absent = Lane([f64::NEG_INFINITY; LANES]);
        for (lane, subject) in subjects.enumerate() {
            absent.0[lane] = 0.0;
            for (column, value) in self.columns.iter_mut().zip(&cause.rows[subject * width..]) {
                column.0[lane] = *value;
            }
        }
        for j in bins.clone() {
            self.hazards[j] = Lane([cause.log_sizes[j]; LANES]);
            self.hazards[j].add(absent);
        }
        for feature in self.shared.iter().chain(&self.exposed) {
            let mut factors = Lane::default();
            for &(column, parameter) in &feature.links {
                factors = S::axpy(cause.theta[parameter], self.columns[column], factors);
            }
            let (own, values) = feature.within(&bins);
            for (sum, &value) in self.hazards[own].iter_mut().zip(values) {
                *sum = S::axpy(value, factors, *sum);
            }
        }
        for hazard in elements_mut(&mut self.hazards[bins]) {
            let size = exp::<S>(hazard.min(LARGEST_EXPONENT));
            *hazard = if *hazard > -LARGEST_EXPONENT { size } else { 0.0 };
        }
    }

    /// Adds the slopes of the `values` in the lanes where `chosen` is 1, and not 0.
    #[inline(always)]
    pub fn add_slopes<S: Shape>(
        &mut self,
        request: &Request,
        marks: &[u32],
        (values, chosen): (&[Lane], Lane),
        slopes: &mut [f64],
    ) {
        for j in marks[0] as usize..marks[marks.len() - 1] as usize {
            for lane in 0..LANES {
                self.apart[lane][j] = self.hazards[j].0[lane];
            }
            self.apart[LANES][j] = sum_of(self.direct[j], chosen);
            self.apart[LANES + 1][j] = sum_of(self.delayed[j], chosen);
        }
        for (at, value) in values.iter().enumerate() {
            let bins = marks[0] as usize..marks[1 + at / request.measures()] as usize;
            let ([direct, delayed], Lane(own)) =
                (request.factors(at), S::product(*value, chosen, Lane::default()));
            let factors = [-own[0], -own[1], -own[2], -own[3], direct, delayed];
            let slopes = &mut slopes[at * request.bins()..][bins.clone()];
            let parts = self.apart.each_ref().map(|part| &part[bins.start..][..slopes.len()]);
            for (j, slope) in slopes.iter_mut().enumerate() {
                for (factor, part) in factors.iter().zip(parts) {
                    *slope = S::fma(*factor, part[j], *slope);
                }
            }
        }
    }

    #[inline(always)]
    pub fn add_gradients<S: Shape>(&mut self, request: &Request, marks: &[u32], values: &[Lane]) {
        let (measures, count) = (request.measures(), self.cause.theta.len());
        for feature in self.shared.iter().chain(&self.exposed) {
            let [mut direct, mut delayed, mut hazard] = [Lane::default(); 3];
            for (k, ends) in marks.windows(2).enumerate() {
                let (bins, own) = feature.within(&(ends[0] as usize..ends[1] as usize));
                for (j, &value) in bins.zip(own) {
                    direct = S::axpy(value, self.direct[j], direct);
                    delayed = S::axpy(value, self.delayed[j], delayed);
                    hazard = S::axpy(-value, self.hazards[j], hazard);
                }
                for (at, &value) in (k * measures..).zip(&values[k * measures..][..measures]) {
                    let [a, b] = request.factors(at);
                    let slope = S::product(value, hazard, S::axpy(a, direct, delayed.scaled(b)));
                    for &(column, parameter) in &feature.links {
                        let sum = &mut self.gradients[at * count + parameter];
                        *sum = S::product(slope, self.columns[column], *sum);
                    }
                }
            }
        }
    }

    /// Moves what one `lane` has gathered to `gradients`.
    pub fn take_gradients(&mut self, lane: usize, gradients: &mut [f64]) {
        for (sum, own) in gradients.iter_mut().zip(&mut self.gradients) {
            *sum += std::mem::take(&mut own.0[lane]);
        }
    }
}

#[inline(always)]
fn sum_of(Lane(values): Lane, Lane(chosen): Lane) -> f64 {
    (values[0] * chosen[0] + values[2] * chosen[2])
        + (values[1] * chosen[1] + values[3] * chosen[3])
}
