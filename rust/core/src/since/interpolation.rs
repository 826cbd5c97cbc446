//! Estimates between the nodes of a scan on the second clock.
//!
//! As the cut passes an event, the log-likelihood jumps by the event's weight × the change in β.
//! What is left is the slow work of people at risk crossing the cut. That goes one way only, so it
//! lies between its values at the two nodes. Where many cross it is also near to linear in time,
//! and how near is measured by leaving out each node in turn.

use super::SecondClock;
use crate::fit::likelihood::Likelihood;
use crate::layout::MovingCut;
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::scan::estimate::Estimate;
use crate::scan::fits::CandidateFit;
use crate::scan::table::Table;

/// A gap between two nodes is as rough as the roughest of this many nodes to each side of it.
const NEIGHBOURS: usize = 4;
/// The largest of eight normal errors is below half their deviation once in 2,000 times, and is
/// usually 1.7 times it. So this allows at least two deviations, and usually seven.
const ALLOWANCE: f64 = 4.0;
/// A gap has about as many crossings as its events × the cohort's rows. With fewer than this, one
/// small risk set can make a step that no neighbouring gap foretells.
const MANY_CROSSINGS: f64 = 1e4;
/// A candidate has this `fit_error` for each standard error by which its nodes' βs differ. Averaged
/// intervals were then within 0.03 standard errors of those from every candidate.
const PER_ERROR_APART: f64 = 2.0;

/// What interpolation needs of a node.
#[derive(Clone, Copy)]
struct Node {
    cut: usize,
    estimate: Estimate,
    /// The β before the cut less that after it, and at most the variance of that.
    change: f64,
    variance: f64,
}

impl Node {
    fn new(moving: &MovingCut, cut: usize, estimate: Estimate, fit: CandidateFit) -> Self {
        let [before, after] = moving.first_coefficients(fit.theta);
        let errors = moving.first_coefficients(fit.variance).map(f64::sqrt);
        Self { cut, estimate, change: before - after, variance: (errors[0] + errors[1]).powi(2) }
    }
}

/// The candidates between two nodes.
#[derive(Clone, Copy)]
struct Gap<'a> {
    clock: &'a SecondClock,
    first: Node,
    last: Node,
}

impl Gap<'_> {
    /// One more than it has, so that no gap is taken to be smooth for want of events.
    fn events(self) -> f64 {
        let before = &self.clock.events_before;
        f64::from(before[self.last.cut] - before[self.first.cut] + 1)
    }

    /// The share of its time that lies before `cut`.
    #[inline(always)]
    fn share(self, cut: usize) -> f64 {
        let passed = |cut: usize| self.clock.limits[cut] - self.clock.limits[self.first.cut];
        passed(cut) / passed(self.last.cut)
    }

    /// That of a Brownian bridge with a step for each event, this `share` of the way in.
    #[inline(always)]
    fn deviation(self, share: f64) -> f64 {
        (share * (1.0 - share) * self.events()).sqrt()
    }

    /// The value at `cut`, and its error without the nodes' own. The crossings are taken as linear,
    /// which they are to within their whole size, or `roughness` × the deviation.
    #[inline(always)]
    fn at(self, cut: usize, roughness: f64) -> (f64, f64) {
        let Self { clock, first, last } = self;
        let weights = &clock.weights_before;
        let [weight, whole] = [cut, last.cut].map(|cut| weights[cut] - weights[first.cut]);
        let (share, rise) = (self.share(cut), last.estimate.value - first.estimate.value);
        let change = first.change + share * (last.change - first.change);
        let (crossings, surplus) = (rise - change * whole, weight - share * whole);
        let error =
            (roughness * self.deviation(share)).min(crossings.abs() * share.max(1.0 - share));
        // The βs gain by following the events that a straight line does not expect.
        let gain = first.variance.max(last.variance) * surplus * surplus / 2.0;
        (first.estimate.value + change * weight + share * crossings, error + gain)
    }
}

/// Estimates every candidate between the ascending `nodes`, each of which has a fit in `table`.
pub fn interpolate(
    clock: &SecondClock,
    moving: &MovingCut,
    nodes: &[usize],
    table: &mut Table,
    control: &Control,
) -> Result<()> {
    let node = |&cut: &usize| Some(Node::new(moving, cut, table.estimate(cut), table.fit(cut)?));
    let nodes: Vec<Node> = nodes.iter().filter_map(node).collect();
    // A node without a bound leaves its neighbours none, and tells nothing of the others.
    let miss = |three: &[Node]| {
        let (gap, node) = (Gap { clock, first: three[0], last: three[2] }, three[1]);
        let share = gap.share(node.cut);
        let miss = (gap.at(node.cut, 0.0).0 - node.estimate.value).abs() / gap.deviation(share);
        three.iter().all(|node| node.estimate.error.is_finite()).then_some(miss)
    };
    let misses: Vec<Option<f64>> = nodes.windows(3).map(miss).collect();
    let gap = |(k, pair): (usize, &[Node])| {
        let gap = Gap { clock, first: pair[0], last: pair[1] };
        let around = &misses[k.saturating_sub(NEIGHBOURS)..misses.len().min(k + NEIGHBOURS)];
        let smooth = gap.events() * clock.data.cohort.rows() as f64 >= MANY_CROSSINGS;
        let roughest = around.iter().flatten().copied().reduce(f64::max).filter(|_| smooth);
        let [first, last] = [table.fit(pair[0].cut)?, table.fit(pair[1].cut)?];
        let apart = first.apart(last, moving.parameters.iter().flatten().copied());
        let fit_error = f64::from(pair[0].estimate.fit_error.max(pair[1].estimate.fit_error));
        // Each node would lose apart²/2 with the other's βs.
        let floor = f64::from(pair[0].estimate.error.max(pair[1].estimate.error))
            + apart * apart / 2.0
            + 2.0 * clock.resolution(pair[0].estimate.value);
        let roughness = ALLOWANCE * roughest.unwrap_or(f64::INFINITY);
        Some((gap, roughness, floor, fit_error + PER_ERROR_APART * apart))
    };
    let apart = nodes.windows(2).enumerate().filter(|(_, pair)| pair[0].cut + 1 < pair[1].cut);
    let gaps: Vec<_> = apart.filter_map(gap).collect();
    control.map(table.parts().collect(), |mut part| {
        for &(gap @ Gap { first, last, .. }, roughness, floor, fit_error) in &gaps {
            for cut in part.cuts.start.max(first.cut + 1)..part.cuts.end.min(last.cut) {
                let (value, error) = gap.at(cut, roughness);
                part.record(cut, Estimate::new(value, error + floor, fit_error), Default::default);
            }
        }
        Ok(())
    })?;
    Ok(())
}
