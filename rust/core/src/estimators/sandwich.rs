//! The cluster-robust variance of the score.
//!
//! A row's score residual is Σ (x − E) dM over the event times at which it is at risk, with its
//! martingale increment dM following the fit's tie rule. This is the fast way for steps.

use std::ops::Range;

use super::influence;
use crate::cohort::Cohort;
use crate::cohort::order::Stratum;
use crate::fit::system::ROUNDING;
use crate::gradual::Point;
use crate::kernels::linear::dot;
use crate::layout::{Layout, Span};
use crate::model::Model;
use crate::risk::step::{Step, Visitor};
use crate::risk::sweep;
use crate::risk::ties::TieSums;
use crate::runtime::control::Control;
use crate::runtime::error::Result;

/// A difference of cumulative hazards is trusted while risk × the larger one stays below this,
/// which leaves eleven digits.
const SAFE_EXPECTATION: f64 = 1e5;

/// The covariance is bread × meat × bread (Lin and Wei, 1989). Both are row-major.
pub struct Sandwich {
    /// The inverse information.
    pub bread: Vec<f64>,
    /// The robust variance of the score.
    pub meat: Vec<f64>,
}

pub fn sandwich(
    model: &dyn Model,
    layout: &Layout,
    theta: &[f64],
    control: &Control,
) -> Result<Sandwich> {
    let (point, n) = (model.point(layout, theta, layout)?, theta.len());
    let (bread, mut meat) =
        (model.evaluate(layout, theta, control)?.inverse(ROUNDING), vec![0.0; n * n]);
    match model.fixed_rows(layout) {
        Some(cohort) => {
            each_cluster(cohort, layout, theta, control, |_, total| add_outer(&mut meat, total))?
        }
        None => influence::on_score(model, &point, control)?
            .chunks(n.max(1))
            .for_each(|total| add_outer(&mut meat, total)),
    }
    Ok(Sandwich { bread, meat })
}

/// The weighted score residuals, row-major: a row for each cluster, or else for each of the rows.
pub fn score_residuals(model: &dyn Model, point: &Point, control: &Control) -> Result<Vec<f64>> {
    let (layout, n) = (point.at.layout, point.theta.len());
    let Some(cohort) = model.fixed_rows(layout) else {
        return influence::on_score(model, point, control);
    };
    let mut all = vec![0.0; influence::clusters(cohort) * n];
    let keep = |cluster: usize, total: &[f64]| all[cluster * n..][..n].copy_from_slice(total);
    each_cluster(cohort, layout, point.theta, control, keep)?;
    Ok(all)
}

/// Shows `visit` each cluster's index and weighted score residual. Without clusters, each row that
/// is ever at risk is one.
fn each_cluster(
    cohort: &Cohort,
    layout: &Layout,
    theta: &[f64],
    control: &Control,
    mut visit: impl FnMut(usize, &[f64]),
) -> Result<()> {
    let n = layout.dimension();
    if n == 0 {
        return Ok(());
    }
    let spans = layout.spans(theta);
    let hazards = Hazards::new(cohort, &spans, control)?;
    let last = cohort.clusters.iter().flatten().max();
    let mut clusters = vec![0.0; last.map_or(1, |&last| last as usize + 1) * n];
    let mut residual = vec![0.0; cohort.width()];
    for stratum in &cohort.order.strata {
        let bounds = spans.iter().map(|span| span.times.start).chain([cohort.times.len()]);
        let edges: Vec<usize> =
            bounds.map(|time| cohort.order.first_before(stratum, time)).collect();
        for group in stratum.groups.clone() {
            for row in cohort.order.joining(stratum, group) {
                if row % 256 == 0 {
                    control.check()?;
                }
                let cluster = cohort.clusters.as_ref().map_or(0, |codes| codes[row] as usize);
                let total = &mut clusters[cluster * n..][..n];
                let gone = cohort.order.gone_at(stratum, row);
                for (k, span) in spans.iter().enumerate() {
                    let groups = group.max(edges[k + 1])..gone.min(edges[k]);
                    if !groups.is_empty() {
                        hazards.residual(row, span, groups, edges[k], &mut residual);
                        for link in &layout.pieces()[k].links {
                            total[link.parameter] +=
                                cohort.weight(row) * link.weight * residual[link.column];
                        }
                    }
                }
                if cohort.clusters.is_none() {
                    visit(row, total);
                    total.fill(0.0);
                }
            }
        }
    }
    for (cluster, total) in clusters.chunks(n).enumerate().filter(|_| last.is_some()) {
        if cluster % 256 == 0 {
            control.check()?;
        }
        visit(cluster, total);
    }
    Ok(())
}

fn add_outer(matrix: &mut [f64], vector: &[f64]) {
    for (row, scale) in matrix.chunks_exact_mut(vector.len()).zip(vector) {
        row.iter_mut().zip(vector).for_each(|(cell, value)| *cell += scale * value);
    }
}

