//! One anchor: a Newton step for many candidate cuts from one coefficient vector.
//!
//! Two sweeps, one with each neighbouring segment's β, give every candidate its log-likelihood and
//! the score of those two βs. The rest of the score and the information are summed only up to a few
//! hundred *nodes*. A candidate between two nodes borrows them from each node in turn, and blends.

use std::ops::Range;

use super::nodes::Node;
use super::outliers::{Effect, Outliers};
use super::sides::Sides;
use crate::cohort::Cohort;
use crate::fit::likelihood::Likelihood;
use crate::fit::system::{System, excess};
use crate::kernels::linear::Factor;
use crate::layout::{Layout, MovingCut};
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::scan::NEGLIGIBLE;
use crate::scan::estimate::Estimate;
use crate::sums::Sums;

/// Up to this many parameters, all nodes together take under a millisecond. Beyond it they are
/// shared out in so many tasks.
const FEW_PARAMETERS: usize = 8;
const NODE_TASKS: usize = 8;
/// No bound holds from a stretch of 1. From this one, none will between the node and its
/// neighbours, and a large inverse is not worth taking.
const HOPELESS: f64 = 1.2;
/// A side is short if it has at most one in so many of all events.
const SHORT_SHARE: u32 = 64;
/// A candidate between two nodes has this `fit_error` for each standard error that they are apart.
/// The usual goal then allows 1.6, at which two normal laws still blend into one hump.
const PER_ERROR_APART: f64 = 0.2;

pub struct Anchor<'a> {
    pub cohort: &'a Cohort,
    pub layout: &'a Layout,
    pub moving: &'a MovingCut,
    pub outliers: &'a Outliers,
    pub theta: &'a [f64],
    /// Ascending. Candidates between them can be estimated only if `sides` has their detail.
    pub nodes: &'a [usize],
    /// The sums of the pieces that the cut cannot reach.
    pub outside: &'a System,
    pub sides: Sides,
}

/// Receives a candidate's cut, its estimate and its step in the two βs.
pub trait Listener: FnMut(usize, Estimate, &[f64]) {}
impl<F: FnMut(usize, Estimate, &[f64])> Listener for F {}

/// Two neighbouring nodes, and the cuts that are wanted strictly between them.
struct Gap<'a> {
    first: &'a Node,
    last: &'a Node,
    cuts: &'a [u32],
    /// How far the other columns' score may stray from its chord between the nodes, as the root of
    /// a log-likelihood.
    roughness: f64,
}

