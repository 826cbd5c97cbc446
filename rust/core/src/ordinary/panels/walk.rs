//! Shows the sweep to a visitor that knows parameters, and neither columns nor panels.

use super::{Step, Sweep, Visitor};
use crate::gradual;
use crate::kernels::lanes::{Shape, element};
use crate::layout::Link;
use crate::runtime::error::Result;

pub fn walk(sweep: &Sweep, visitor: &dyn gradual::Visitor) -> Result<()> {
    let work = |times, own: &mut Translator| sweep.piece(&times, own);
    sweep.shared(sweep.pieces(), &mut Translator::new(sweep, visitor), work).map(drop)
}

/// To gather a row's features, it gathers each function's value × the hazard's jump. Those sums
/// follow the visitor's own.
struct Translator<'a> {
    sweep: &'a Sweep<'a>,
    visitor: &'a dyn gradual::Visitor,
    /// For each parameter, the place of its function's sum.
    places: Vec<usize>,
    links: Vec<Link>,
    firsts: Vec<f64>,
    risks: Vec<f64>,
    features: Vec<f64>,
}

impl<'a> Translator<'a> {
    fn new(sweep: &'a Sweep, visitor: &'a dyn gradual::Visitor) -> Self {
        let layout = sweep.point.along.layout;
        let functions = layout.function_indices().filter(|_| visitor.gathers_features());
        let (places, firsts) =
            (functions.map(|k| visitor.width() + k).collect(), vec![0.0; layout.dimension()]);
        Self {
            sweep,
            visitor,
            places,
            links: Vec::new(),
            firsts,
            risks: Vec::new(),
            features: Vec::new(),
        }
    }
}

impl Visitor for Translator<'_> {
    const HOT: bool = false;

    fn width(&self) -> usize {
        self.places.last().map_or(self.visitor.width(), |last| last + 1)
    }

    fn fork(&self) -> Option<Self> {
        (self.width() == 0).then(|| Self::new(self.sweep, self.visitor))
    }

    fn merge(&mut self, _: Self) {}

    #[inline(always)]
    fn visit<S: Shape>(&mut self, _: S, step: &Step, weights: &mut [f64]) {
        let (cohort, n) = (self.sweep.cohort, self.firsts.len());
        let (events, links) = (cohort.order.groups[step.group].events(), &mut self.links);
        links.clear();
        self.sweep.point.along.all_links(cohort.time_of(step.group), links);
        self.firsts.fill(0.0);
        links.iter().for_each(|link| {
            self.firsts[link.parameter] = link.weight * element(step.sums, link.column)
        });
        self.risks.clear();
        self.features.clear();
        self.features.resize(events.len() * n, 0.0);
        for (event, row) in events.enumerate() {
            self.risks.push(cohort.weight(row) * step.predictor(cohort, row).exp());
            let (values, features) = (cohort.row(row), &mut self.features[event * n..]);
            links
                .iter()
                .for_each(|link| features[link.parameter] = link.weight * values[link.column]);
        }
        let (group, offset, total) = (step.group, step.offset, element(step.sums, cohort.width()));
        let (firsts, risks, features) = (&self.firsts, &self.risks, &self.features);
        let step = gradual::Step { group, offset, total, firsts, risks, features };
        let jump = self.visitor.visit(&step, &mut weights[..self.visitor.width()]);
        if !self.places.is_empty() {
            links.iter().for_each(|link| weights[self.places[link.parameter]] = jump * link.weight);
        }
    }

    #[inline(always)]
    fn gather<S: Shape>(&mut self, _: S, row: usize, sums: &[f64]) {
        if self.places.is_empty() {
            return self.visitor.gather(row, sums);
        }
        let (values, layout) = (self.sweep.cohort.row(row), self.sweep.point.along.layout);
        for (parameter, (sum, &place)) in self.firsts.iter_mut().zip(&self.places).enumerate() {
            *sum = sums[parameter] + values[layout.column_of(parameter)] * sums[place];
        }
        self.visitor.gather(row, &self.firsts);
    }
}
