//! What a sweep shows its visitor at one event time, and the rule for tied events.

use super::batch::Batch;
use super::lanes::{Lane, Plain, Shape, Width};
use super::moments::Moments;
use crate::cohort::Cohort;
use crate::cohort::order::Group;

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

    /// Receives several steps at once, and must leave `sums` as they are after them. Only the second
    /// moments may wait for [`Visitor::catch_up`].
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

/// Efron's rule as sums over its d stages, each weighted by the events' mean weight.
///
/// At stage k a share g = 1 − k/d of the tied events is still at risk, so the risk set's total is
/// 1/a = rest + g × tied. Field `ggaa` holds Σg²a², and so on; `a` and `g` hold Σa and Σga.
#[derive(Default)]
pub struct Stages {
    pub log_total: f64,
    pub a: f64,
    pub g: f64,
    pub aa: f64,
    pub gaa: f64,
    pub ggaa: f64,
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
    pub fn stages(&self) -> Stages {
        let (count, tied) = self.tied.map_or((1, 0.0), |t| (self.group.events().len(), t.total));
        let (rest, weight) = (self.at_risk.total - tied, self.weight / count as f64);
        let mut sums = Stages::default();
        for stage in 1..=count {
            let g = stage as f64 / count as f64;
            let total = rest + g * tied;
            let (a, ga) = (total.recip(), g / total);
            sums.log_total += weight * total.ln();
            sums.a += weight * a;
            sums.g += weight * ga;
            sums.aa += weight * a * a;
            sums.gaa += weight * ga * a;
            sums.ggaa += weight * ga * ga;
        }
        sums
    }

    /// The first moment of column `j` over the rest of the risk set, and over the tied events.
    #[inline(always)]
    pub fn firsts(&self, j: usize) -> (f64, f64) {
        let tied = self.tied.map_or(0.0, |tied| tied.first(j));
        (self.at_risk.first(j) - tied, tied)
    }

    /// The weighted sum of column `j` over the events.
    #[inline(always)]
    pub fn observed(&self, j: usize) -> f64 {
        self.group.events().map(|row| self.cohort.weight(row) * self.cohort.value(row, j)).sum()
    }

    /// What [`Step::observed`] is expected to be.
    #[inline(always)]
    pub fn expected(&self, stages: &Stages, j: usize) -> f64 {
        let (rest, tied) = self.firsts(j);
        stages.a * rest + stages.g * tied
    }

    /// Adds every element of [`Step::information`] to `triangle`.
    pub fn add_information(&self, stages: &Stages, triangle: &mut [Lane]) {
        let (shape, whole): (Plain, _) = (Width(self.cohort.width()), self.at_risk);
        for i in 0..shape.width() {
            let (line, (rest_i, tied_i)) = (shape.line(i), self.firsts(i));
            let of_rest = stages.aa * rest_i + stages.gaa * tied_i;
            let of_tied = stages.gaa * rest_i + stages.ggaa * tied_i;
            let row = &mut triangle[line.clone()];
            Plain::add_multiple(stages.a, &whole.seconds[line.clone()], row);
            Plain::add_multiple(-of_rest, &whole.firsts, row);
            if let Some(tied) = self.tied {
                Plain::add_multiple(stages.g - stages.a, &tied.seconds[line], row);
                Plain::add_multiple(of_rest - of_tied, &tied.firsts, row);
            }
        }
    }

    /// This step's part of element (`i`, `j`) of the information.
    pub fn information(&self, stages: &Stages, i: usize, j: usize) -> f64 {
        let tied = self.tied.map_or(0.0, |tied| tied.second(i, j));
        let second = stages.a * (self.at_risk.second(i, j) - tied) + stages.g * tied;
        let ((rest_i, tied_i), (rest_j, tied_j)) = (self.firsts(i), self.firsts(j));
        second
            - rest_i * (stages.aa * rest_j + stages.gaa * tied_j)
            - tied_i * (stages.gaa * rest_j + stages.ggaa * tied_j)
    }
}
