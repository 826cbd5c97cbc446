//! The few rows, if any, whose varying terms lie far from all others.
//!
//! One such row would leave a scan without any bound, and so with a refit at every candidate. Here
//! they are set apart: the usual bound serves the other rows, and each outlier gets its own.

mod leverage;

use std::ops::Range;

pub use leverage::{Disturbance, Leverage};

use super::anchor::Anchor;
use super::nodes::Node;
use crate::cohort::{Cohort, Spread};
use crate::fit::likelihood::Likelihood;
use leverage::State;

/// Each outlier costs two exponentials for each candidate of a scan. More than this many are a
/// heavy tail, which `reach` allows for.
const MOST_OUTLIERS: usize = 8;
/// A normal law's reach is 6.4 typical distances. Below twice that there is nothing to look for.
const ORDINARY_REACH: f64 = 13.0;
/// Rows are outliers if a column's reach shrinks by this factor without them.
const SHRINKAGE: f64 = 3.0;

struct Outlier {
    row: usize,
    /// The groups at which it is at risk.
    groups: Range<usize>,
    /// Of any row in the cohort.
    least_weight: f64,
}

pub struct Outliers {
    rows: Vec<Outlier>,
    /// Each column's reach without them.
    pub reaches: Vec<f64>,
}

impl Outliers {
    pub fn find(cohort: &Cohort) -> Self {
        let mut reaches: Vec<f64> = cohort.spreads().iter().map(|spread| spread.reach).collect();
        let mut rows: Vec<usize> = Vec::new();
        for (column, spread) in cohort.spreads()[..cohort.varying].iter().enumerate() {
            if spread.reach > ORDINARY_REACH * spread.typical {
                let values = (0..cohort.rows()).map(|row| cohort.value(row, column)).collect();
                if let Some((far, reach)) = trim(values, spread, MOST_OUTLIERS - rows.len()) {
                    rows.extend(far);
                    reaches[column] = reach;
                }
            }
        }
        rows.sort_unstable();
        rows.dedup();
        Self { rows: rows.into_iter().map(|row| Outlier::new(cohort, row)).collect(), reaches }
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// The groups at which each is at risk. An anchor needs the baseline hazard of those.
    pub fn groups(&self) -> Vec<Range<usize>> {
        self.rows.iter().map(|outlier| outlier.groups.clone()).collect()
    }

    /// Cuts that must be nodes: where an outlier comes or goes, and ever more sparsely from there.
    /// Near by it meets few events on one side, and their number sets that side's β.
    pub fn kinks(&self, cohort: &Cohort) -> impl Iterator<Item = usize> {
        let steps = || (0..16).map(|power| 3_usize.pow(power) / 2);
        self.rows.iter().filter_map(|outlier| outlier.bounds(cohort)).flat_map(
            move |[start, end]| {
                steps().flat_map(move |step| [start + step, end.saturating_sub(step)])
            },
        )
    }
}

impl Anchor<'_> {
    /// Gives `node`, the `k`-th, its leverages, and parameters that respect them.
    pub(super) fn allow_for_outliers(&self, k: usize, node: &mut Node) {
        let (cohort, columns) = (self.cohort, &self.moving.columns);
        let sides: [Vec<_>; 2] = [
            self.sides.before(self.moving, k).collect(),
            self.sides.after(self.moving, k).collect(),
        ];
        for (side, pieces) in sides.iter().enumerate() {
            let times = &[self.moving.times.start..node.cut, node.cut..self.moving.times.end][side];
            let state = |(at, outlier): (usize, &Outlier)| {
                let at_risk = pieces.iter().filter(|(_, sums)| sums.hazard(at) > 0.0);
                at_risk.fold(
                    State::new(outlier.events_met(cohort, times)),
                    |state, (piece, sums)| {
                        let log_risk = cohort
                            .predictor(outlier.row, &piece.coefficients(self.theta))
                            + cohort.weight(outlier.row).ln();
                        state.with(log_risk, sums.hazard(at), sums.weight())
                    },
                )
            };
            let states: Vec<_> = self.outliers.rows.iter().enumerate().map(state).collect();
            for (outlier, state) in self.outliers.rows.iter().zip(&states) {
                let mut direction = vec![0.0; node.step.len()];
                let own = &mut direction[side * columns.len()..][..columns.len()];
                own.copy_from_slice(&cohort.row(outlier.row)[columns.clone()]);
                node.leverages.push(Leverage::new(direction, &node.inverse, state, &states));
            }
        }
        let mut step = node.step.clone();
        node.leverages.iter().for_each(|leverage| leverage.restrain(&node.inverse, &mut step));
        for (own, step) in self.moving.parameters.iter().zip(step) {
            own.iter().for_each(|&i| node.theta[i] = self.theta[i] + step);
        }
    }
}

impl Outlier {
    fn new(cohort: &Cohort, row: usize) -> Self {
        let order = &cohort.order;
        let stratum = &order.strata[order.strata.partition_point(|s| s.rows.end <= row)];
        let own = &order.groups[stratum.groups.clone()];
        let first = stratum.groups.start + own.partition_point(|group| group.end as usize <= row);
        let least_weight = cohort.weights.iter().flatten().copied().reduce(f64::min).unwrap_or(1.0);
        Self { row, groups: first..order.gone_at(stratum, row).max(first), least_weight }
    }

    /// A lower bound for the weight of the events within `times` that find it at risk.
    fn events_met(&self, cohort: &Cohort, times: &Range<usize>) -> f64 {
        let groups = &cohort.order.groups[self.groups.clone()];
        let from = |time: usize| groups.partition_point(|group| group.time as usize >= time);
        (from(times.start) - from(times.end)) as f64 * self.least_weight
    }

    /// The cuts just before and just after the event times at which it is at risk.
    fn bounds(&self, cohort: &Cohort) -> Option<[usize; 2]> {
        let groups = &cohort.order.groups[self.groups.clone()];
        Some([groups.last()?.time as usize, groups.first()?.time as usize + 1])
    }
}

/// Up to `most` rows that are far out in a standardized column, and its reach without them.
fn trim(mut values: Vec<f64>, spread: &Spread, most: usize) -> Option<(Vec<usize>, f64)> {
    let mut farthest: Vec<(usize, f64)> = Vec::new();
    for (row, &value) in values.iter().enumerate() {
        if farthest.get(most).is_none_or(|last| value.abs() > last.1.abs()) {
            farthest
                .insert(farthest.partition_point(|far| far.1.abs() >= value.abs()), (row, value));
            farthest.truncate(most + 1);
        }
    }
    // The outliers end at the last wide gap between one distance and the next.
    let gap = |pair: &[(usize, f64)]| pair[0].1.abs() > SHRINKAGE * pair[1].1.abs();
    let count = 1 + farthest.windows(2).rposition(gap)?;
    let rows: Vec<usize> = farthest[..count].iter().map(|far| far.0).collect();
    rows.iter().for_each(|&row| values[row] = 0.0);
    let rest = Spread::new(&values, &[0]).ok()?;
    let reach = rest.reach * rest.scale;
    (SHRINKAGE * reach < spread.reach).then_some((rows, reach))
}
