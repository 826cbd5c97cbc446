//! One Newton step at each of many candidate cuts, from one sweep.
//!
//! The candidates divide time since exposure into narrow bands, so the sweep runs through a table
//! of risks by event time and time since exposure. Running sums along each of its lines give every
//! candidate's periods. Candidates share the constant terms' coefficients, and each has its own βs.

use std::ops::Range;

use super::SecondClock;
use super::periods::{PeriodSums, constant_links};
use super::walk::{Step, Sweep, Visitor};
use crate::fit::likelihood::Likelihood;
use crate::fit::system::{ROUNDING, System, excess};
use crate::kernels::lanes::{LANES, Lane, Shape};
use crate::kernels::linear::{Factor, dot};
use crate::layout::{CutId, Layout, Link};
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::scan::NEGLIGIBLE;

/// The constant terms' information, given the βs, is taken to differ from the anchor's by less
/// than this share. That is an estimate, which the scan's table checks.
const CURVATURE_DRIFT: f64 = 0.5;
/// What a variance is taken to be off by for that reason. It only asks for anchors where the goal
/// is tighter than usual, as on small data.
const USUAL_DRIFT: f64 = 0.05;
/// A log hazard ratio of this size is infinite, to within the resolution.
const FURTHEST: f64 = 30.0;
/// Candidates are shared among at most so many sweeps, each of which must first add up the rows.
const MOST_SWEEPS: usize = 16;
/// A sweep of more candidates than this would go without a check for Ctrl-C for too long.
const MOST_CANDIDATES: usize = 2048;

/// Where the steps start from.
#[derive(Clone, Copy)]
pub struct Anchor<'a> {
    pub layout: &'a Layout,
    pub cut: CutId,
    /// The ascending candidates, and the parameters of each in turn. Their constant terms agree.
    pub places: &'a [usize],
    pub starts: &'a [f64],
    /// The constant terms' information after adjusting for the βs, by [`pairs`].
    pub curvature: &'a [f64],
    /// The candidate at which it was taken.
    pub focus: usize,
}

/// The fit that one step predicts.
pub struct CandidateStep {
    pub theta: Vec<f64>,
    pub variances: Vec<f64>,
    pub log_likelihood: f64,
    pub gain: f64,
    /// A bound on its error, and the part of that which only another anchor would remove.
    pub error: f64,
    pub anchor_error: f64,
    /// The most by which the step changes a difference of log risks: through the βs, and through
    /// the constant terms.
    pub own_stretch: f64,
    pub shared_stretch: f64,
    /// The share by which the constant terms' variances may be wrong for the anchor's curvature.
    pub drift: f64,
}

impl SecondClock {
    /// A step for each of the anchor's candidates, except where the sums are imprecise.
    pub(super) fn steps(
        &self,
        anchor: &Anchor,
        control: &Control,
    ) -> Result<Vec<Option<CandidateStep>>> {
        let (data, Anchor { layout, places, starts, .. }) = (&*self.data, *anchor);
        let (n, width) = (layout.dimension(), data.cohort.width());
        let risks = &data.risks(&layout.pieces()[0].coefficients(&starts[..n]), control)?;
        let (fixed, moving) = (self.limits_of(layout)?, anchor.cut.index + 1);
        let start = |at: usize| &starts[at * n..][..n];
        let by_sweep = control.map(self.sweeps(places.len()), |own: Range<usize>| {
            let tried = places[own.clone()].iter().map(|&place| self.limits[place]);
            let mut limits = fixed.clone();
            limits.splice(moving..=moving, tried);
            let sums = own.clone().map(|at| PeriodSums::new(layout, start(at), width)).collect();
            let empty = Candidates::new(sums, moving, fixed.len() + 1, width);
            let parts = control.map(data.tasks.clone(), |strata| {
                let (mut part, limits) = (empty.clone(), &limits[..]);
                let observed = Sweep { data, risks, limits, strata, control }.run(&mut part)?;
                Ok((part.sums, observed))
            })?;
            let (mut sums, mut bands) = (empty.sums, vec![0.0; limits.len() + 1]);
            for (part, events) in parts {
                sums.iter_mut().zip(&part).for_each(|(sum, part)| sum.merge(part));
                bands.iter_mut().zip(events).for_each(|(sum, weight)| *sum += weight);
            }
            let step = |(k, (sums, at)): (usize, (&PeriodSums, usize))| {
                control.check()?;
                let (early, late) = bands[moving..=moving + own.len()].split_at(k + 1);
                let sides = [early.iter().sum(), late.iter().sum()];
                let observed =
                    [&bands[..moving], &sides, &bands[moving + own.len() + 1..]].concat();
                let system = sums.system(data, layout, start(at), &observed);
                Ok(system.map(|system| self.step(anchor, system, places[at], start(at))))
            };
            sums.iter().zip(own.clone()).enumerate().map(step).collect::<Result<Vec<_>>>()
        })?;
        Ok(by_sweep.into_iter().flatten().collect())
    }