/// The hazard's jump and the expected covariates at every group.
struct Hazards<'a> {
    cohort: &'a Cohort,
    /// For each group, the log of the jump and then the mean covariates that go with it.
    jumps: Vec<f64>,
    /// The jump and jump × mean, summed over this and earlier times of the stratum and segment.
    cumulative: Vec<f64>,
    /// By group, where Efron's rule applies: the same as `jumps` for the tied events themselves,
    /// who are at risk for only part of the jump, and then the mean that they are compared with.
    tied: Vec<(usize, Vec<f64>)>,
}

impl<'a> Hazards<'a> {
    fn new(cohort: &'a Cohort, spans: &[Span], control: &Control) -> Result<Self> {
        let each = 1 + cohort.width();
        let jumps = vec![0.0; cohort.order.groups.len() * each];
        let mut hazards = Self { cohort, jumps, cumulative: Vec::new(), tied: Vec::new() };
        for part in sweep(cohort, spans, |_, _| Jumps::default(), control)?.into_iter().flatten() {
            control.check()?;
            for (&group, values) in part.groups.iter().zip(part.values.chunks(each)) {
                hazards.jumps[group * each..][..each].copy_from_slice(values);
            }
            hazards.tied.extend(part.tied);
        }
        hazards.tied.sort_unstable_by_key(|tied| tied.0);
        hazards.cumulative = vec![0.0; hazards.jumps.len()];
        for stratum in &cohort.order.strata {
            for span in spans {
                hazards.accumulate(stratum, span, control)?;
            }
        }
        Ok(hazards)
    }

    fn accumulate(&mut self, stratum: &Stratum, span: &Span, control: &Control) -> Result<()> {
        let (order, each) = (&self.cohort.order, 1 + self.cohort.width());
        let end = order.first_before(stratum, span.times.start);
        for group in (order.first_before(stratum, span.times.end)..end).rev() {
            if group % 4096 == 0 {
                control.check()?;
            }
            let (at, jump) = (group * each, self.jumps[group * each].exp());
            for j in 0..each {
                let earlier = if group + 1 < end { self.cumulative[at + each + j] } else { 0.0 };
                let mean = if j == 0 { 1.0 } else { self.jumps[at + j] };
                self.cumulative[at + j] = earlier + jump * mean;
            }
        }
        Ok(())
    }

    /// The residual of `row` over `groups`, which lie in a segment whose groups stop at `end`.
    fn residual(
        &self,
        row: usize,
        span: &Span,
        mut groups: Range<usize>,
        end: usize,
        out: &mut [f64],
    ) {
        let (x, each) = (&*self.cohort.row(row), 1 + self.cohort.width());
        let predictor = dot(x, &span.coefficients);
        let jump = |group: usize| &self.jumps[group * each..][..each];
        let subtract_expected = |out: &mut [f64], jump: &[f64]| {
            let expected = (predictor + jump[0]).exp();
            out.iter_mut().zip(x).zip(&jump[1..]).for_each(|((o, x), e)| *o -= expected * (x - e));
        };
        out.fill(0.0);
        if self.cohort.order.groups[groups.start].events().contains(&row) {
            let (own, mean) = match self.tied.binary_search_by_key(&groups.start, |tied| tied.0) {
                Ok(at) => self.tied[at].1.split_at(each),
                Err(_) => (jump(groups.start), &jump(groups.start)[1..]),
            };
            out.iter_mut().zip(x).zip(mean).for_each(|((o, x), e)| *o = x - e);
            subtract_expected(out, own);
            groups.start += 1;
        }
        if groups.is_empty() {
            return;
        }
        let sum = |group: usize, j: usize| {
            if group < end { self.cumulative[group * each + j] } else { 0.0 }
        };
        let risk = predictor.exp();
        if risk * sum(groups.start, 0) < SAFE_EXPECTATION {
            let over = |j: usize| sum(groups.start, j) - sum(groups.end, j);
            for (j, (out, x)) in out.iter_mut().zip(x).enumerate() {
                *out -= risk * (x * over(0) - over(1 + j));
            }
        } else {
            groups.for_each(|group| subtract_expected(out, jump(group)));
        }
    }
}

#[derive(Default)]
struct Jumps {
    groups: Vec<usize>,
    values: Vec<f64>,
    tied: Vec<(usize, Vec<f64>)>,
}

impl Visitor for Jumps {
    fn visit(&mut self, step: &Step) {
        let (stages, columns) = (step.stages(), 0..step.cohort.width());
        let TieSums { a, ua, aa, uaa, uuaa, .. } = stages;
        self.groups.push(step.index);
        self.values.push(a.ln() - step.offset);
        self.values.extend(columns.clone().map(|j| step.first(j, aa, uaa) / a));
        if step.tied.is_some() {
            let mut own = vec![(a - ua).ln() - step.offset];
            own.extend(columns.clone().map(|j| step.first(j, aa - uaa, uaa - uuaa) / (a - ua)));
            own.extend(columns.map(|j| step.expected(&stages, j) / step.weight));
            self.tied.push((step.index, own));
        }
    }
}
