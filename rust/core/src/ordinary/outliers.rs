//! The few rows, if any, whose terms lie far from all others.
//!
//! A step that barely moves other rows can change such a row's log risk by thousands. That would
//! leave a scan without any bound, and so with a refit at every candidate. But the change matters
//! only while the row competes in its risk sets: not while it has no risk to speak of, nor while it
//! has all. So the columns' reach is taken without these rows, and each adds its own stretch.

use std::ops::Range;

use crate::cohort::{Cohort, Spread};
use crate::fit::likelihood::Likelihood;
use crate::kernels::linear::dot;
use crate::layout::{MovingCut, Piece};

/// More than this many in one column are a heavy tail, which `reach` allows for.
const MOST_OUTLIERS: usize = 8;
/// A normal law's reach is 6.4 typical distances. Below twice that there is nothing to look for.
const ORDINARY_REACH: f64 = 13.0;
/// Rows are outliers if a column's reach shrinks by this factor without them.
const SHRINKAGE: f64 = 3.0;
/// The other rows of a risk set are taken to total within exp(± this), as 10⁹ rows of risk 10⁴ do.
const LARGEST_LOG_TOTAL: f64 = 30.0;

struct Outlier {
    values: Vec<f64>,
    /// The event times at which it is at risk.
    times: Range<usize>,
    /// With a log risk beyond ± this, it adds nothing to the information.
    limit: f64,
}

pub struct Outliers {
    rows: Vec<Outlier>,
    /// Each column's reach without them.
    pub reaches: Vec<f64>,
}

/// How a step changes one outlier's log risk during one piece.
pub struct Effect {
    /// Through each of the two neighbouring βs, and through all other parameters.
    slopes: Vec<f64>,
    others: f64,
    /// Any change within this leaves it out of the competition.
    harmless: Range<f64>,
}

impl Effect {
    /// The largest change that matters, for a `step` in the two βs.
    #[inline(always)]
    pub fn stretch(effects: &[Self], step: &[f64]) -> f64 {
        let changes = effects.iter().map(|own| (own.others + dot(&own.slopes, step), own));
        let harmful = changes.filter(|(change, own)| !own.harmless.contains(change));
        harmful.fold(0.0, |most, (change, _)| change.abs().max(most))
    }
}

impl Outliers {
    pub fn find(cohort: &Cohort) -> Self {
        let mut reaches: Vec<f64> = cohort.spreads().iter().map(|spread| spread.reach).collect();
        let mut rows: Vec<usize> = Vec::new();
        for (column, spread) in cohort.spreads().iter().enumerate() {
            if spread.reach > ORDINARY_REACH * spread.typical {
                let values = (0..cohort.rows()).map(|row| cohort.value(row, column)).collect();
                if let Some((far, reach)) = trim(values, spread) {
                    rows.extend(far);
                    reaches[column] = reach;
                }
            }
        }
        rows.sort_unstable();
        rows.dedup();
        let rows = rows.into_iter().filter_map(|row| Outlier::new(cohort, row));
        Self { rows: rows.collect(), reaches }
    }

    /// The effects of a `step` in all parameters from `theta`, with the moving cut at `cut`.
    pub fn effects(
        &self,
        moving: &MovingCut,
        cut: usize,
        theta: &[f64],
        step: &[f64],
    ) -> Vec<Effect> {
        let (mut effects, mut others) = (Vec::new(), step.to_vec());
        moving.parameters.iter().flatten().for_each(|&i| others[i] = 0.0);
        let all = 0..usize::MAX;
        let parts =
            [(&moving.before, 0..cut), (&moving.after, cut..all.end), (&moving.outside, all)];
        for (side, (pieces, times)) in parts.into_iter().enumerate() {
            for piece in pieces {
                let times = times.start.max(piece.times.start)..times.end.min(piece.times.end);
                let meets =
                    |own: &Range<usize>| own.start.max(times.start) < own.end.min(times.end);
                let present = || self.rows.iter().filter(|own| meets(&own.times));
                let risky = present().filter(|own| own.predictor(piece, theta) > 0.0).count();
                effects.extend(present().map(|own| Effect {
                    slopes: own.slopes(moving, side),
                    others: own.predictor(piece, &others),
                    harmless: own.harmless(own.predictor(piece, theta), risky == 1),
                }));
            }
        }
        effects
    }
}

impl Outlier {
    /// None if it is never at risk.
    fn new(cohort: &Cohort, row: usize) -> Option<Self> {
        let (order, values) = (&cohort.order, cohort.row(row).to_vec());
        let stratum = &order.strata[order.strata.partition_point(|s| s.rows.end <= row)];
        let groups = &order.groups[stratum.groups.start..order.gone_at(stratum, row)];
        let own = &groups[groups.partition_point(|group| group.end as usize <= row)..];
        let distances = values.iter().zip(cohort.spreads()).map(|(x, s)| x.abs() / s.typical);
        Some(Self {
            times: own.last()?.time as usize..own.first()?.time as usize + 1,
            // Its information is its share of the risk × its distance squared.
            limit: LARGEST_LOG_TOTAL + 2.0 * distances.fold(1.0, f64::max).ln(),
            values,
        })
    }

    fn predictor(&self, piece: &Piece, theta: &[f64]) -> f64 {
        dot(&self.values, &piece.coefficients(theta))
    }

    /// `side` is 0 before the cut, 1 after it, and 2 beyond its neighbours.
    fn slopes(&self, moving: &MovingCut, side: usize) -> Vec<f64> {
        let own = &self.values[moving.columns.clone()];
        (0..2).flat_map(|at| own.iter().map(move |&x| if at == side { x } else { 0.0 })).collect()
    }

    /// Outliers of high risk compete with each other, unless one is `alone`.
    fn harmless(&self, log_risk: f64, alone: bool) -> Range<f64> {
        if log_risk < -self.limit {
            f64::NEG_INFINITY..-self.limit - log_risk
        } else if log_risk > self.limit && alone {
            self.limit - log_risk..f64::INFINITY
        } else {
            0.0..0.0
        }
    }
}

/// The rows that are far out in a standardized column, and its reach without them.
fn trim(mut values: Vec<f64>, spread: &Spread) -> Option<(Vec<usize>, f64)> {
    let mut farthest: Vec<(usize, f64)> = Vec::new();
    for (row, &value) in values.iter().enumerate() {
        if farthest.get(MOST_OUTLIERS).is_none_or(|last| value.abs() > last.1.abs()) {
            farthest
                .insert(farthest.partition_point(|far| far.1.abs() >= value.abs()), (row, value));
            farthest.truncate(MOST_OUTLIERS + 1);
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
