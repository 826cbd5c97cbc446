//! The few rows, if any, whose varying terms lie far from all others.

use std::ops::Range;

use super::Cohort;
use super::spread::Spread;
use crate::likelihood::Likelihood;

/// Each outlier costs two exponentials for each candidate of a scan. More than this many are a
/// heavy tail, which `reach` allows for.
const MOST_OUTLIERS: usize = 8;
/// A normal law's reach is 6.4 typical distances. Below twice that there is nothing to look for.
const ORDINARY_REACH: f64 = 13.0;
/// Rows are outliers if a column's reach shrinks by this factor without them.
const SHRINKAGE: f64 = 3.0;

pub struct Outlier {
    pub row: usize,
    /// The groups at which it is at risk.
    pub groups: Range<usize>,
    /// Of any row in the cohort.
    least_weight: f64,
}

#[derive(Default)]
pub struct Outliers {
    pub rows: Vec<Outlier>,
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
    pub fn events_met(&self, cohort: &Cohort, times: &Range<usize>) -> f64 {
        let groups = &cohort.order.groups[self.groups.clone()];
        let from = |time: usize| groups.partition_point(|group| group.time as usize >= time);
        (from(times.start) - from(times.end)) as f64 * self.least_weight
    }

    /// The cuts just before and just after the event times at which it is at risk.
    pub fn bounds(&self, cohort: &Cohort) -> Option<[usize; 2]> {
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
