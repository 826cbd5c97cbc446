//! The profile log-likelihood over the positions of one cut, all coefficients refitted at each.
//!
//! One refit a candidate is quadratic. Instead one Newton step from an *anchor*, a single set of
//! parameters, estimates many candidates, each with a bound on its error. Anchors are added until
//! the bounds answer the question asked. How the step is taken is left to the clock's [`Stepper`].

pub(crate) mod estimate;
pub(crate) mod fits;
mod goal;
mod mixture;
pub(crate) mod table;
#[cfg(test)]
mod tests;
pub(crate) mod wanted;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

pub use goal::{Accuracy, Goal};
pub use mixture::Mixture;

use crate::fit::likelihood::Likelihood;
use crate::fit::newton::{Options, maximize};
use crate::fit::system::ROUNDING;
use crate::layout::{CutId, Layout};
use crate::runtime::control::Control;
use crate::runtime::error::{Result, ensure};
use estimate::Estimate;
use fits::CandidateFit;
use table::Table;
use wanted::Wanted;

/// A candidate that is chosen more often than this, or is stretched further, is refitted.
/// Plain Newton steps converge within five if they converge at all, and then from nearer by.
const PLAIN_STEPS: u8 = 5;
const LONGEST_STRETCH: f64 = 4.0;
/// A clear change leaves far fewer candidates than this at a region's edge, and no change
/// thousands.
const FEW_AT_EDGE: usize = 128;
/// A gain below this share of the resolution counts as none.
pub(crate) const NEGLIGIBLE: f64 = 0.1;

/// A Newton step with an error bound, at many candidates at once.
pub trait Stepper: Send + Sync {
    /// Records estimates from the anchor `theta`: of the focus, and of the other `wanted` cuts as
    /// far as that pays.
    fn step(
        &mut self,
        table: &mut Table,
        theta: &[f64],
        wanted: &Wanted,
        control: &Control,
    ) -> Result<()>;
}

/// Which cut moves, and where to.
pub struct Setup {
    pub layout: Layout,
    pub cut: CutId,
    pub candidates: Range<usize>,
    /// Whether to keep the table's coefficients.
    pub keep_coefficients: bool,
}

/// A candidate, its log-likelihood and its parameters.
pub struct Peak<'a> {
    pub cut: usize,
    pub log_likelihood: f64,
    pub theta: &'a [f64],
}

pub struct Scan {
    likelihood: Arc<dyn Likelihood>,
    stepper: Box<dyn Stepper>,
    pub table: Table,
    layout: Layout,
    cut: CutId,
    start: Vec<f64>,
    attempts: BTreeMap<usize, u8>,
    /// The focus and the parameters of the last guess, which is not worth a second anchor.
    last: (usize, Vec<f64>),
    /// The candidate with the highest exact value; the earliest among equals.
    best: Option<usize>,
    pub converged: bool,
}

impl Scan {
    /// Estimates every candidate from a first anchor at `theta`.
    pub fn new(
        likelihood: Arc<dyn Likelihood>,
        stepper: Box<dyn Stepper>,
        setup: Setup,
        theta: &[f64],
        control: &Control,
    ) -> Result<Self> {
        let Setup { layout, cut, candidates, keep_coefficients } = setup;
        layout.check(theta, likelihood.spreads().len())?;
        let between = layout.around(cut)?;
        let inside = between.start < candidates.start && candidates.end <= between.end;
        ensure(inside && !candidates.is_empty(), "No cut is admissible.")?;
        let all: Vec<u32> = (candidates.start as u32..candidates.end as u32).collect();
        let place = layout.block(cut.block)?.cuts[cut.index];
        let focus = place.clamp(candidates.start, candidates.end - 1);
        let mut scan = Self {
            table: Table::new(candidates, theta.len(), keep_coefficients),
            start: theta.to_vec(),
            attempts: BTreeMap::new(),
            last: (0, Vec::new()),
            best: None,
            converged: true,
            likelihood,
            stepper,
            layout,
            cut,
        };
        scan.anchor(theta, &Wanted::exactly(focus, &all), control)?;
        Ok(scan)
    }

    /// Adds anchors until `goal` accepts every candidate. Those that its `edge_error` lets pass are
    /// settled too if they are few.
    pub fn settle(&mut self, goal: &Goal, control: &Control) -> Result<()> {
        self.meet(goal, control)?;
        let (strict, Some(best)) = (Goal { edge_error: 0.0, ..*goal }, self.best) else {
            return Ok(());
        };
        let best = self.estimate(best).value;
        let open = self.table.estimates.iter().filter(|&&own| !strict.accepts(own, best, 0.0));
        if goal.edge_error > 0.0 && open.count() <= FEW_AT_EDGE {
            self.meet(&strict, control)?;
        }
        Ok(())
    }

