//! The profile log-likelihood over the positions of one cut, all coefficients refitted at each.
//!
//! One refit a candidate is quadratic. Instead each anchor estimates all open candidates, with a
//! bound on the error, and anchors are added until the bounds answer the question asked.

mod anchor;
mod estimate;
mod fits;
mod goal;
mod knots;
mod mixture;
mod sides;

use std::collections::BTreeMap;
use std::ops::Range;

pub use goal::{Accuracy, Goal};
pub use mixture::Mixture;

use crate::cohort::Cohort;
use crate::control::Control;
use crate::error::{Result, ensure};
use crate::layout::{CutId, Layout, MovingCut};
use crate::likelihood::Likelihood;
use crate::memory;
use crate::newton::{Options, maximize};
use crate::system::{ROUNDING, System};
use anchor::Anchor;
use estimate::Estimate;
use fits::{CandidateFit, CandidateFits};
use sides::Sides;

/// A candidate that is chosen more often than this, or is stretched further, is refitted.
/// Plain Newton steps converge within five if they converge at all, and then from nearer by.
const PLAIN_STEPS: u8 = 5;
const LONGEST_STRETCH: f64 = 4.0;

/// Which cut moves, and where to.
pub struct Setup {
    pub layout: Layout,
    pub cut: CutId,
    pub candidates: Range<usize>,
    /// Whether to keep [`Scan::coefficients`].
    pub keep_coefficients: bool,
}

/// A candidate, its log-likelihood and its parameters.
pub struct Peak<'a> {
    pub cut: usize,
    pub log_likelihood: f64,
    pub theta: &'a [f64],
}

pub struct Scan {
    layout: Layout,
    cut: CutId,
    moving: MovingCut,
    cuts: Range<usize>,
    start: Vec<f64>,
    estimates: Vec<Estimate>,
    fits: CandidateFits,
    /// For one moving column, if asked for: each candidate's two βs, and a bound on their error.
    pub coefficients: Vec<[f64; 3]>,
    /// The sums of the pieces that the cut cannot reach, and the parameters they were taken at.
    outside: Option<(Vec<f64>, System)>,
    attempts: BTreeMap<usize, u8>,
    /// The candidate with the highest exact value; the earliest among equals.
    best: Option<usize>,
    pub converged: bool,
}

impl Scan {
    /// Estimates every candidate from a first anchor at `theta`.
    pub fn new(cohort: &Cohort, setup: Setup, theta: &[f64], control: &Control) -> Result<Self> {
        let Setup { layout, cut, candidates, keep_coefficients } = setup;
        layout.check(theta, cohort.width())?;
        let moving = layout.moving(cut)?;
        let inside = moving.times.start < candidates.start && candidates.end <= moving.times.end;
        ensure(inside && !candidates.is_empty(), "No cut is admissible.")?;
        let all: Vec<u32> = (candidates.start as u32..candidates.end as u32).collect();
        let place = layout.block(cut.block)?.cuts[cut.index];
        let focus = place.clamp(candidates.start, candidates.end - 1);
        let mut scan = Self {
            estimates: memory::filled(all.len(), Estimate::UNKNOWN),
            fits: CandidateFits::new(all.len(), theta.len()),
            coefficients: vec![[0.0; 3]; if keep_coefficients { all.len() } else { 0 }],
            start: theta.to_vec(),
            outside: None,
            attempts: BTreeMap::new(),
            best: None,
            converged: true,
            cuts: candidates,
            layout,
            cut,
            moving,
        };
        scan.anchor(cohort, theta, focus, &all, control)?;
        Ok(scan)
    }

    /// Adds anchors until `goal` accepts every candidate.
    pub fn settle(&mut self, cohort: &Cohort, goal: &Goal, control: &Control) -> Result<()> {
        let mut open: Vec<u32> = (self.cuts.start as u32..self.cuts.end as u32).collect();
        // A higher maximum moves the region's edge, so the last pass covers every candidate.
        let mut complete = true;
        loop {
            let best = self.best.map_or(f64::MIN, |cut| self.estimate(cut).value);
            let resolution = cohort.resolution(self.best.map_or(0.0, |_| best));
            open.retain(|&cut| !goal.accepts(self.estimate(cut as usize), best, resolution));
            if open.is_empty() {
                if complete {
                    return Ok(());
                }
                open.extend(self.cuts.start as u32..self.cuts.end as u32);
                complete = true;
                continue;
            }
            match self.most_promising(&open, best.max(goal.floor)) {
                Some(at) => {
                    self.pursue(cohort, open[at] as usize, self.near(&open, at), control)?
                }
                None => self.sharpen(cohort, &open, control)?,
            }
            complete = goal.depth.is_none() && goal.everywhere.is_none();
        }
    }

