//! One Newton step at each of many candidate cuts, from one sweep.
//!
//! The candidates divide time since exposure into narrow bands, so the sweep runs through a table
//! of risks by event time and time since exposure. Running sums along each of its lines give every
//! candidate's periods. Candidates share the constant terms' coefficients, and each has its own βs.

use std::ops::Range;

use super::SecondClock;
use super::periods::{PeriodSums, constant_links};
use super::walk::{Step, Sweep, Visitor};
use crate::control::Control;
use crate::error::{Result, ensure};
use crate::layout::{CutId, Layout};
use crate::linear::{Factor, dot};
use crate::risk::lanes::{LANES, Lane, Shape};
use crate::system::{ROUNDING, System, excess};

/// The constant terms' information, given the βs, is taken to differ from the anchor's by less
/// than this share. That is an estimate, which the tests compare with a refit at each candidate.
const CURVATURE_DRIFT: f64 = 0.5;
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
    pub places: &'a [u32],
    pub starts: &'a [f64],
    /// The constant terms' information after adjusting for the βs, at any nearby fit; row-major.
    pub curvature: &'a [f64],
}

/// The fit that one step predicts.
pub struct CandidateStep {
    pub theta: Vec<f64>,
    pub variances: Vec<f64>,
    pub log_likelihood: f64,
    /// A bound on its error, and the part of that which only other constant terms would remove.
    pub error: f64,
    pub lasting_error: f64,
}

impl SecondClock<'_> {
    /// A step for each of the anchor's candidates, except where the sums are imprecise.
    pub fn steps(&self, anchor: &Anchor, control: &Control) -> Result<Vec<Option<CandidateStep>>> {
        let (data, Anchor { layout, places, starts, .. }) = (self.data, *anchor);
        let (n, width) = (layout.dimension(), data.cohort.width());
        let between = layout.moving(anchor.cut)?.times;
        let inside =
            |&place: &u32| between.start < place as usize && (place as usize) < between.end;
        let known = places.iter().all(inside) && between.end <= self.limits.len();
        ensure(known && !places.is_empty() && places.is_sorted_by(|a, b| a < b), "Unknown cuts.")?;
        ensure(starts.len() == places.len() * n, "Each candidate needs a start.")?;
        ensure(anchor.curvature.len() == (width - 1).pow(2), "The curvature is misshapen.")?;
        starts.chunks(n).try_for_each(|start| layout.check(start, width))?;
        let risks = &data.risks(&layout.pieces()[0].coefficients(&starts[..n]), control)?;
        let (fixed, moving) = (self.limits_of(layout)?, anchor.cut.index + 1);
        let start = |at: usize| &starts[at * n..][..n];
        let by_sweep = control.map(self.sweeps(places.len()), |own: Range<usize>| {
            let tried = places[own.clone()].iter().map(|&place| self.limits[place as usize]);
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
                let system = sums.system(data, layout, start(at), &observed).ok();
                Ok(system.map(|system| self.step(anchor, system, start(at))))
            };
            sums.iter().zip(own.clone()).enumerate().map(step).collect::<Result<Vec<_>>>()
        })?;
        Ok(by_sweep.into_iter().flatten().collect())
    }

    /// Shares out `count` candidates, so that each sweep spends most of its time on them.
    fn sweeps(&self, count: usize) -> Vec<Range<usize>> {
        let least = 2 * self.data.sweep_cost() / self.data.band_cost() + 1;
        let sweeps =
            (count / least.max(8)).clamp(1, MOST_SWEEPS).max(count.div_ceil(MOST_CANDIDATES));
        (0..sweeps).map(|k| count * k / sweeps..count * (k + 1) / sweeps).collect()
    }

    /// Completes `system` with the anchor's curvature, and solves it.
    fn step(&self, anchor: &Anchor, mut system: System, start: &[f64]) -> CandidateStep {
        let (layout, n) = (anchor.layout, start.len());
        let constants = constant_links(layout);
        let betas: Vec<usize> = (0..n).filter(|&i| layout.column_of(i) == 0).collect();
        let of_betas = |values: &[f64]| betas.iter().map(|&i| values[i]).collect::<Vec<f64>>();
        let row = |system: &System, i: usize| of_betas(&system.information[i * n..]);
        let own: Vec<f64> = betas.iter().flat_map(|&i| row(&system, i)).collect();
        let mut factor = Factor::new(betas.len());
        factor.decompose(&own, &of_betas(&system.sizes), ROUNDING);
        let own_gain = factor.solve(&mut of_betas(&system.score)) / 2.0;
        for (a, link) in constants.iter().enumerate() {
            let mut slopes = row(&system, link.parameter);
            factor.solve(&mut slopes);
            for (b, other) in constants[..=a].iter().enumerate() {
                let explained = dot(&slopes, &row(&system, other.parameter));
                system.information[link.parameter * n + other.parameter] =
                    anchor.curvature[a * constants.len() + b] + explained;
            }
            system.sizes[link.parameter] = system.information[link.parameter * (n + 1)];
        }
        let (mut factor, mut step) = (Factor::new(n), vec![0.0; n]);
        let gain = system.solve(&mut factor, &mut step);
        factor.invert();
        let spreads = &self.data.spreads;
        let shared = constants.iter().map(|l| step[l.parameter].abs() * spreads[l.column].reach);
        let shared: f64 = shared.sum();
        // Unexposed time has a β of 0, which no step moves.
        let (low, high) = of_betas(&step).iter().fold((0.0, 0.0), |(a, b), s| (s.min(a), s.max(b)));
        let shared_gain = (gain - own_gain).max(0.0);
        let bound =
            |gain: f64, stretch| if stretch < 1.0 { gain * excess(stretch) } else { f64::INFINITY };
        CandidateStep {
            theta: start.iter().zip(&step).map(|(start, step)| start + step).collect(),
            variances: factor.variances(),
            log_likelihood: system.log_likelihood + gain,
            error: bound(gain, shared + high - low) + CURVATURE_DRIFT * shared_gain,
            lasting_error: bound(shared_gain, shared) + CURVATURE_DRIFT * shared_gain,
        }
    }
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
                3 => sums.add(shape, 3, step.ties, [at_risk, tied], step.peak),
                periods => sums.add(shape, periods, step.ties, [at_risk, tied], step.peak),
            };
        }
    }
}
