//! Estimates between the nodes of a scan on the second clock.
//!
//! As the cut passes an event, the log-likelihood jumps by the event's weight × the change in β.
//! What is left is the slow work of people at risk crossing the cut, which is near to linear in
//! time. How near is measured by leaving out each node in turn.

use super::SecondClock;
use super::stepper::LARGEST_START;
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

/// What interpolation needs of a node.
#[derive(Clone, Copy)]
struct Node {
    cut: usize,
    estimate: Estimate,
    /// The β before the cut less that after it, and at most the variance of that.
    change: f64,
    variance: f64,
}

/// A value between two nodes.
struct Between {
    value: f64,
    /// The deviation of a Brownian bridge there, in events.
    deviation: f64,
    /// At most what the βs gain by following the events that the chord does not expect.
    gain: f64,
}

impl Node {
    fn new(moving: &MovingCut, cut: usize, estimate: Estimate, fit: CandidateFit) -> Self {
        let [before, after] = moving.first_coefficients(fit.theta);
        let errors = moving.first_coefficients(fit.variance).map(f64::sqrt);
        let change = (before - after).clamp(-LARGEST_START, LARGEST_START);
        Self { cut, estimate, change, variance: (errors[0] + errors[1]).powi(2) }
    }

    #[inline(always)]
    fn between(self, last: Self, cut: usize, clock: &SecondClock) -> Between {
        let passed = |sums: &[f64], cut: usize| sums[cut] - sums[self.cut];
        let (limits, weights) = (&clock.limits, &clock.weights_before);
        let share = passed(limits, cut) / passed(limits, last.cut);
        let surplus = passed(weights, cut) - share * passed(weights, last.cut);
        let chord = self.estimate.value + share * (last.estimate.value - self.estimate.value);
        // One event more, so that the deviation is not 0 in a gap that has none.
        let events = clock.events_before[last.cut] - clock.events_before[self.cut] + 1;
        Between {
            value: chord + surplus * (self.change + share * (last.change - self.change)),
            deviation: (share * (1.0 - share) * f64::from(events)).sqrt(),
            gain: self.variance.max(last.variance) * surplus * surplus / 2.0,
        }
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
        let left_out = three[0].between(three[2], three[1].cut, clock);
        let bounded = three.iter().all(|node| node.estimate.error.is_finite());
        bounded.then(|| (left_out.value - three[1].estimate.value).abs() / left_out.deviation)
    };
    let misses: Vec<Option<f64>> = nodes.windows(3).map(miss).collect();
    let gap = |(k, pair): (usize, &[Node])| {
        let (first, last) = (pair[0], pair[1]);
        let around = &misses[k.saturating_sub(NEIGHBOURS)..misses.len().min(k + NEIGHBOURS)];
        let roughness = ALLOWANCE * around.iter().flatten().copied().reduce(f64::max)?;
        let apart = table
            .fit(first.cut)?
            .apart(table.fit(last.cut)?, moving.parameters.iter().flatten().copied());
        let fit_error = f64::from(first.estimate.fit_error.max(last.estimate.fit_error)) + apart;
        (first.cut + 1 < last.cut).then_some((first, last, roughness, fit_error))
    };
    let gaps: Vec<_> = nodes.windows(2).enumerate().filter_map(gap).collect();
    control.map(table.parts().collect(), |mut part| {
        for &(first, last, roughness, fit_error) in &gaps {
            let floor = f64::from(first.estimate.error.max(last.estimate.error))
                + 2.0 * clock.resolution(first.estimate.value);
            for cut in part.cuts.start.max(first.cut + 1)..part.cuts.end.min(last.cut) {
                let Between { value, deviation, gain } = first.between(last, cut, clock);
                let error = floor + roughness * deviation + gain;
                part.record(cut, Estimate::new(value, error, fit_error), Default::default);
            }
        }
        Ok(())
    })?;
    Ok(())
}
