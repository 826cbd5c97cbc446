//! What a sweep shows its visitor at one event time.

use super::batch::Batch;
use super::moments::Moments;
use super::ties::TieSums;
use crate::cohort::Cohort;
use crate::cohort::order::Group;
use crate::kernels::lanes::{Lane, Plain, Shape, Width};

/// The events of one stratum at one time, and their risk set.
pub struct Step<'a> {
    pub cohort: &'a Cohort,
    /// The group's index in the order.
    pub index: usize,
    pub group: Group,
    /// Sums over the risk set, the events included, divided by exp(`offset`).
    pub at_risk: &'a Moments,
    /// Sums over the events alone, where Efron's rule applies to several.
    pub tied: Option<&'a Moments>,
    pub offset: f64,
    /// The events' total weight.
    pub weight: f64,
    coefficients: &'a [f64],
}

/// Receives the steps of one part of a sweep: stratum by stratum, backwards in time.
pub trait Visitor: Send + Sized {
    /// Whether the visitor is hot enough to be compiled for each small number of columns.
    const HOT: bool = false;

    fn visit(&mut self, step: &Step);

    /// Receives several steps at once, and must leave `sums` as they are after them. Only the
    /// second moments may wait for [`Visitor::catch_up`].
    #[inline(always)]
    fn visit_batch<S: Shape>(
        &mut self,
        shape: S,
        batch: &Batch,
        sums: &mut Moments,
        scratch: &mut Moments,
    ) {
        batch.replay(shape, sums, scratch, self);
    }

    /// Ends a run of batches.
    fn catch_up(&mut self, _cohort: &Cohort, _sums: &mut Moments) {}
}

impl<'a> Step<'a> {
    #[inline(always)]
    pub fn new(
        cohort: &'a Cohort,
        coefficients: &'a [f64],
        index: usize,
        at_risk: &'a Moments,
        tied: Option<&'a Moments>,
        offset: f64,
    ) -> Self {
        let group = cohort.order.groups[index];
        let weight = group.events().map(|row| cohort.weight(row)).sum();
        Self { cohort, index, group, at_risk, tied, offset, weight, coefficients }
    }

    /// The weighted sum of the events' linear predictors.
    pub fn predictor(&self) -> f64 {
        let term = |row| self.cohort.weight(row) * self.cohort.predictor(row, self.coefficients);
        self.group.events().map(term).sum()
    }

    #[inline(always)]
    pub fn stages(&self) -> TieSums {
        let (count, tied) = self.tied.map_or((1, 0.0), |t| (self.group.events().len(), t.total));
        TieSums::new(self.weight, count, self.at_risk.total, tied)
    }

    /// `whole` × the risk set's first moment of column `j`, less `tied` × the tied events'.
    #[inline(always)]
    pub fn first(&self, j: usize, whole: f64, tied: f64) -> f64 {
        whole * self.at_risk.first(j) - self.tied.map_or(0.0, |own| tied * own.first(j))
    }

    /// The weighted sum of column `j` over the events.
    #[inline(always)]
    pub fn observed(&self, j: usize) -> f64 {
        self.group.events().map(|row| self.cohort.weight(row) * self.cohort.value(row, j)).sum()
    }

    /// What [`Step::observed`] is expected to be.
    #[inline(always)]
    pub fn expected(&self, stages: &TieSums, j: usize) -> f64 {
        self.first(j, stages.a, stages.ua)
    }

    /// Adds every element of [`Step::information`] to `triangle`.
    pub fn add_information(&self, stages: &TieSums, triangle: &mut [Lane]) {
        let (shape, whole): (Plain, _) = (Width(self.cohort.width()), self.at_risk);
        for i in 0..shape.width() {
            let row = &mut triangle[shape.line(i)];
            Plain::add_multiple(stages.a, &whole.seconds[shape.line(i)], row);
            Plain::add_multiple(-self.first(i, stages.aa, stages.uaa), &whole.firsts, row);
            if let Some(tied) = self.tied {
                Plain::add_multiple(-stages.ua, &tied.seconds[shape.line(i)], row);
                Plain::add_multiple(self.first(i, stages.uaa, stages.uuaa), &tied.firsts, row);
            }
        }
    }

    /// This step's part of element (`i`, `j`) of the information.
    pub fn information(&self, stages: &TieSums, i: usize, j: usize) -> f64 {
        let tied = self.tied.map_or(0.0, |tied| tied.second(i, j));
        let (of_whole, of_tied) =
            (self.first(i, stages.aa, stages.uaa), self.first(i, stages.uaa, stages.uuaa));
        stages.a * self.at_risk.second(i, j) - stages.ua * tied - self.first(j, of_whole, of_tied)
    }
}
