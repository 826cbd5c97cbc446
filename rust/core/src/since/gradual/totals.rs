//! The visitor that sums the likelihood.
//!
//! The exposure's sums are linear in the bands' moments, so only the risk sets' means are taken by
//! parameter at each event time. The constant terms' second moments are regrouped by row.

use std::iter::once;
use std::ops::Range;

use super::moments::Moments;
use super::plan::Plan;
use super::sweep::{Step, Sweep, Visitor};
use crate::gradual::Totals;
use crate::kernels::dispatch;
use crate::kernels::lanes::{LANES, Lane, Shape, element, elements, elements_mut};
use crate::kernels::linear::Kahan;
use crate::kernels::outer::Squares;
use crate::risk::ties::TieSums;
use crate::runtime::error::Result;
use crate::runtime::memory;

pub fn totals(plan: &Plan, edges: &[usize]) -> Result<Totals> {
    let (along, data) = (&plan.point.along, plan.data);
    let mut totals =
        Totals::new(along, (0..=along.layout.block_of(data.curves() - 1)).collect(), edges);
    let count = totals.own.score.len();
    let parts = plan.control.map(plan.tasks(), |task| {
        let mut sums = Sums::new(plan, edges, count);
        dispatch(Sweep { plan, task, edges, visitor: &mut sums }, data.cohort.width())?;
        Ok((sums.log_likelihood, sums.bins))
    })?;
    for (log_likelihood, bins) in parts {
        totals.log_likelihood.merge(log_likelihood);
        for (at, bin) in bins.into_iter().enumerate() {
            bin.into_iter().for_each(|own| own.add_to(plan, &mut totals, at));
        }
    }
    Ok(totals)
}

/// The sums of one bin.
struct BinSums {
    observed: Moments,
    expected: Moments,
    /// Of the risk sets' means: the exposure's parameters, and then the vector (1, x).
    means: Squares,
    /// Σ expected events × xxᵀ.
    rows: Squares,
}

impl BinSums {
    fn add_to(mut self, plan: &Plan, totals: &mut Totals, at: usize) {
        let (own, bin, bands) = (&mut totals.own, &mut totals.bins[at], &plan.bands[..]);
        let (count, width, shift) = (own.score.len(), bin.scores.len(), plan.data.curves() - 1);
        self.means.flush();
        self.rows.flush();
        for (moments, sign) in [(&self.observed, 1.0), (&self.expected, -1.0)] {
            let mut total = vec![Lane::default(); plan.lanes()];
            moments.total(&mut total);
            for j in 1..width - shift {
                bin.scores[shift + j] += sign * element(&total, j);
            }
            bin.weight += element(&total, 0) / 2.0;
            moments.by_function(bands, 0, |i, sum| own.score[i] += sign * sum);
            moments
                .by_pair(bands, |i, j, sum| own.sizes[i] += if i == j { sum.abs() } else { 0.0 });
        }
        self.expected.by_pair(bands, |i, j, sum| own.information[i * count + j] += sum);
        for i in 0..count {
            for j in 0..=i {
                own.information[i * count + j] -= self.means.cell(i, j);
            }
        }
        for j in 1..width - shift {
            self.expected.by_function(bands, j, |i, sum| bin.crosses[i * width + shift + j] += sum);
            for i in 0..count {
                bin.crosses[i * width + shift + j] -= self.means.cell(i, count + j);
            }
            bin.squared_means[shift + j] += self.means.cell(count + j, count + j);
            for k in 1..width - shift {
                bin.information[(shift + j) * width + shift + k] +=
                    self.rows.cell(j, k) - self.means.cell(count + j, count + k);
            }
        }
    }
}

struct Sums<'a> {
    plan: &'a Plan<'a>,
    edges: &'a [usize],
    /// The number of the exposure's parameters.
    count: usize,
    log_likelihood: Kahan,
    bins: Vec<Option<BinSums>>,
    /// The bin of the last step.
    bin: usize,
    /// Each row's expected events since it was last settled.
    expected: Vec<f64>,
    /// Room for one step: the tied events' moments, a row's vector, and two means.
    tied: Moments,
    vector: Vec<Lane>,
    means: [Vec<Lane>; 2],
}