    fn meet(&mut self, goal: &Goal, control: &Control) -> Result<()> {
        let mut open: Vec<u32> = Vec::new();
        // A higher maximum moves the region's edge, and wider errors open any candidate again. Then
        // the last pass covers them all.
        let mut complete = false;
        loop {
            let best = self.best.map_or(f64::MIN, |cut| self.estimate(cut).value);
            let resolution = self.likelihood.resolution(self.best.map_or(0.0, |_| best));
            let far = goal.out_of_reach(best, resolution);
            let accepts = |e: Estimate| e.upper() < far || goal.accepts(e, best, resolution);
            open.retain(|&cut| !accepts(self.estimate(cut as usize)));
            if open.is_empty() && !complete {
                let all = (self.table.cuts.start as u32..).zip(&self.table.estimates);
                open.extend(all.filter(|(_, estimate)| !accepts(**estimate)).map(|(cut, _)| cut));
            }
            if open.is_empty() {
                return Ok(());
            }
            let rivals;
            let wanted = match self.most_promising(&open, best.max(goal.floor)) {
                // An anchor that could not bound even its own focus says nothing of its rivals.
                Some(focus) if self.stays_unbounded(focus) => {
                    rivals = vec![focus as u32];
                    Wanted::exactly(focus, &rivals)
                }
                Some(focus) => {
                    rivals = self.rivals(&open, focus);
                    self.with_neighbours(focus, &rivals)
                }
                None => self.with_neighbours(open[open.len() / 2] as usize, &open),
            };
            self.pursue(&wanted, control)?;
            let widened = self.table.widening > 1.0;
            complete = goal.depth.is_none() && goal.everywhere.is_none() && !widened;
        }
    }

    /// Adds one anchor amid the ascending `cuts`.
    pub fn sharpen(&mut self, cuts: &[u32], control: &Control) -> Result<()> {
        let known = cuts.iter().all(|&cut| self.table.cuts.contains(&(cut as usize)));
        ensure(known && !cuts.is_empty() && cuts.is_sorted_by(|a, b| a < b), "Unknown cuts.")?;
        self.pursue(&Wanted::exactly(cuts[cuts.len() / 2] as usize, cuts), control)
    }

    /// The best cut and its parameters, unless every candidate fell below the floor.
    pub fn best(&self) -> Option<Peak<'_>> {
        let cut = self.best?;
        let fit = self.table.fit(cut)?;
        Some(Peak { cut, log_likelihood: self.estimate(cut).value, theta: fit.theta })
    }

    /// Where each run of cuts within `depth` of the best starts, and where it ends.
    pub fn runs(&self, depth: f64) -> Vec<usize> {
        let least = self.best().map_or(f64::INFINITY, |best| best.log_likelihood - depth);
        let mut edges = Vec::new();
        for (cut, estimate) in self.table.cuts.clone().zip(&self.table.estimates) {
            if (estimate.value >= least) != (edges.len() % 2 == 1) {
                edges.push(cut);
            }
        }
        edges.extend((edges.len() % 2 == 1).then_some(self.table.cuts.end));
        edges
    }

    pub fn values(&self) -> Vec<f64> {
        self.table.estimates.iter().map(|estimate| estimate.value).collect()
    }

    fn estimate(&self, cut: usize) -> Estimate {
        self.table.estimate(cut)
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
    fn pursue(&mut self, wanted: &Wanted, control: &Control) -> Result<()> {
        let focus = wanted.focus;
        let attempts = self.attempts.entry(focus).or_insert(0);
        *attempts = attempts.saturating_add(1);
        let (attempts, at) = (*attempts, focus - self.table.cuts.start);
        let guess = self.table.fits.nearest(at).filter(|fit| fit.stretch < LONGEST_STRETCH);
        let fresh = guess.filter(|_| attempts <= PLAIN_STEPS).map(|fit| fit.theta.to_vec());
        if let Some(theta) = fresh.filter(|theta| (focus, theta) != (self.last.0, &self.last.1)) {
            self.last = (focus, theta.clone());
            return self.anchor(&theta, wanted, control);
        }
        let start = guess.map_or(&self.start[..], |fit| fit.theta);
        let layout = self.layout.with_cut(self.cut, focus)?;
        let found = maximize(&*self.likelihood, &layout, start, Options::default(), control)?;
        let Some(result) = found else { return Ok(()) };
        self.converged &= result.converged;
        let (theta, covariance) = (&result.theta, result.system.inverse(ROUNDING));
        let variance = &covariance.into_iter().step_by(theta.len() + 1).collect::<Vec<f64>>();
        let exact = Estimate::new(result.system.log_likelihood, 0.0, 0.0);
        let fit = CandidateFit { theta, variance, stretch: 0.0 };
        self.table.record(focus, exact, fit);
        if let Some(kept) = self.table.coefficients.get_mut(at) {
            let [before, after] = layout.moving(self.cut)?.first_coefficients(theta);
            *kept = [before, after, 0.0];
        }
        self.anchor(theta, wanted, control)
    }

    fn anchor(&mut self, theta: &[f64], wanted: &Wanted, control: &Control) -> Result<()> {
        self.stepper.step(&mut self.table, theta, wanted, control)?;
        self.table.widen();
        std::mem::take(&mut self.table.newly_exact).into_iter().for_each(|cut| self.promote(cut));
        Ok(())
    }

    fn promote(&mut self, cut: usize) {
        let value = self.estimate(cut).value;
        let resolution = self.likelihood.resolution(value);
        let beats = |best: usize| {
            value - self.estimate(best).value > if cut < best { -resolution } else { resolution }
        };
        if self.best.is_none_or(beats) {
            self.best = Some(cut);
        }
    }
}