impl Anchor<'_> {
    /// Takes the step at every node.
    pub fn solve_nodes(&self, control: &Control) -> Result<Vec<Node>> {
        let (n, count) = (self.layout.dimension(), self.nodes.len());
        let each = if n > FEW_PARAMETERS { count.div_ceil(NODE_TASKS) } else { count };
        let solved = control.map((0..count).step_by(each).collect(), |first| {
            let (mut system, mut factor) = (System::new(n), Factor::new(n));
            let solve = |k: usize| {
                if n > FEW_PARAMETERS {
                    control.check()?;
                }
                Ok(self.solve(k, &mut system, &mut factor))
            };
            (first..count.min(first + each)).map(solve).collect::<Result<Vec<Node>>>()
        })?;
        Ok(solved.into_iter().flatten().collect())
    }

    /// Estimates those of the ascending `wanted` cuts that lie between the solved `nodes`.
    pub fn estimate(&self, nodes: &[Node], mut wanted: &[u32], mut listener: impl Listener) {
        let Some(&start) = wanted.first() else { return };
        let skipped = nodes.partition_point(|node| node.cut <= start as usize).saturating_sub(1);
        for (k, pair) in nodes.windows(2).enumerate().skip(skipped) {
            let (first, last, cuts);
            (first, last) = (&pair[0], &pair[1]);
            wanted = wanted.strip_prefix(&[first.cut as u32]).unwrap_or(wanted);
            (cuts, wanted) = wanted.split_at(wanted.partition_point(|&c| (c as usize) < last.cut));
            if cuts.is_empty() || first.inverse.is_empty() || last.inverse.is_empty() {
                continue;
            }
            let gap = Gap { first, last, cuts, roughness: self.roughness(nodes, k) };
            // One column is the common case, and runs several times faster if the compiler knows
            // it.
            match self.moving.columns.len() {
                1 => self.between(1, gap, &mut [0.0; 11], &mut listener),
                q => self.between(q, gap, &mut vec![0.0; 3 + 8 * q], &mut listener),
            }
        }
    }

    fn solve(&self, k: usize, system: &mut System, factor: &mut Factor) -> Node {
        let (n, spreads) = (self.layout.dimension(), self.cohort.spreads());
        let (moving, columns) = (&self.moving.parameters, &self.moving.columns);
        let mut node = Node { cut: self.nodes[k], ..Node::default() };
        system.reset(self.outside);
        node.passed_information = vec![0.0; n];
        for (piece, sums) in self.sides.before(self.moving, k) {
            system.add(spreads, piece, sums);
            for link in piece.links.iter().filter(|link| !columns.contains(&link.column)) {
                let information = sums.information(link.column, link.column);
                node.passed_information[link.parameter] += link.weight.powi(2) * information;
            }
        }
        self.sides.after(self.moving, k).for_each(|(piece, sums)| system.add(spreads, piece, sums));
        node.theta = vec![0.0; n];
        node.gain = system.solve(factor, &mut node.theta);
        node.value = system.log_likelihood + node.gain;
        node.step = moving.iter().map(|own| own.map_or(0.0, |i| node.theta[i])).collect();
        node.other_score = system.score.clone();
        moving.iter().flatten().for_each(|&i| node.other_score[i] = 0.0);
        node.reaches = self.joint_reaches(system);
        node.stretch = self.stretch(&node.step, &node.reaches);
        let gains = node.gain > 1.0 + self.cohort.resolution(node.value);
        if columns.len() > 1 && n > FEW_PARAMETERS && node.stretch > HOPELESS && gains {
            node.variance = vec![f64::NAN; n];
        } else {
            factor.invert();
            (node.variance, node.ridges) = self.variances(k, system, factor);
            node.inverse = factor.inverse_among(moving);
        }
        node.other_stretch = self.other_stretch(&node);
        node.outliers = self.outliers.effects(self.moving, node.cut, self.theta, &node.theta);
        node.stretch += node.other_stretch + Effect::stretch(&node.outliers, &node.step);
        node.short_side = self.short_side(k);
        node.theta.iter_mut().zip(self.theta).for_each(|(step, theta)| *step += theta);
        if *columns == (0..1) {
            // The sweep sums the third moment of the first column alone.
            node.allow_for_skew(moving[0], 0, self.sides.before(self.moving, k).map(|s| s.1));
            node.allow_for_skew(moving[1], 1, self.sides.after(self.moving, k).map(|s| s.1));
        }
        node
    }

    fn short_side(&self, k: usize) -> Option<(usize, f64)> {
        let (cut, times, events) = (self.nodes[k], &self.moving.times, &self.cohort.events_before);
        let most = events[events.len() - 1] / SHORT_SHARE;
        let fall = |(_, sums): (_, Sums)| -sums.log_likelihood();
        if self.cohort.weights.is_some() {
            None
        } else if events[cut] - events[times.start] <= most {
            Some((0, self.sides.before(self.moving, k).map(fall).sum()))
        } else if events[times.end] - events[cut] <= most {
            Some((1, self.sides.after(self.moving, k).map(fall).sum()))
        } else {
            None
        }
    }

    /// A bound on the error that holds however long the step is on a short `side`: without weights
    /// no event's term is above 0, so that side cannot rise by more than its `fall`. The rest are
    /// allowed twice the gain, since leaving out a few events moves their maximum a little.
    #[cold]
    fn crude_error(&self, node: &Node, (side, fall): (usize, f64), step: &[f64], gain: f64) -> f64 {
        let (mut rest, q) = (step.to_vec(), step.len() / 2);
        rest[side * q..][..q].fill(0.0);
        let outliers = Effect::stretch(&node.outliers, &rest);
        let stretch = node.other_stretch + self.stretch(&rest, &node.reaches) + outliers;
        fall + 2.0 * gain * (1.0 + excess(stretch))
    }

    /// The stretch from all parameters but the two βs, while `node.theta` holds the step.
    ///
    /// A coefficient that is infinite, such as that of a level without events, keeps taking long
    /// steps. Once they gain nothing its rows have no risk left, and it is left out.
    fn other_stretch(&self, node: &Node) -> f64 {
        let least_gain = NEGLIGIBLE * self.cohort.resolution(node.value) / node.theta.len() as f64;
        let variance = |i| node.ridges.as_ref().map_or(node.variance[i], |own| own.variance(i));
        let gains = |&i: &usize| {
            node.inverse.is_empty() || node.theta[i].powi(2) > least_gain * variance(i)
        };
        let reach = |i: usize| self.outliers.reaches[self.layout.column_of(i)];
        let others = (0..node.theta.len()).filter(|&i| !self.moving.parameters.contains(&Some(i)));
        others.filter(gains).map(|i| (node.theta[i] * reach(i)).powi(2)).sum::<f64>().sqrt()
    }

    /// The reaches of columns add up if the columns are fully correlated, and in squares if they
    /// are not. In between, Σ aᵢaⱼ|ρᵢⱼ| is at most Σ aᵢ² Σⱼ|ρᵢⱼ|, which gives each its factor.
    fn joint_reaches(&self, system: &System) -> Vec<f64> {
        let (n, columns) = (self.layout.dimension(), &self.moving.columns);
        let mut joint = Vec::new();
        for side in self.moving.parameters.chunks(columns.len()).filter(|side| side.len() > 1) {
            let cell = |i: usize, j: usize| system.information[i.max(j) * n + i.min(j)].abs();
            let units: Vec<f64> =
                side.iter().flatten().map(|&i| cell(i, i).sqrt().recip()).collect();
            for (a, reach) in self.outliers.reaches[columns.clone()].iter().enumerate() {
                let correlations = |i: usize| {
                    let others = side.iter().flatten().zip(&units);
                    others.map(|(&j, unit)| (cell(i, j) * unit * units[a]).min(1.0)).sum()
                };
                joint.push(reach * side[a].map_or(0.0, correlations).sqrt());
            }
        }
        joint
    }

    /// The most by which a step in the two βs changes the difference of two log risks, outliers
    /// apart. `joint` is from [`Anchor::joint_reaches`].
    #[inline(always)]
    fn stretch(&self, step: &[f64], joint: &[f64]) -> f64 {
        let q = step.len() / 2;
        let reaches = &self.outliers.reaches[self.moving.columns.start..][..q];
        let side = |at: usize| -> f64 {
            let step = &step[at..at + q];
            let sum: f64 = step.iter().zip(reaches).map(|(s, reach)| s.abs() * reach).sum();
            if q == 1 {
                return sum;
            }
            let squares = step.iter().zip(&joint[at..]).map(|(s, reach)| (s * reach).powi(2));
            sum.min(squares.sum::<f64>().sqrt())
        };
        side(0).max(side(q))
    }

    pub fn at_node(&self, node: &Node) -> Estimate {
        let resolution = self.cohort.resolution(node.value);
        // At an infinite coefficient the stretch stays large, and only the gain vanishes.
        let negligible = node.gain < NEGLIGIBLE * resolution;
        let error = match (node.gain * excess(node.stretch), node.short_side) {
            (f64::INFINITY, Some(short)) => self.crude_error(node, short, &node.step, node.gain),
            (error, _) => error,
        };
        let error = if negligible || error < resolution { 0.0 } else { error };
        let fit_error = if node.inverse.is_empty() { f64::INFINITY } else { node.stretch };
        Estimate::new(node.value, error, if negligible { 0.0 } else { fit_error })
    }

    /// Estimates the cuts in a gap, for `q` moving columns.
    #[inline(always)]
    fn between(&self, q: usize, gap: Gap, scratch: &mut [f64], listener: &mut impl Listener) {
        let Gap { first, last, cuts, roughness } = gap;
        let (whole, scratch) = scratch.split_at_mut(1 + 2 * q);
        let (moved, scratch) = scratch.split_at_mut(1 + 2 * q);
        let (beyond, step) = scratch.split_at_mut(1 + 2 * q);
        self.advance(whole, first.cut..last.cut);
        let moving = || self.moving.parameters.iter().flatten().copied();
        let apart = PER_ERROR_APART * first.fit().apart(last.fit(), moving());
        let ratios = moving().map(|i| first.variance[i] / last.variance[i]);
        let drift = ratios.fold(0.0, |drift, ratio| (ratio.max(ratio.recip()) - 1.0).max(drift));
        let events = |cut: usize| f64::from(self.cohort.events_before[cut]);
        let per_event = (events(last.cut) - events(first.cut)).recip();
        let floor = 2.0 * self.cohort.resolution(first.value);
        let other_stretch = first.other_stretch.max(last.other_stretch);
        let reaches: Vec<f64> =
            first.reaches.iter().zip(&last.reaches).map(|(a, b)| a.max(*b)).collect();
        let mut reached = first.cut;
        for cut in cuts.iter().map(|&cut| cut as usize) {
            self.advance(moved, reached..cut);
            reached = cut;
            (0..=2 * q).for_each(|j| beyond[j] = moved[j] - whole[j]);
            let share = (events(cut) - events(first.cut)) * per_event;
            step.fill(0.0);
            let (from_first, first_gain) = first.borrow_for(moved, 1.0 - share, step);
            let (from_last, last_gain) = last.borrow_for(beyond, share, step);
            let [early, late] = [first, last].map(|node| Effect::stretch(&node.outliers, step));
            let stretch = other_stretch + self.stretch(step, &reaches) + early.max(late);
            let gain = first_gain.max(last_gain).max(floor);
            let borrowing = (from_first - from_last).abs()
                + gain * drift
                + roughness * (roughness + 2.0 * gain.sqrt());
            let error = match (gain * excess(stretch), first.short_side, last.short_side) {
                (f64::INFINITY, Some((side, a)), Some((same, b))) if side == same => {
                    self.crude_error(first, (side, a.max(b)), step, gain)
                }
                (error, ..) => error,
            };
            let error = error + borrowing + floor;
            let value = from_first + share * (from_last - from_first);
            listener(cut, Estimate::new(value, error, stretch + apart), step);
        }
    }

    /// Adds the change in the log-likelihood and in the two βs' scores as the cut passes `times`.
    #[inline(always)]
    fn advance(&self, change: &mut [f64], times: Range<usize>) {
        let q = change.len() / 2;
        for time in times {
            let [before, after] = self.sides.detail(time, q);
            change[0] += before[0] - after[0];
            for j in 1..=q {
                change[j] += before[j];
                change[q + j] -= after[j];
            }
        }
    }
}