impl<'a> Sums<'a> {
    fn new(plan: &'a Plan, edges: &'a [usize], count: usize) -> Self {
        let cohort = &plan.data.cohort;
        Self {
            log_likelihood: Kahan::default(),
            bins: edges[1..].iter().map(|_| None).collect(),
            bin: 0,
            expected: memory::zeros(if cohort.width() > 1 { cohort.rows() } else { 0 }),
            tied: plan.moments(),
            vector: vec![Lane::default(); plan.lanes()],
            means: [(); 2]
                .map(|()| vec![Lane::default(); (count + cohort.width()).div_ceil(LANES)]),
            plan,
            edges,
            count,
        }
    }
}

/// Writes the sums of the exposure's features, and after them the `total` vector.
#[inline(always)]
fn by_parameter(plan: &Plan, moments: &Moments, total: &[Lane], count: usize, means: &mut [Lane]) {
    let (own, rest) = elements_mut(means).split_at_mut(count);
    own.fill(0.0);
    moments.by_function(&plan.bands, 0, |parameter, sum| own[parameter] += sum);
    rest.iter_mut().zip(elements(total)).for_each(|(mean, x)| *mean = *x);
}

impl Visitor for Sums<'_> {
    const HOT: bool = true;

    fn width(&self) -> usize {
        usize::from(!self.expected.is_empty())
    }

    #[inline(always)]
    fn visit<S: Shape>(&mut self, shape: S, step: &Step, weights: &mut [f64]) {
        let (plan, cohort) = (self.plan, &self.plan.data.cohort);
        let wide = shape.with_width(self.count + cohort.width());
        self.bin = self
            .edges
            .partition_point(|&edge| edge <= cohort.order.groups[step.group].time as usize)
            - 1;
        let bin = self.bins[self.bin].get_or_insert_with(|| BinSums {
            observed: plan.moments(),
            expected: plan.moments(),
            means: Squares::new(wide.width()),
            rows: Squares::new(cohort.width()),
        });
        let (several, mut weight, mut observed) = (cohort.efron && step.events.len() > 1, 0.0, 0.0);
        if several {
            self.tied.clear();
        }
        for event in step.events {
            let own = cohort.weight(event.row);
            (weight, observed) = (weight + own, observed + own * event.predictor);
            self.vector
                .iter_mut()
                .zip(plan.data.vector(shape, event.row))
                .for_each(|(own, lane)| *own = lane);
            bin.observed.add(shape, event.band, once((own, event.x, &self.vector[..])));
            if several {
                self.tied.add(
                    shape,
                    event.band,
                    once((own * event.predictor.exp(), event.x, &self.vector[..])),
                );
            }
        }
        let [whole, tied] = &mut self.means;
        by_parameter(plan, step.at_risk, step.total, self.count, whole);
        let mut ties = TieSums::new(weight, 1, element(step.total, 0), 0.0);
        if several {
            self.tied.total(&mut self.vector);
            ties = TieSums::new(
                weight,
                step.events.len(),
                element(step.total, 0),
                element(&self.vector, 0),
            );
            by_parameter(plan, &self.tied, &self.vector, self.count, tied);
            S::add_multiple(-ties.squares().0, tied, whole);
            bin.means.push(wide, tied.iter().copied(), ties.squares().1);
            bin.expected.add_multiple::<S>(-ties.ua, &self.tied);
            for event in step.events.iter().filter(|_| !weights.is_empty()) {
                self.expected[event.row] -=
                    ties.ua * cohort.weight(event.row) * event.predictor.exp();
            }
        }
        bin.means.push(wide, whole.iter().copied(), ties.aa);
        bin.expected.add_multiple::<S>(ties.a, step.at_risk);
        self.log_likelihood.add(observed - ties.log_total);
        weights.fill(ties.a);
    }

    #[inline(always)]
    fn prepare(&self, row: usize) {
        memory::prefetch(self.expected.as_ptr().wrapping_add(row), 0);
    }

    #[inline(always)]
    fn gather(&mut self, row: usize, risk: f64, sums: &[f64]) {
        self.expected[row] += risk * sums[0];
    }

    #[inline(always)]
    fn settled<S: Shape>(&mut self, shape: S, rows: Range<usize>) {
        let (Some(bin), Some(expected)) =
            (&mut self.bins[self.bin], self.expected.get_mut(rows.clone()))
        else {
            return;
        };
        for (row, own) in rows.zip(expected).filter(|pair| *pair.1 != 0.0) {
            bin.rows.push(shape, self.plan.data.vector(shape, row), std::mem::take(own));
        }
    }
}