    /// Shares out `count` candidates, so that each sweep spends most of its time on them.
    fn sweeps(&self, count: usize) -> Vec<Range<usize>> {
        let least = 2 * self.data.candidates_per_sweep();
        let sweeps =
            (count / least.max(8)).clamp(1, MOST_SWEEPS).max(count.div_ceil(MOST_CANDIDATES));
        (0..sweeps).map(|k| count * k / sweeps..count * (k + 1) / sweeps).collect()
    }

    /// Completes `system` with the anchor's curvature, and solves it.
    fn step(
        &self,
        anchor: &Anchor,
        mut system: System,
        place: usize,
        start: &[f64],
    ) -> CandidateStep {
        let (layout, n) = (anchor.layout, start.len());
        let constants = constant_links(layout);
        let betas = n - constants.len();
        let (own_gain, explained) = explained(&system, betas);
        for ((i, j), (own, explained)) in
            pairs(betas..n).zip(anchor.curvature.iter().zip(explained))
        {
            system.information[i * n + j] = own + explained;
        }
        (betas..n).for_each(|i| system.sizes[i] = system.information[i * n + i]);
        let (mut factor, mut step) = (Factor::new(n), vec![0.0; n]);
        let gain = system.solve(&mut factor, &mut step);
        factor.invert();
        let variances = factor.variances();
        // An infinite coefficient keeps taking long steps. Once they gain nothing it is left out.
        let least_gain = NEGLIGIBLE * self.resolution(system.log_likelihood) / n as f64;
        let moved =
            |i: usize| if step[i].powi(2) > least_gain * variances[i] { step[i] } else { 0.0 };
        let reach = |link: &Link| moved(link.parameter).abs() * self.spreads()[link.column].reach;
        let shared_stretch: f64 = constants.iter().map(reach).sum();
        // Unexposed time has a β of 0, which no step moves.
        let (low, high) = (0..betas).map(moved).fold((0.0, 0.0), |(a, b), s| (s.min(a), s.max(b)));
        let shared_gain = (gain - own_gain).max(0.0);
        let bound = |gain: f64, stretch| gain * any_excess(stretch) + CURVATURE_DRIFT * shared_gain;
        CandidateStep {
            theta: start.iter().zip(&step).map(|(start, step)| start + step).collect(),
            log_likelihood: system.log_likelihood + gain,
            error: bound(gain, shared_stretch + high - low),
            anchor_error: bound(shared_gain, shared_stretch),
            own_stretch: high - low,
            shared_stretch,
            drift: if constants.is_empty() || place == anchor.focus { 0.0 } else { USUAL_DRIFT },
            variances,
            gain,
        }
    }

    /// [`Anchor::curvature`] at `theta`.
    pub(super) fn curvature(
        &self,
        layout: &Layout,
        theta: &[f64],
        control: &Control,
    ) -> Result<Vec<f64>> {
        let (constants, n) = (constant_links(layout), theta.len());
        if constants.is_empty() {
            return Ok(Vec::new());
        }
        let system = self.evaluate(layout, theta, control)?;
        let (_, mut curvature) = explained(&system, n - constants.len());
        for (cell, (i, j)) in curvature.iter_mut().zip(pairs(n - constants.len()..n)) {
            let rounding = if i == j { ROUNDING * system.sizes[i] } else { 0.0 };
            *cell = system.information[i * n + j] - *cell + rounding;
        }
        Ok(curvature)
    }
}

