//! The likelihood's sums by period, and the Newton system that they give.
//!
//! Period 0 is unexposed time, and period k + 1 is piece k of the layout.

use super::ExposedCohort;
use super::walk::Step;
use crate::fit::system::System;
use crate::kernels::lanes::{LANES, Lane, Plain, Shape, Width, element};
use crate::kernels::linear::dot;
use crate::layout::{Layout, Link};
use crate::risk::ties::{TieSums, Ties};

/// A total risk must lie in this range, where its square is finite.
const SAFE_TOTALS: std::ops::Range<f64> = 1e-100..1e100;
/// It must also exceed this share of the largest sum that went into it, which leaves nine digits.
const SAFE_SHARE: f64 = 1e-7;

/// Everything but the constant terms' own part of the information.
#[derive(Clone)]
pub struct PeriodSums {
    /// Each period's hazard ratio, and the largest.
    pub ratios: Vec<f64>,
    pub highest: f64,
    /// Σ weight × log(total risk), and its rounding error as in Kahan's sum.
    log_total: [f64; 2],
    /// For each period, Σ hazard × its vector. Element 0 is its expected weight of events.
    expected: Vec<Lane>,
    /// For each period, Σ its share of the risk × the risk set's mean vector.
    means: Vec<Lane>,
    /// For each pair of periods, Σ the product of their shares; the lower triangle.
    products: Vec<f64>,
    precise: bool,
    /// The last step's vectors over all periods: of the risk set, and then of the tied events.
    totals: Vec<Lane>,
    shares: Vec<f64>,
}

/// The hazard of one step.
pub struct Jump {
    pub stages: TieSums,
    /// The weights of the two vectors of [`PeriodSums::squared`].
    pub weights: [f64; 2],
}

impl PeriodSums {
    pub fn new(layout: &Layout, theta: &[f64], width: usize) -> Self {
        let betas = layout.pieces().iter().map(|piece| piece.coefficients(theta)[0]);
        let ratios: Vec<f64> = [0.0].into_iter().chain(betas).map(f64::exp).collect();
        let (count, lanes) = (ratios.len(), width.div_ceil(LANES));
        Self {
            highest: ratios.iter().fold(0.0, |highest, &ratio| ratio.max(highest)),
            ratios,
            log_total: [0.0; 2],
            expected: vec![Lane::default(); count * lanes],
            means: vec![Lane::default(); count * lanes],
            products: vec![0.0; count * count],
            precise: true,
            totals: vec![Lane::default(); 2 * lanes],
            shares: vec![0.0; count],
        }
    }

    /// Adds one step. `at_risk` and `tied` have a vector for each of the `count` periods, without
    /// its ratio.
    #[inline(always)]
    pub fn add<S: Shape>(
        &mut self,
        shape: S,
        count: usize,
        step: &Step,
        [at_risk, tied]: [&[Lane]; 2],
    ) -> Jump {
        let (lanes, at_risk) = (shape.lanes(), &at_risk[..count * shape.lanes()]);
        combine(shape, &self.ratios[..count], at_risk, &mut self.totals[..lanes]);
        if self.totals[0].0[0] > SAFE_SHARE * step.peak * self.highest {
            self.add_combined(shape, count, step.ties, [at_risk, tied])
        } else {
            self.add_without_empty(Width(shape.width()), step, [at_risk, tied])
        }
    }

    /// An empty period holds only rounding error, which an infinite coefficient would magnify. So
    /// one with less risk than any row is set to zero, and the others must be precise.
    #[cold]
    fn add_without_empty(
        &mut self,
        shape: Plain,
        step: &Step,
        [at_risk, tied]: [&[Lane]; 2],
    ) -> Jump {
        let (mut at_risk, mut tied, mut highest) = (at_risk.to_vec(), tied.to_vec(), 0.0_f64);
        let (discernible, lanes) = (step.least_risk > SAFE_SHARE * step.peak, shape.lanes());
        for (k, ratio) in self.ratios.iter().enumerate() {
            if discernible && at_risk[k * lanes].0[0] < step.least_risk / 2.0 {
                at_risk[k * lanes..][..lanes].fill(Lane::default());
                tied[k * lanes..][..lanes].fill(Lane::default());
            } else {
                highest = highest.max(*ratio);
            }
        }
        combine(shape, &self.ratios, &at_risk, &mut self.totals);
        self.precise &= self.totals[0].0[0] > SAFE_SHARE * step.peak * highest;
        self.add_combined(shape, self.ratios.len(), step.ties, [&at_risk, &tied])
    }

    /// The rest of [`Self::add`], once the totals hold the risk set's vector.
    #[inline(always)]
    fn add_combined<S: Shape>(
        &mut self,
        shape: S,
        count: usize,
        ties: &Ties,
        [at_risk, tied]: [&[Lane]; 2],
    ) -> Jump {
        let lanes = shape.lanes();
        let (whole, own) = self.totals[..2 * lanes].split_at_mut(lanes);
        if ties.several() {
            combine(shape, &self.ratios[..count], tied, own);
        }
        let total = whole[0].0[0];
        self.precise &= SAFE_TOTALS.contains(&total);
        let stages = ties.sums::<S>(total, own[0].0[0]);
        self.add_log_total(stages.log_total);
        self.expect(shape, count, stages.a, at_risk);
        if !ties.several() {
            self.subtract_square(shape, count, stages.aa, 0, |k| at_risk[k * lanes].0[0]);
            return Jump { weights: [stages.aa, 0.0], stages };
        }
        self.expect(shape, count, -stages.ua, tied);
        // Σ a² (whole − u × own)² is two squares: one at the mean u, and one for u's spread.
        let middle = stages.uaa / stages.aa;
        let weights = [stages.aa, stages.uuaa - middle * stages.uaa];
        for lane in 0..lanes {
            self.totals[lane] = S::axpy(-middle, self.totals[lanes + lane], self.totals[lane]);
        }
        let risk = |k: usize| at_risk[k * lanes].0[0] - middle * tied[k * lanes].0[0];
        self.subtract_square(shape, count, weights[0], 0, risk);
        self.subtract_square(shape, count, weights[1], 1, |k| tied[k * lanes].0[0]);
        Jump { stages, weights }
    }

