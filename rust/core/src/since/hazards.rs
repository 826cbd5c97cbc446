//! The visitor that sums the likelihood, and the hazard that each row meets while at risk.

use super::periods::PeriodSums;
use super::walk::{Step, Sweep, Visitor};
use crate::kernels::lanes::Shape;
use crate::kernels::outer::Squares;
use crate::kernels::sum_tree::SumTree;
use crate::runtime::error::Result;
use crate::runtime::memory;

/// A row's hazard is a difference of cumulative hazards. It is trusted while the row's risk × the
/// largest of those stays below this many times its weight, which leaves eleven digits.
const SAFE_EXPECTATION: f64 = 1e5;

pub struct Hazards {
    pub sums: PeriodSums,
    /// The weighted squares of the risk sets' means.
    pub means: Squares,
    /// For each row from `first_row` on, Σ hazard × its period's ratio while it is at risk.
    pub of_rows: Vec<f64>,
    pub first_row: usize,
    /// For each step so far, its hazard, and the part of that which its own events are spared.
    jumps: Vec<[f64; 2]>,
    /// The stratum's hazard so far. A bunch has met its offset + its present ratio × that.
    cumulative: f64,
    offsets: Vec<f64>,
}

impl Hazards {
    pub fn new(sums: PeriodSums, sweep: &Sweep) -> Self {
        let cohort = &sweep.data.cohort;
        let [first, last] =
            [sweep.strata.start, sweep.strata.end - 1].map(|s| &cohort.order.strata[s]);
        Self {
            sums,
            means: Squares::new(cohort.width()),
            of_rows: memory::zeros(last.rows.end - first.rows.start),
            first_row: first.rows.start,
            jumps: memory::reserved(last.groups.end - first.groups.start),
            cumulative: 0.0,
            offsets: Vec::new(),
        }
    }

    /// After the sweep, sums afresh the hazard of each row whose risk magnifies its rounding error.
    pub fn mend(&mut self, sweep: &Sweep) -> Result<()> {
        let (data, cohort) = (sweep.data, &sweep.data.cohort);
        let mut later = &self.jumps[..];
        for s in sweep.strata.clone() {
            let (stratum, jumps);
            stratum = &cohort.order.strata[s];
            (jumps, later) = later.split_at(stratum.groups.len());
            let largest = self.sums.highest * jumps.iter().map(|jump| jump[0]).sum::<f64>();
            let (groups, mut tree) = (&cohort.order.groups[stratum.groups.clone()], None);
            for row in stratum.rows.clone() {
                if sweep.risks.of_rows[row] * largest < SAFE_EXPECTATION * cohort.weight(row) {
                    continue;
                }
                if row % 256 == 0 {
                    sweep.control.check()?;
                }
                let tree = tree.get_or_insert_with(|| SumTree::new(jumps.iter().map(|j| j[0])));
                let exposure = data.bunches.times(s)[data.bunches.of_rows[row] as usize];
                let last = groups.partition_point(|group| group.end as usize <= row);
                let gone = cohort.order.gone_at(stratum, row) - stratum.groups.start;
                let (mut start, mut hazard) = (last, 0.0);
                for (band, ratio) in self.sums.ratios.iter().enumerate().rev() {
                    let limit = band.checked_sub(1).map(|band| sweep.limits[band]);
                    let inside = |time: u32| {
                        limit.is_none_or(|l| cohort.times[time as usize] - exposure > l)
                    };
                    let end = groups.partition_point(|group| inside(group.time)).min(gone);
                    if start < end {
                        let own = start == last && groups[last].events().contains(&row);
                        hazard +=
                            ratio * (tree.sum(start..end) - if own { jumps[last][1] } else { 0.0 });
                        start = end;
                    }
                }
                self.of_rows[row - self.first_row] = hazard;
            }
        }
        Ok(())
    }
}

impl Visitor for Hazards {
    #[inline(always)]
    fn visit<S: Shape>(&mut self, shape: S, step: &Step) {
        let jump = self.sums.add(shape, self.sums.ratios.len(), step, [step.at_risk, step.tied]);
        let (whole, own) = self.sums.squared().split_at(shape.lanes());
        self.means.push(shape, whole.iter().copied(), jump.weights[0]);
        self.jumps.push([jump.stages.a, jump.stages.ua]);
        self.cumulative += jump.stages.a;
        if step.ties.several() {
            self.means.push(shape, own.iter().copied(), jump.weights[1]);
            for row in step.events.clone() {
                let band = step.bands[step.bunches[row] as usize] as usize;
                self.of_rows[row - self.first_row] -= self.sums.ratios[band] * jump.stages.ua;
            }
        }
    }

    fn begin(&mut self, bunches: usize) {
        self.cumulative = 0.0;
        self.offsets = memory::zeros(bunches);
    }

    #[inline(always)]
    fn moved(&mut self, row: usize, bunch: usize, band: usize, sign: f64) {
        let met = self.offsets[bunch] + self.sums.ratios[band] * self.cumulative;
        self.of_rows[row - self.first_row] -= sign * met;
    }

    #[inline(always)]
    fn crossed(&mut self, bunch: usize, band: usize) {
        let ratios = &self.sums.ratios;
        self.offsets[bunch] += (ratios[band + 1] - ratios[band]) * self.cumulative;
    }
}