    /// Adds one anchor amid the ascending `cuts`.
    pub fn sharpen(&mut self, cohort: &Cohort, cuts: &[u32], control: &Control) -> Result<()> {
        let known = cuts.iter().all(|&cut| self.cuts.contains(&(cut as usize)));
        ensure(known && !cuts.is_empty() && cuts.is_sorted_by(|a, b| a < b), "Unknown cuts.")?;
        self.pursue(cohort, cuts[cuts.len() / 2] as usize, cuts, control)
    }

    /// The best cut and its parameters, unless every candidate fell below the floor.
    pub fn best(&self) -> Option<Peak<'_>> {
        let cut = self.best?;
        let fit = self.fits.get(cut - self.cuts.start)?;
        Some(Peak { cut, log_likelihood: self.estimate(cut).value, theta: fit.theta })
    }

    /// The cut with the highest estimate so far, and parameters near to its own.
    pub fn guess(&self) -> Option<Peak<'_>> {
        let bounded = self.estimates.iter().enumerate().filter(|(_, e)| e.error.is_finite());
        let (at, estimate) = bounded.max_by(|a, b| a.1.value.total_cmp(&b.1.value))?;
        let theta = self.fits.nearest(at)?.theta;
        Some(Peak { cut: self.cuts.start + at, log_likelihood: estimate.value, theta })
    }

    /// Where each run of cuts within `depth` of the best starts, and where it ends.
    pub fn runs(&self, depth: f64) -> Vec<usize> {
        let least = self.best().map_or(f64::INFINITY, |best| best.log_likelihood - depth);
        let mut edges = Vec::new();
        for (cut, estimate) in self.cuts.clone().zip(&self.estimates) {
            if (estimate.value >= least) != (edges.len() % 2 == 1) {
                edges.push(cut);
            }
        }
        edges.extend((edges.len() % 2 == 1).then_some(self.cuts.end));
        edges
    }

    pub fn values(&self) -> Vec<f64> {
        self.estimates.iter().map(|estimate| estimate.value).collect()
    }

    fn estimate(&self, cut: usize) -> Estimate {
        self.estimates[cut - self.cuts.start]
    }

    /// The place in `open` of the highest estimate, if that is above `best`.
    fn most_promising(&self, open: &[u32], best: f64) -> Option<usize> {
        let (mut place, mut highest) = (None, best);
        for (at, &cut) in open.iter().enumerate() {
            let estimate = self.estimate(cut as usize);
            // Once a maximum is known, a value without a bound promises nothing.
            let bounded = estimate.error.is_finite() || self.best.is_none();
            if bounded && estimate.error > 0.0 && estimate.value > highest {
                (place, highest) = (Some(at), estimate.value);
            }
        }
        place
    }

    /// The open cuts that an anchor chasing the maximum serves. On large data a narrow window
    /// costs half as much as a wide one, and the chase moves on before the rest could settle.
    fn near<'a>(&self, open: &'a [u32], at: usize) -> &'a [u32] {
        let radius = (self.cuts.len() / 16).max(4096) as u32;
        let start = open.partition_point(|&cut| cut + radius < open[at]);
        &open[start..open.partition_point(|&cut| cut <= open[at] + radius)]
    }

    /// Anchors at the best guess for `focus`, or at its exact fit where guessing does not work.
    fn pursue(
        &mut self,
        cohort: &Cohort,
        focus: usize,
        open: &[u32],
        control: &Control,
    ) -> Result<()> {
        let attempts = self.attempts.entry(focus).or_insert(0);
        *attempts = attempts.saturating_add(1);
        let plain = *attempts <= PLAIN_STEPS;
        let at = focus - self.cuts.start;
        let guess = self.fits.nearest(at).filter(|fit| fit.stretch < LONGEST_STRETCH);
        if let Some(fit) = guess.filter(|_| plain) {
            let theta = self.sparing(fit, focus);
            return self.anchor(cohort, &theta, focus, open, control);
        }
        let start = guess.map_or(&self.start[..], |fit| fit.theta);
        let layout = self.layout.with_cut(self.cut, focus)?;
        let Some(result) = maximize(cohort, &layout, start, Options::default(), control)? else {
            return Ok(());
        };
        self.converged &= result.converged;
        let theta = &result.theta;
        self.anchor(cohort, theta, focus, open, control)?;
        let covariance = result.system.inverse(ROUNDING);
        let variance = &covariance.into_iter().step_by(theta.len() + 1).collect::<Vec<f64>>();
        let [before, after] = self.moving.first_coefficients(theta);
        if let Some(kept) = self.coefficients.get_mut(at) {
            *kept = [before, after, 0.0];
        }
        self.fits.set(at, Some(CandidateFit { theta, variance, stretch: 0.0, other_stretch: 0.0 }));
        self.estimates[at] =
            Estimate { value: result.system.log_likelihood, error: 0.0, blur: 0.0 };
        self.promote(cohort, focus);
        Ok(())
    }

    /// The fit's parameters. All but the moving ones stay as they were while that costs little
    /// accuracy, so that the sums outside need not be taken again.
    fn sparing(&self, fit: CandidateFit, focus: usize) -> Vec<f64> {
        let spare = !self.moving.outside.is_empty() && self.attempts[&focus] == 1;
        match &self.outside {
            Some((kept, _)) if spare && fit.other_stretch < 0.2 * fit.stretch => {
                let mut theta = kept.clone();
                self.moving.parameters.iter().flatten().for_each(|&i| theta[i] = fit.theta[i]);
                theta
            }
            _ => fit.theta.to_vec(),
        }
    }

    fn sum_outside(&mut self, cohort: &Cohort, theta: &[f64], control: &Control) -> Result<System> {
        let pieces = &self.moving.outside;
        let same =
            |kept: &[f64]| pieces.iter().all(|p| p.coefficients(kept) == p.coefficients(theta));
        if let Some((_, system)) = self.outside.as_ref().filter(|(kept, _)| same(kept)) {
            return Ok(system.clone());
        }
        let system = cohort.evaluate_pieces(pieces, theta, control)?;
        self.outside = Some((theta.to_vec(), system.clone()));
        Ok(system)
    }

    /// Estimates the `open` cuts from `theta`, and keeps each estimate that is an improvement.
    fn anchor(
        &mut self,
        cohort: &Cohort,
        theta: &[f64],
        focus: usize,
        open: &[u32],
        control: &Control,
    ) -> Result<()> {
        let outside = &self.sum_outside(cohort, theta, control)?;
        let (layout, moving) = (&self.layout, &self.moving);
        // Sums bend where another block has a cut, so no candidate may borrow across one.
        let bends = moving.before.iter().skip(1).map(|piece| piece.times.start);
        let most = knots::affordable(self.cuts.len(), theta.len());
        let knots = &knots::choose(open, focus, most, bends);
        let detail = if open.len() > most { knots[0]..knots[knots.len() - 1] } else { 0..0 };
        let sides = Sides::new(cohort, moving, theta, knots, detail, control)?;
        let anchor = Anchor { cohort, layout, moving, theta, knots, outside, sides };
        let (mut exact, [before, after]) = (Vec::new(), moving.first_coefficients(theta));
        let listener = |cut: usize, new: Estimate, step: &[f64], fit: Option<CandidateFit>| {
            let at = cut - self.cuts.start;
            let old = self.estimates[at];
            if (new.error, new.blur) <= (old.error, old.blur) {
                self.estimates[at] = new;
                self.fits.set(at, fit);
                if let Some(kept) = self.coefficients.get_mut(at) {
                    let error = step[0].abs().max(step[1].abs()) * f64::from(new.blur);
                    *kept = [before + step[0], after + step[1], error];
                }
                exact.extend((new.error == 0.0).then_some(cut));
            }
        };
        anchor.estimate(open, listener, control)?;
        exact.into_iter().for_each(|cut| self.promote(cohort, cut));
        Ok(())
    }

    fn promote(&mut self, cohort: &Cohort, cut: usize) {
        let value = self.estimate(cut).value;
        let beats = |best: usize| {
            let lead = value - self.estimate(best).value;
            lead > if cut < best { -cohort.resolution(value) } else { cohort.resolution(value) }
        };
        if self.best.is_none_or(beats) {
            self.best = Some(cut);
        }
    }
}