    /// The two vectors whose weighted squares the last step takes from the information.
    #[inline(always)]
    pub fn squared(&self) -> &[Lane] {
        &self.totals
    }

    #[inline(always)]
    fn add_log_total(&mut self, term: f64) {
        let [sum, error] = &mut self.log_total;
        let corrected = term - *error;
        let total = *sum + corrected;
        (*error, *sum) = ((total - *sum) - corrected, total);
    }

    #[inline(always)]
    fn expect<S: Shape>(&mut self, shape: S, count: usize, hazard: f64, vectors: &[Lane]) {
        let lanes = shape.lanes();
        let (sums, vectors) = (&mut self.expected[..count * lanes], &vectors[..count * lanes]);
        for (k, ratio) in self.ratios[..count].iter().enumerate() {
            let scale = hazard * ratio;
            for at in k * lanes..(k + 1) * lanes {
                sums[at] = S::axpy(scale, vectors[at], sums[at]);
            }
        }
    }

    /// `risk` gives each period's part, without its ratio, of vector `which` of the totals.
    #[inline(always)]
    fn subtract_square<S: Shape>(
        &mut self,
        shape: S,
        count: usize,
        weight: f64,
        which: usize,
        risk: impl Fn(usize) -> f64,
    ) {
        let lanes = shape.lanes();
        let (vector, ratios) = (&self.totals[which * lanes..][..lanes], &self.ratios[..count]);
        let (means, shares) = (&mut self.means[..count * lanes], &mut self.shares[..count]);
        let products = &mut self.products[..count * count];
        for k in 1..count {
            shares[k] = ratios[k] * risk(k);
            let scale = weight * shares[k];
            for lane in 0..lanes {
                means[k * lanes + lane] = S::axpy(scale, vector[lane], means[k * lanes + lane]);
            }
            for (product, share) in products[k * count + 1..].iter_mut().zip(&shares[1..k + 1]) {
                *product = S::fma(scale, *share, *product);
            }
        }
    }

    /// Adds the sums of other strata.
    pub fn merge(&mut self, other: &Self) {
        self.add_log_total(other.log_total[0] - other.log_total[1]);
        self.expected.iter_mut().zip(&other.expected).for_each(|(sum, part)| sum.add(*part));
        self.means.iter_mut().zip(&other.means).for_each(|(sum, part)| sum.add(*part));
        self.products.iter_mut().zip(&other.products).for_each(|(sum, part)| *sum += part);
        self.precise &= other.precise;
    }

    /// The system, but for the constant terms' own information and sizes. `observed` is each
    /// period's weight of events. None if the sums were imprecise.
    pub fn system(
        &self,
        data: &ExposedCohort,
        layout: &Layout,
        theta: &[f64],
        observed: &[f64],
    ) -> Option<System> {
        if !self.precise {
            return None;
        }
        let (n, count, lanes) = (theta.len(), self.ratios.len(), self.totals.len() / 2);
        let expected = |k: usize, column: usize| element(&self.expected[k * lanes..], column);
        let (mut system, mut seen) = (System::new(n), vec![0.0; n]);
        for link in constant_links(layout) {
            seen[link.parameter] = data.observed[link.column];
            system.score[link.parameter] =
                -(0..count).map(|k| expected(k, link.column)).sum::<f64>();
        }
        let links = |k: usize| layout.pieces()[k - 1].links.iter().take_while(|l| l.column == 0);
        for (k, link) in (1..count).flat_map(|k| links(k).map(move |link| (k, link))) {
            let (i, weight) = (link.parameter, link.weight);
            seen[i] += weight * observed[k];
            system.score[i] -= weight * expected(k, 0);
            system.sizes[i] += weight * weight * (observed[k] + expected(k, 0));
            for other in constant_links(layout) {
                let mean = element(&self.means[k * lanes..], other.column);
                let at = other.parameter.max(i) * n + other.parameter.min(i);
                system.information[at] += weight * (expected(k, other.column) - mean);
            }
            for l in 1..count {
                let own = if l == k { expected(k, 0) } else { 0.0 };
                let cell = weight * (own - self.products[k.max(l) * count + k.min(l)]);
                for other in links(l).filter(|other| other.parameter <= i) {
                    system.information[i * n + other.parameter] += cell * other.weight;
                }
            }
        }
        system.score.iter_mut().zip(&seen).for_each(|(score, seen)| *score += seen);
        system.log_likelihood = dot(&seen, theta) - self.log_total[0] + self.log_total[1];
        Some(system)
    }
}

/// The constant terms' parameters, ascending.
pub fn constant_links(layout: &Layout) -> &[Link] {
    let links = &layout.pieces()[0].links;
    &links[links.partition_point(|link| link.column == 0)..]
}

/// Writes Σ ratio × vector.
#[inline(always)]
fn combine<S: Shape>(shape: S, ratios: &[f64], vectors: &[Lane], sum: &mut [Lane]) {
    let (lanes, vectors) = (shape.lanes(), &vectors[..ratios.len() * shape.lanes()]);
    for (lane, sum) in sum[..lanes].iter_mut().enumerate() {
        let mut total = Lane::default();
        for (k, &ratio) in ratios.iter().enumerate() {
            total = S::axpy(ratio, vectors[k * lanes + lane], total);
        }
        *sum = total;
    }
}
