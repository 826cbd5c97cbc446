//! The anchors of one scan on the second clock.
//!
//! A sweep's time grows as candidates × event times. So each anchor takes its step at some of the
//! wanted candidates, the *nodes*, and the rest are interpolated between all nodes so far. An
//! anchor fixes only the constant terms: each node starts from βs of its own.

use std::f64::consts::PI;
use std::sync::Arc;

use super::SecondClock;
use super::candidates::{Anchor, CandidateStep};
use super::interpolation::interpolate;
use super::periods::constant_links;
use crate::fit::likelihood::Likelihood;
use crate::layout::{CutId, Layout, MovingCut};
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::scan::estimate::Estimate;
use crate::scan::fits::CandidateFit;
use crate::scan::table::Table;
use crate::scan::wanted::Wanted;
use crate::scan::{NEGLIGIBLE, Setup, Stepper};

/// With fewer nodes to an anchor, the scan's own work outweighs theirs.
const FEWEST_NODES: usize = 16;
/// Plain Newton steps converge within this many if they converge at all.
const MOST_STEPS: usize = 6;
/// A step changes no β by more than this, since a longer one can overshoot for good.
const LONGEST_STEP: f64 = 2.0;
/// A node steps again at once while its βs leave it more error than this. No usual goal accepts it.
const ROUGH: f64 = 0.05;
/// Newton's method finds no way back from a β far beyond this, so a bad start returns to it.
const LARGEST_START: f64 = 4.0;
/// Towards infinity each step is 1, and divides the gain by e. Below this gain, a β that steps so
/// is moved at once to where none is left.
const SMALL_GAIN: f64 = 0.01;
/// A node's variances are those at the start of its step, and nothing corrects them. So the step
/// counts tenfold in its `fit_error`, and the usual goal leaves them within 3%.
const VARIANCE_MARGIN: f64 = 10.0;

pub struct BandStepper {
    clock: Arc<SecondClock>,
    layout: Layout,
    cut: CutId,
    moving: MovingCut,
    /// The first so many parameters are the exposure's.
    betas: usize,
    /// Ascending. Each has a fit in the table.
    nodes: Vec<usize>,
}

impl BandStepper {
    pub fn new(clock: Arc<SecondClock>, setup: &Setup) -> Result<Self> {
        let (layout, cut) = (setup.layout.clone(), setup.cut);
        clock.limits_of(&layout)?;
        let (moving, betas) =
            (layout.moving(cut)?, layout.dimension() - constant_links(&layout).len());
        Ok(Self { clock, layout, cut, moving, betas, nodes: Vec::new() })
    }

    /// The focus, the wanted nodes nearest to it, and new nodes spread over the other wanted cuts.
    fn choose(&self, wanted: &Wanted) -> Vec<usize> {
        let most = self.clock.data.candidates_per_sweep().max(FEWEST_NODES);
        let open = wanted.open.iter().map(|&cut| cut as usize);
        let (mut old, new): (Vec<usize>, Vec<usize>) =
            open.partition(|cut| self.nodes.binary_search(cut).is_ok());
        let mut chosen = match new.len() {
            count if count <= most => new,
            _ if self.nodes.is_empty() => self.graded(&new, most),
            count => (0..most).map(|k| new[(2 * k + 1) * count / (2 * most)]).collect(),
        };
        old.sort_by_key(|cut| cut.abs_diff(wanted.focus));
        old.truncate(most);
        chosen.extend(old.into_iter().chain([wanted.focus]));
        chosen.sort_unstable();
        chosen.dedup();
        chosen
    }

    /// So many of `cuts`, spread over the events. They lie closer at the ends, where the βs change
    /// faster, as Chebyshev's points do.
    fn graded(&self, cuts: &[usize], count: usize) -> Vec<usize> {
        let events = |cut: usize| f64::from(self.clock.events_before[cut]);
        let (first, last) = (cuts[0], cuts[cuts.len() - 1]);
        let place = |k: usize| {
            let share = (1.0 - (PI * k as f64 / count as f64).cos()) / 2.0;
            let wanted = events(first) + share * (events(last) - events(first));
            cuts[cuts.partition_point(|&cut| events(cut) < wanted)]
        };
        (0..count).map(place).chain([last]).collect()
    }

