//! Shows the sweep to a visitor that knows parameters, and neither bands nor sources.

use super::plan::{Plan, Task};
use super::sweep::{Step, Sweep, Visitor};
use crate::basis::cubic;
use crate::gradual;
use crate::kernels::dispatch;
use crate::kernels::lanes::{Shape, element};
use crate::layout::Link;
use crate::runtime::error::Result;

pub fn walk(plan: &Plan, visitor: &dyn gradual::Visitor) -> Result<()> {
    let (n, width) = (plan.point.along.layout.dimension(), plan.data.cohort.width());
    let work = |task: Task| {
        let (firsts, sums) = (vec![0.0; n], vec![0.0; visitor.width()]);
        let mut own = Translator {
            plan,
            visitor,
            links: Vec::new(),
            firsts,
            risks: Vec::new(),
            features: Vec::new(),
            sums,
        };
        dispatch(Sweep { plan, task, edges: &[], visitor: &mut own }, width)
    };
    match visitor.width() {
        0 => plan.control.map(plan.tasks(), work).map(drop),
        _ => plan.tasks().into_iter().try_for_each(work),
    }
}

struct Translator<'a> {
    plan: &'a Plan<'a>,
    visitor: &'a dyn gradual::Visitor,
    /// The constant terms' at the last step, with the columns as they are stored.
    links: Vec<Link>,
    firsts: Vec<f64>,
    risks: Vec<f64>,
    features: Vec<f64>,
    sums: Vec<f64>,
}

impl Visitor for Translator<'_> {
    const HOT: bool = false;

    fn width(&self) -> usize {
        self.sums.len() + usize::from(!self.sums.is_empty())
    }

    fn gathers_features(&self) -> bool {
        self.visitor.gathers_features()
    }

    #[inline(always)]
    fn visit<S: Shape>(&mut self, _: S, step: &Step, weights: &mut [f64]) {
        let (Plan { data, bands, point, .. }, n) = (self.plan, self.firsts.len());
        self.links.clear();
        point.along.all_links(data.cohort.time_of(step.group), &mut self.links);
        self.links.retain(|link| link.column >= data.curves());
        for link in self.links.iter_mut() {
            link.column -= data.curves() - 1;
        }
        self.firsts.fill(0.0);
        step.at_risk.by_function(bands, 0, |parameter, sum| self.firsts[parameter] += sum);
        self.links.iter().for_each(|link| {
            self.firsts[link.parameter] = link.weight * element(step.total, link.column)
        });
        self.risks.clear();
        self.features.clear();
        self.features.resize(step.events.len() * n, 0.0);
        for (k, event) in step.events.iter().enumerate() {
            self.risks.push(data.cohort.weight(event.row) * event.predictor.exp());
            let (values, features) =
                (data.cohort.design.stored(event.row), &mut self.features[k * n..]);
            self.links
                .iter()
                .for_each(|link| features[link.parameter] = link.weight * values[link.column]);
            let own = bands
                .get(event.band)
                .into_iter()
                .flat_map(|band| band.segment.cubics.iter().zip(&band.parameters));
            own.for_each(|((_, terms), &parameter)| features[parameter] = cubic(terms, event.x));
        }
        let (group, offset, total) = (step.group, step.offset, element(step.total, 0));
        let (firsts, risks, features) = (&self.firsts, &self.risks, &self.features);
        let step = gradual::Step { group, offset, total, firsts, risks, features };
        let jump = self.visitor.visit(&step, weights.get_mut(1..).unwrap_or_default());
        weights.iter_mut().take(1).for_each(|first| *first = jump);
    }

    fn gather(&mut self, row: usize, risk: f64, sums: &[f64]) {
        self.sums.iter_mut().zip(&sums[1..]).for_each(|(own, sum)| *own = risk * sum);
        let values = self.plan.data.cohort.design.stored(row);
        for link in self.links.iter().filter(|_| self.visitor.gathers_features()) {
            self.sums[link.parameter] += risk * sums[0] * link.weight * values[link.column];
        }
        self.visitor.gather(row, &self.sums);
    }
}
