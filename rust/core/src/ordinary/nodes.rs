//! Nodes: the candidates at which an anchor solves for every parameter.

use std::iter::successors;
use std::ops::Range;

use super::outliers::Effect;
use super::roughness::Ridges;
use crate::cohort::Cohort;
use crate::kernels::linear::dot;
use crate::scan::fits::CandidateFit;
use crate::scan::wanted::Wanted;
use crate::sums::Sums;

/// With fewer nodes, the anchors that they make necessary cost more than is saved. More than the
/// most no longer tighten the bounds.
const FEWEST_NODES: usize = 24;
const MOST_NODES: usize = 512;
/// About a millisecond.
const LEAST_BUDGET: usize = 2_000_000;
/// Near a neighbour, a segment's length grows by this over the number of nodes from each to the
/// next: by an eighth with the most nodes. That adds about a tenth to their number.
const GRADING: f64 = 64.0;
/// Each node holds a matrix of all columns for each side. So many cells take about 100 MB.
const MOST_CELLS: usize = 6_000_000;

/// The result of the step at a node.
#[derive(Default)]
pub struct Node {
    pub cut: usize,
    pub theta: Vec<f64>,
    pub variance: Vec<f64>,
    pub stretch: f64,
    pub value: f64,
    pub gain: f64,
    /// The stretch that comes from all parameters but the two neighbouring βs.
    pub other_stretch: f64,
    /// For the parameters of other columns, their information up to the cut.
    pub passed_information: Vec<f64>,
    /// The score at the anchor of all parameters but the two neighbouring βs, which have 0.
    pub other_score: Vec<f64>,
    pub ridges: Option<Ridges>,
    /// The step, and the inverse information, of the two neighbouring βs. A node that is too far
    /// from the anchor to bound anything has no inverse.
    pub step: Vec<f64>,
    pub inverse: Vec<f64>,
    /// For each of those βs, the reach with which it counts in a sum of squares.
    pub reaches: Vec<f64>,
    /// If one side is short: which, and how far its log-likelihood lies below 0.
    pub short_side: Option<(usize, f64)>,
    pub outliers: Vec<Effect>,
}

impl Node {
    pub fn fit(&self) -> CandidateFit<'_> {
        CandidateFit { theta: &self.theta, variance: &self.variance, stretch: self.stretch }
    }

    /// Corrects the β on one `side` for the change of curvature along its step δ: the information
    /// I changes by the share c = δ I′/I, so β moves by −δc/2 and its variance is divided by 1 + c.
    ///
    /// I′ is known only for the column as it is, not once others are adjusted for, so c is also
    /// multiplied by 1/(I × variance), the share that adjusting leaves. No bound relies on this.
    pub fn allow_for_skew<'a>(
        &mut self,
        parameter: Option<usize>,
        side: usize,
        sums: impl Iterator<Item = Sums<'a>>,
    ) {
        let Some(parameter) = parameter else { return };
        let (information, slope) =
            sums.fold((0.0, 0.0), |(a, b), sums| (a + sums.information(0, 0), b + sums.skew()));
        let step = self.step[side];
        let own_share = (information * self.variance[parameter]).recip();
        let change = own_share * step * slope / information;
        if change.abs() < 0.5 {
            self.theta[parameter] -= step * change / 2.0;
            self.variance[parameter] /= 1.0 + change;
        }
    }

    /// The step of a candidate that differs from this node by `change` alone: adds `share` of it
    /// to `step`, and returns the value reached and the gain.
    #[inline(always)]
    pub fn borrow_for(&self, change: &[f64], share: f64, step: &mut [f64]) -> (f64, f64) {
        let (score, mut more) = (&change[1..], 0.0);
        let (n, inverse) = (score.len(), &self.inverse[..score.len().pow(2)]);
        for i in 0..n {
            let further = dot(&inverse[i * n..][..n], score);
            more += score[i] * (self.step[i] + further / 2.0);
            step[i] += share * (self.step[i] + further);
        }
        (self.value + change[0] + more, self.gain + more)
    }
}

/// The nodes that an anchor can afford among so many `candidates`.
///
/// They may cost an eighth as much as its sweep, or `LEAST_BUDGET`. Costs are in processor cycles.
pub fn affordable(cohort: &Cohort, candidates: usize, dimension: usize) -> usize {
    let (width, n) = (cohort.width(), dimension);
    let sweep = cohort.rows() * (100 + cohort.design.terms() * width / 2);
    let node = n * n * (n / 10 + 12);
    let useful = if candidates <= 128 { 128 } else { (candidates / 16).clamp(64, MOST_NODES) };
    ((sweep / 8).max(LEAST_BUDGET) / node)
        .min(MOST_CELLS / (width * width))
        .clamp(FEWEST_NODES, useful)
}

/// About `most` of the wanted cuts, and the `kinks` among those. The open cuts come first. `ends`
/// are the moving cut's neighbours.
pub fn choose(
    wanted: &Wanted,
    most: usize,
    ends: &Range<usize>,
    kinks: impl Iterator<Item = usize>,
) -> Vec<usize> {
    let (all, open) = (wanted.all(), wanted.open);
    if all.len() <= most {
        return all.iter().map(|&cut| cut as usize).collect();
    }
    let own = if all.len() < 2 * open.len() { 0 } else { open.len().min(most * 3 / 4) };
    let mut nodes = sample(all, wanted.focus, most - own);
    if own > 0 {
        nodes.extend(sample(open, wanted.focus, own));
    }
    let within = all[0] as usize..all[all.len() - 1] as usize;
    // Next to a neighbour a segment is short, and even spacing would let its information grow many
    // times over between two nodes.
    let (spacing, growth) = (within.len() / most, 1.0 + GRADING / most as f64);
    let further = |length: &f64| Some(length * growth + 1.0);
    let lengths = |least: usize| {
        let graded = successors(Some(least as f64), further);
        graded.take_while(|length| length * (growth - 1.0) < spacing as f64).map(|l| l as usize)
    };
    let early = lengths(within.start - ends.start).map(|length| ends.start + length);
    let late = lengths(ends.end - within.end).map(|length| ends.end.saturating_sub(length));
    let graded = early.chain(late).filter(|cut| within.contains(cut));
    nodes.extend(graded.map(|cut| all[all.partition_point(|&c| (c as usize) < cut)] as usize));
    nodes.extend(kinks.filter(|kink| within.contains(kink)));
    nodes.sort_unstable();
    nodes.dedup();
    nodes
}

/// All of `cuts` if they are few; else their ends, an even spread, and those nearest to `focus`.
fn sample(cuts: &[u32], focus: usize, most: usize) -> Vec<usize> {
    if cuts.len() <= most {
        return cuts.iter().map(|&cut| cut as usize).collect();
    }
    let (at, radius, even) =
        (cuts.partition_point(|&cut| (cut as usize) < focus), most.div_ceil(8), most * 3 / 4);
    let near = at.saturating_sub(radius)..cuts.len().min(at + radius);
    let spread = (0..=even).map(|k| k * (cuts.len() - 1) / even);
    near.chain(spread).map(|at| cuts[at] as usize).collect()
}
