//! The profile log-likelihood over the positions of one cut, all coefficients refitted at each.
//!
//! One refit a candidate is quadratic. Instead each anchor estimates all open candidates, with a
//! bound on the error, and anchors are added until the bounds answer the question asked.

mod anchor;
mod estimate;
mod fits;
mod goal;
mod knots;
mod leverage;
mod mixture;
mod sides;
mod wander;
mod wanted;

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
use wanted::Wanted;

/// A candidate that is chosen more often than this, or is stretched further, is refitted.
/// Plain Newton steps converge within five if they converge at all, and then from nearer by.
const PLAIN_STEPS: u8 = 5;
const LONGEST_STRETCH: f64 = 4.0;
/// About a millisecond of estimating.
const CANDIDATES_PER_TASK: usize = 1 << 15;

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
    /// At the start, the moving columns' information before, among and after the candidates.
    pub information: Vec<f64>,
    /// The sums of the pieces that the cut cannot reach, and the parameters they were taken at.
    outside: Option<(Vec<f64>, System)>,
    attempts: BTreeMap<usize, u8>,
    /// The focus and the parameters of the last guess, which is not worth a second anchor.
    last: (usize, Vec<f64>),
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
            information: Vec::new(),
            outside: None,
            attempts: BTreeMap::new(),
            last: (0, Vec::new()),
            best: None,
            converged: true,
            cuts: candidates,
            layout,
            cut,
            moving,
        };
        scan.anchor(cohort, theta, &Wanted::exactly(focus, &all), control)?;
        Ok(scan)
    }

    /// Adds anchors until `goal` accepts every candidate.
    pub fn settle(&mut self, cohort: &Cohort, goal: &Goal, control: &Control) -> Result<()> {
        let mut open: Vec<u32> = Vec::new();
        // A higher maximum moves the region's edge, so the last pass covers every candidate.
        let mut complete = false;
        loop {
            let best = self.best.map_or(f64::MIN, |cut| self.estimate(cut).value);
            let resolution = cohort.resolution(self.best.map_or(0.0, |_| best));
            let far = goal.out_of_reach(best, resolution);
            let accepts = |e: Estimate| e.upper() < far || goal.accepts(e, best, resolution);
            open.retain(|&cut| !accepts(self.estimate(cut as usize)));
            if open.is_empty() && !complete {
                let all = (self.cuts.start as u32..).zip(&self.estimates);
                open.extend(all.filter(|(_, estimate)| !accepts(**estimate)).map(|(cut, _)| cut));
            }
            if open.is_empty() {
                return Ok(());
            }
            let rivals;
            let wanted = match self.most_promising(&open, best.max(goal.floor)) {
                // An anchor that could not bound even its own focus says nothing of its rivals.
                Some(focus) if self.is_stubborn(focus) => {
                    rivals = vec![focus as u32];
                    Wanted::exactly(focus, &rivals)
                }
                Some(focus) => {
                    rivals = self.rivals(&open, focus);
                    self.with_neighbours(focus, &rivals)
                }
                None => self.with_neighbours(open[open.len() / 2] as usize, &open),
            };
            self.pursue(cohort, &wanted, control)?;
            complete = goal.depth.is_none() && goal.everywhere.is_none();
        }
    }

    /// Adds one anchor amid the ascending `cuts`.
    pub fn sharpen(&mut self, cohort: &Cohort, cuts: &[u32], control: &Control) -> Result<()> {
        let known = cuts.iter().all(|&cut| self.cuts.contains(&(cut as usize)));
        ensure(known && !cuts.is_empty() && cuts.is_sorted_by(|a, b| a < b), "Unknown cuts.")?;
        self.pursue(cohort, &Wanted::exactly(cuts[cuts.len() / 2] as usize, cuts), control)
    }

    /// The best cut and its parameters, unless every candidate fell below the floor.
    pub fn best(&self) -> Option<Peak<'_>> {
        let cut = self.best?;
        let fit = self.fits.get(cut - self.cuts.start)?;
        Some(Peak { cut, log_likelihood: self.estimate(cut).value, theta: fit.theta })
    }

    /// The cut with the highest estimate so far, and parameters near to its own.
    pub fn guess(&self) -> Option<Peak<'_>> {
        let bounded = self.estimates.iter().enumerate().filter(|(_, e)| e.is_bounded());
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

    /// The cut in `open` with the highest estimate, if that is above `best`.
    fn most_promising(&self, open: &[u32], best: f64) -> Option<usize> {
        let (mut place, mut highest) = (None, best);
        for &cut in open {
            let estimate = self.estimate(cut as usize);
            // Once a maximum is known, a value without a bound promises nothing.
            let bounded = estimate.is_bounded() || self.best.is_none();
            if bounded && estimate.error > 0.0 && estimate.value > highest {
                (place, highest) = (Some(cut as usize), estimate.value);
            }
        }
        place
    }

    /// Anchors at the best guess for the focus, or at its exact fit where guessing does not work.
    fn pursue(&mut self, cohort: &Cohort, wanted: &Wanted, control: &Control) -> Result<()> {
        let focus = wanted.focus;
        let attempts = self.attempts.entry(focus).or_insert(0);
        *attempts = attempts.saturating_add(1);
        let plain = *attempts <= PLAIN_STEPS;
        let at = focus - self.cuts.start;
        let guess = self.fits.nearest(at).filter(|fit| fit.stretch < LONGEST_STRETCH);
        let fresh = guess.filter(|_| plain).map(|fit| self.sparing(fit, focus));
        if let Some(theta) = fresh.filter(|theta| (focus, theta) != (self.last.0, &self.last.1)) {
            self.last = (focus, theta.clone());
            return self.anchor(cohort, &theta, wanted, control);
        }
        let start = guess.map_or(&self.start[..], |fit| fit.theta);
        let layout = self.layout.with_cut(self.cut, focus)?;
        let Some(result) = maximize(cohort, &layout, start, Options::default(), control)? else {
            return Ok(());
        };
        self.converged &= result.converged;
        let theta = &result.theta;
        self.anchor(cohort, theta, wanted, control)?;
        let covariance = result.system.inverse(ROUNDING);
        let variance = &covariance.into_iter().step_by(theta.len() + 1).collect::<Vec<f64>>();
        let [before, after] = self.moving.first_coefficients(theta);
        if let Some(kept) = self.coefficients.get_mut(at) {
            *kept = [before, after, 0.0];
        }
        self.fits.set(at, CandidateFit { theta, variance, stretch: 0.0, other_stretch: 0.0 });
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

    /// Estimates the `wanted` cuts from `theta`, and keeps each estimate that is an improvement.
    fn anchor(
        &mut self,
        cohort: &Cohort,
        theta: &[f64],
        wanted: &Wanted,
        control: &Control,
    ) -> Result<()> {
        let open = wanted.all();
        let outside = &self.sum_outside(cohort, theta, control)?;
        let (layout, moving) = (&self.layout, &self.moving);
        // Sums bend where another block has a cut, and where an outlier comes or goes. No candidate
        // may borrow across that.
        let outliers = cohort.outliers.rows.iter().filter_map(|outlier| outlier.bounds(cohort));
        // Near there it meets few events on one side, and their number sets that side's β.
        let steps = || (0..16).map(|power| 3_usize.pow(power) / 2);
        let outliers = outliers.flat_map(|[start, end]| {
            steps().flat_map(move |step| [start + step, end.saturating_sub(step)])
        });
        let bends = moving.before.iter().skip(1).map(|piece| piece.times.start);
        let most = knots::affordable(cohort, self.cuts.len(), theta.len());
        let knots = &knots::choose(wanted, most, &moving.times, bends.chain(outliers));
        let detail = if open.len() > most { knots[0]..knots[knots.len() - 1] } else { 0..0 };
        let sides = Sides::new(cohort, moving, theta, knots, detail, control)?;
        if self.information.is_empty() {
            self.information = sides.information(moving, knots.len());
        }
        let anchor = Anchor { cohort, layout, moving, theta, knots, outside, sides };
        let knots = anchor.solve_knots(control)?;
        let [before, after] = moving.first_coefficients(theta);
        let coefficients = |new: Estimate, step: &[f64]| {
            let error = step[0].abs().max(step[1].abs()) * f64::from(new.blur);
            [before + step[0], after + step[1], error]
        };
        let mut kept = self.coefficients.chunks_mut(CANDIDATES_PER_TASK);
        let tasks = (self.cuts.clone().step_by(CANDIDATES_PER_TASK))
            .zip(self.estimates.chunks_mut(CANDIDATES_PER_TASK))
            .zip(self.fits.slots.chunks_mut(CANDIDATES_PER_TASK))
            .map(|((first, estimates), slots)| (first, estimates, slots, kept.next()));
        control.map(tasks.collect(), |(first, estimates, slots, mut kept)| {
            let place = |cut: usize| open.partition_point(|&open| (open as usize) < cut);
            let cuts = &open[place(first)..place(first + estimates.len())];
            anchor.estimate(&knots, cuts, |cut: usize, new: Estimate, step: &[f64]| {
                if estimates[cut - first].improve(new) {
                    slots[cut - first] = fits::NONE;
                    kept.iter_mut().for_each(|kept| kept[cut - first] = coefficients(new, step));
                }
            });
            Ok(())
        })?;
        let mut exact = Vec::new();
        for knot in &knots {
            let (at, new) = (knot.cut - self.cuts.start, anchor.at_knot(knot));
            if self.estimates[at].improve(new) {
                self.fits.set(at, knot.fit());
                if let Some(kept) = self.coefficients.get_mut(at) {
                    *kept = coefficients(new, &knot.step);
                }
                exact.extend((new.error == 0.0).then_some(knot.cut));
            }
        }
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
