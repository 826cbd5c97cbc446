//! Rows split wherever they pass from one period to the next, as a user of R would split them.
//!
//! That makes an ordinary Cox model with a column for each parameter. It costs several times the
//! memory, so it serves only the sandwich, the baseline hazard, changes in the constant terms, and
//! risks too extreme for the sweep of the second clock.

use super::SecondClock;
use crate::cohort::{Cohort, Column, Input};
use crate::layout::{Block, Layout};
use crate::runtime::control::Control;
use crate::runtime::error::Result;

/// A part of one row, which is at risk at the event times from `start` up to `stop`.
struct Part {
    row: usize,
    /// 0 for unexposed time, and k + 1 for piece k of the layout.
    period: usize,
    start: usize,
    stop: usize,
    event: bool,
}

impl SecondClock {
    /// The split rows, and their layout, whose parameters are those of `layout`. A first column
    /// has no effect, since a model may have no parameter at all. Each row is a cluster, unless it
    /// lies in one.
    pub fn split(&self, layout: &Layout, control: &Control) -> Result<(Cohort, Layout)> {
        let (source, limits) = (&self.data.cohort, self.limits_of(layout)?);
        let (rows, times, mut parts) = (source.export(), &source.times, Vec::new());
        let passed = |time: f64| times.partition_point(|&other| other <= time);
        for (row, exposure) in self.data.exposure().into_iter().enumerate() {
            let (exit, count) = (passed(rows.duration[row]), parts.len());
            let mut start = rows.entry.as_ref().map_or(0, |entry| passed(entry[row]));
            let stops = limits
                .iter()
                .map(|limit| times[..exit].partition_point(|time| time - exposure <= *limit));
            for (period, stop) in stops.chain([exit]).enumerate() {
                // A row that is never at risk stays too, so that no stratum is lost.
                if start < stop || (period == limits.len() && parts.len() == count) {
                    parts.push(Part {
                        row,
                        period,
                        start,
                        stop,
                        event: rows.event[row] && stop == exit,
                    });
                    start = stop;
                }
            }
        }
        control.check()?;
        let n = layout.dimension();
        let column = |parameter: usize| {
            let own = layout.column_of(parameter);
            // The exposure's columns are the parameter's share in each period's coefficient.
            let unit: Vec<f64> = (0..n).map(|other| f64::from(other == parameter)).collect();
            let shares = layout.pieces().iter().map(|piece| piece.coefficients(&unit)[0]);
            let shares: Vec<f64> = [0.0].into_iter().chain(shares).collect();
            let value = |part: &Part| {
                if own == 0 { shares[part.period] } else { source.value(part.row, own) }
            };
            Column::Numbers(parts.iter().map(value).collect())
        };
        let zeros = Column::Numbers(vec![0.0; parts.len()].into());
        let own_columns = [0].into_iter().chain((0..n).map(|i| layout.column_of(i)));
        let time = |passed: usize, never: f64| passed.checked_sub(1).map_or(never, |at| times[at]);
        let cluster =
            |part: &Part| rows.clusters.as_ref().map_or(part.row as u32, |own| own[part.row]);
        let weights = rows.weights.as_ref().map(|weights| each(&parts, |part| weights[part.row]));
        let input = Input {
            duration: &each(&parts, |part| time(part.stop, -1.0)),
            event: &each(&parts, |part| part.event),
            entry: Some(&each(&parts, |part| time(part.start, -2.0))),
            strata: Some(&each(&parts, |part| rows.strata[part.row])),
            weights: weights.as_deref(),
            clusters: Some(&each(&parts, cluster)),
            columns: &[zeros].into_iter().chain((0..n).map(column)).collect::<Vec<_>>(),
            spreads: Some(&own_columns.map(|j| self.data.spreads[j]).collect::<Vec<_>>()),
            varying: 1,
            efron: source.efron,
            timefix: false,
        };
        let block = |columns, basis| Block { columns, cuts: Vec::new(), basis: vec![basis] };
        let blocks = vec![block(0..1, Vec::new()), block(1..n + 1, vec![1.0])];
        Ok((Cohort::new(input, control)?, Layout::new(blocks, times.len())?))
    }
}

fn each<T>(parts: &[Part], value: impl Fn(&Part) -> T) -> Vec<T> {
    parts.iter().map(value).collect()
}