/// [`excess`], carried on beyond a stretch of 1, where an infinite β always lies.
///
/// The share 1/stretch of the score can gain at most twice its quadratic's prediction, which is
/// `excess` at 1. The rest is allowed to keep its slope for as far as a β can go.
fn any_excess(stretch: f64) -> f64 {
    if stretch < 1.0 { excess(stretch) } else { 1.0 + 2.0 * FURTHEST * (1.0 - stretch.recip()) }
}

/// The lower triangle of these parameters, row by row.
fn pairs(parameters: Range<usize>) -> impl Iterator<Item = (usize, usize)> {
    parameters.clone().flat_map(move |i| (parameters.start..=i).map(move |j| (i, j)))
}

/// What the first so many parameters, the `betas`, gain on their own, and what they explain of the
/// others' information, by [`pairs`].
fn explained(system: &System, betas: usize) -> (f64, Vec<f64>) {
    let n = system.score.len();
    let row = |i: usize| &system.information[i * n..][..betas];
    let mut factor = Factor::new(betas);
    factor.decompose(
        &(0..betas).flat_map(row).copied().collect::<Vec<f64>>(),
        &system.sizes,
        ROUNDING,
    );
    let (mut cells, mut slopes) = (Vec::new(), Vec::new());
    for i in betas..n {
        row(i).clone_into(&mut slopes);
        factor.solve(&mut slopes);
        cells.extend((betas..=i).map(|j| dot(&slopes, row(j))));
    }
    (factor.solve(&mut system.score[..betas].to_vec()) / 2.0, cells)
}

/// The visitor that gives each candidate its periods.
#[derive(Clone)]
struct Candidates {
    sums: Vec<PeriodSums>,
    /// The period before the moving cut, and the first of the bands that the cut shares out.
    moving: usize,
    at_risk: Periods,
    tied: Periods,
}

/// A vector for each period, as the cut moves up.
#[derive(Clone)]
struct Periods(Vec<Lane>);

impl Periods {
    /// Places the cut below all of the `count` + 1 bands that it shares out.
    #[inline(always)]
    fn start(&mut self, lanes: usize, bands: &[Lane], moving: usize, count: usize) {
        let (before, rest) = bands.split_at(moving * lanes);
        let (shared, after) = rest.split_at((count + 1) * lanes);
        self.0[..before.len()].copy_from_slice(before);
        self.0[before.len() + 2 * lanes..].copy_from_slice(after);
        for lane in 0..lanes {
            let mut sum = Lane::default();
            shared.chunks_exact(lanes).for_each(|band| sum.add(band[lane]));
            self.0[before.len() + lane] = Lane::default();
            self.0[before.len() + lanes + lane] = sum;
        }
    }

    /// Moves the cut past one band.
    #[inline(always)]
    fn pass(&mut self, lanes: usize, band: &[Lane], moving: usize) {
        let both = &mut self.0[moving * lanes..][..2 * lanes];
        for (lane, vector) in band[..lanes].iter().enumerate() {
            both[lane].add(*vector);
            both[lanes + lane].add(vector.scaled(-1.0));
        }
    }
}

impl Candidates {
    fn new(sums: Vec<PeriodSums>, moving: usize, periods: usize, width: usize) -> Self {
        let empty = Periods(vec![Lane::default(); periods * width.div_ceil(LANES)]);
        Self { sums, moving, at_risk: empty.clone(), tied: empty }
    }
}

impl Visitor for Candidates {
    #[inline(always)]
    fn visit<S: Shape>(&mut self, shape: S, step: &Step) {
        let (lanes, moving, count) = (shape.lanes(), self.moving, self.sums.len());
        self.at_risk.start(lanes, step.at_risk, moving, count);
        if step.ties.several() {
            self.tied.start(lanes, step.tied, moving, count);
        }
        for (band, sums) in (moving..).zip(&mut self.sums) {
            self.at_risk.pass(lanes, &step.at_risk[band * lanes..], moving);
            if step.ties.several() {
                self.tied.pass(lanes, &step.tied[band * lanes..], moving);
            }
            let (at_risk, tied) = (&self.at_risk.0, &self.tied.0);
            // One cut makes three periods, and a number that is known lets their loops unroll.
            match sums.ratios.len() {
                3 => sums.add(shape, 3, step, [at_risk, tied]),
                periods => sums.add(shape, periods, step, [at_risk, tied]),
            };
        }
    }
}