    /// The βs from which `cut` starts: its own, or between those of the settled nodes around it.
    fn start(&self, table: &Table, cut: usize, theta: &[f64]) -> Vec<f64> {
        let mut start = theta.to_vec();
        let usable = |&node: &usize| {
            let fit = table.fit(node).filter(|fit| node == cut || fit.stretch < LONGEST_STEP)?;
            Some((node, &fit.theta[..self.betas]))
        };
        let (before, after) = self.nodes.split_at(self.nodes.partition_point(|&node| node < cut));
        let (early, late) = (before.iter().rev().find_map(usable), after.iter().find_map(usable));
        if let (Some((first, early)), Some((last, late))) = (early.or(late), late.or(early)) {
            let share = cut.abs_diff(first) as f64 / (last - first).max(1) as f64;
            (0..self.betas).for_each(|i| start[i] = early[i] + share * (late[i] - early[i]));
        }
        start
    }

    /// Records `step`, which was taken from `start`, and moves that on. Says whether another step
    /// with the same anchor would help.
    fn record(
        &self,
        table: &mut Table,
        cut: usize,
        step: &CandidateStep,
        start: &mut [f64],
    ) -> bool {
        let CandidateStep { own_stretch, shared_stretch, log_likelihood, gain, error, .. } = *step;
        let (resolution, stretch) =
            (self.clock.resolution(log_likelihood), own_stretch + shared_stretch);
        let estimate = if gain < NEGLIGIBLE * resolution {
            Estimate::new(log_likelihood, 0.0, step.drift)
        } else if stretch < LONGEST_STEP {
            let error = if error < resolution / 4.0 { 0.0 } else { error };
            Estimate::new(log_likelihood, error, VARIANCE_MARGIN * stretch + step.drift)
        } else {
            Estimate::UNKNOWN
        };
        let next = |i: usize| {
            let (from, length) = (start[i], step.theta[i] - start[i]);
            let own_gain = length * length / step.variances[i] / 2.0;
            if stretch >= LONGEST_STEP {
                from.clamp(-LARGEST_START, LARGEST_START) + length * LONGEST_STEP / stretch
            } else if own_gain < SMALL_GAIN && (length.abs() - 1.0).abs() < 0.1 {
                from + length * (own_gain / (NEGLIGIBLE * resolution)).ln().max(0.0) + length
            } else {
                from + length
            }
        };
        let theta = &(0..start.len()).map(next).collect::<Vec<f64>>();
        table.record(cut, estimate, CandidateFit { theta, variance: &step.variances, stretch });
        start[..self.betas].copy_from_slice(&theta[..self.betas]);
        // The anchor's error enters the bound twice, and only another anchor lowers it.
        let own_error = f64::from(estimate.error) - 2.0 * step.anchor_error;
        // An interval at an open end takes in the outermost fit whole, whatever its weight.
        let outermost = cut == table.cuts.start || cut + 1 == table.cuts.end;
        // So that one gets its variances to a tenth, and any other a step that `excess` bounds.
        let longest = if outermost { 0.1 / VARIANCE_MARGIN } else { 0.9 };
        own_stretch > shared_stretch && (own_error > ROUGH || own_stretch > longest)
    }
}

impl Stepper for BandStepper {
    fn step(
        &mut self,
        table: &mut Table,
        theta: &[f64],
        wanted: &Wanted,
        control: &Control,
    ) -> Result<()> {
        let (layout, cut, chosen) = (&self.layout, self.cut, self.choose(wanted));
        let curvature =
            &self.clock.curvature(&layout.with_cut(cut, wanted.focus)?, theta, control)?;
        let start = |&place: &usize| match place == wanted.focus {
            true => (place, theta.to_vec()),
            false => (place, self.start(table, place, theta)),
        };
        let mut due: Vec<(usize, Vec<f64>)> = chosen.iter().map(start).collect();
        for _ in 0..MOST_STEPS {
            let places = &due.iter().map(|due| due.0).collect::<Vec<usize>>();
            let starts = &due.iter().flat_map(|due| due.1.clone()).collect::<Vec<f64>>();
            let anchor = Anchor { layout, cut, places, starts, curvature, focus: wanted.focus };
            let mut steps = self.clock.steps(&anchor, control)?.into_iter();
            due.retain_mut(|(place, start)| {
                let sound = |step: &CandidateStep| step.theta.iter().all(|value| value.is_finite());
                let step = steps.next().flatten().filter(sound);
                step.is_some_and(|step| self.record(table, *place, &step, start))
            });
            if due.is_empty() {
                break;
            }
        }
        self.nodes.extend(chosen.into_iter().filter(|&place| table.fit(place).is_some()));
        self.nodes.sort_unstable();
        self.nodes.dedup();
        interpolate(&self.clock, &self.moving, &self.nodes, table, control)
    }
}
