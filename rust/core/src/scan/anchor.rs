//! One anchor: a Newton step for many candidate cuts from one coefficient vector.
//!
//! Two sweeps, one with each neighbouring segment's β, give every candidate its log-likelihood and
//! the score of those two βs. The rest of the score and the information are summed only up to a few
//! hundred *knots*. A candidate between two knots borrows them from each knot in turn, and blends.

use std::ops::Range;

use super::estimate::Estimate;
use super::fits::CandidateFit;
use super::knots::Knot;
use super::sides::Sides;
use crate::cohort::Cohort;
use crate::control::Control;
use crate::error::Result;
use crate::layout::{Layout, MovingCut};
use crate::likelihood::Likelihood;
use crate::linear::Factor;
use crate::system::{System, excess};

pub struct Anchor<'a> {
    pub cohort: &'a Cohort,
    pub layout: &'a Layout,
    pub moving: &'a MovingCut,
    pub theta: &'a [f64],
    /// Ascending. Candidates between them can be estimated only if `sides` has their detail.
    pub knots: &'a [usize],
    /// The sums of the pieces that the cut cannot reach.
    pub outside: &'a System,
    pub sides: Sides,
}

/// Receives a candidate's cut, its estimate, its step in the two βs, and its fit if it is a knot.
pub trait Listener: FnMut(usize, Estimate, &[f64], Option<CandidateFit>) {}
impl<F: FnMut(usize, Estimate, &[f64], Option<CandidateFit>)> Listener for F {}

/// Two neighbouring knots, and the cuts that are wanted strictly between them.
struct Gap<'a> {
    first: &'a Knot,
    last: &'a Knot,
    cuts: &'a [u32],
}

impl Anchor<'_> {
    /// Estimates every knot, and those of the ascending `wanted` cuts that lie between knots.
    pub fn estimate(
        &self,
        mut wanted: &[u32],
        mut listener: impl Listener,
        control: &Control,
    ) -> Result<()> {
        let n = self.layout.dimension();
        let (mut system, mut factor) = (System::new(n), Factor::new(n));
        let (mut previous, mut knot) = (Knot::default(), Knot::default());
        for k in 0..self.knots.len() {
            if n > 8 || k % 64 == 0 {
                control.check()?;
            }
            std::mem::swap(&mut previous, &mut knot);
            self.solve(k, &mut system, &mut factor, &mut knot);
            let inside = wanted.iter().take_while(|&&cut| (cut as usize) < knot.cut).count();
            if k > 0 && inside > 0 {
                let gap = Gap { first: &previous, last: &knot, cuts: &wanted[..inside] };
                // One column is the common case, and runs several times faster if the compiler knows it.
                match self.moving.columns.len() {
                    1 => self.between(1, gap, &mut [0.0; 11], &mut listener),
                    q => self.between(q, gap, &mut vec![0.0; 3 + 8 * q], &mut listener),
                }
            }
            wanted = &wanted[inside..];
            wanted = wanted.strip_prefix(&[knot.cut as u32]).unwrap_or(wanted);
            listener(knot.cut, self.at_knot(&knot), &knot.step, Some(knot.fit()));
        }
        Ok(())
    }

    fn solve(&self, k: usize, system: &mut System, factor: &mut Factor, knot: &mut Knot) {
        let (n, spreads) = (self.layout.dimension(), self.cohort.spreads());
        let (moving, columns) = (&self.moving.parameters, &self.moving.columns);
        knot.cut = self.knots[k];
        system.reset(self.outside);
        knot.passed_information.clear();
        knot.passed_information.resize(n, 0.0);
        for (piece, sums) in self.sides.before(self.moving, k) {
            system.add(spreads, piece, sums);
            for link in piece.links.iter().filter(|link| !columns.contains(&link.column)) {
                let information = sums.information(link.column, link.column);
                knot.passed_information[link.parameter] += link.weight.powi(2) * information;
            }
        }
        self.sides.after(self.moving, k).for_each(|(piece, sums)| system.add(spreads, piece, sums));
        knot.theta.resize(n, 0.0);
        knot.gain = system.solve(factor, &mut knot.theta);
        knot.value = system.log_likelihood + knot.gain;
        knot.step.clear();
        knot.step.extend(moving.iter().map(|own| own.map_or(0.0, |i| knot.theta[i])));
        let square = |i: usize| (knot.theta[i] * spreads[self.layout.column_of(i)].reach).powi(2);
        let others = (0..n).filter(|&i| !moving.contains(&Some(i)));
        knot.other_stretch = others.map(square).sum::<f64>().sqrt();
        knot.stretch = knot.other_stretch + self.stretch(&knot.step);
        knot.theta.iter_mut().zip(self.theta).for_each(|(step, theta)| *step += theta);
        factor.invert();
        knot.variance.clear();
        knot.variance.extend((0..n).map(|i| factor.inverse(i, i)));
        knot.inverse.clear();
        for row in moving {
            let cell = |(i, j)| if i == j { knot.variance[i] } else { factor.inverse(i, j) };
            knot.inverse.extend(moving.iter().map(|&column| row.zip(column).map_or(0.0, cell)));
        }
        // The sweep sums the third moment of the first column alone.
        if *columns == (0..1) {
            knot.allow_for_skew(moving[0], 0, self.sides.before(self.moving, k).map(|s| s.1));
            knot.allow_for_skew(moving[1], 1, self.sides.after(self.moving, k).map(|s| s.1));
        }
    }

    /// The most by which a step in the two βs changes the difference of two log risks.
    #[inline(always)]
    fn stretch(&self, step: &[f64]) -> f64 {
        let (before, after) = step.split_at(step.len() / 2);
        let spreads = &self.cohort.spreads()[self.moving.columns.start..][..before.len()];
        let side = |step: &[f64]| -> f64 {
            step.iter().zip(spreads).map(|(s, spread)| s.abs() * spread.reach).sum()
        };
        side(before).max(side(after))
    }

    fn at_knot(&self, knot: &Knot) -> Estimate {
        let resolution = self.cohort.resolution(knot.value);
        // At an infinite coefficient the stretch stays large, and only the gain vanishes.
        let spent = knot.gain < 0.1 * resolution;
        let error = knot.gain * excess(knot.stretch);
        let error = if spent || error < resolution { 0.0 } else { error };
        Estimate::new(knot.value, error, if spent { 0.0 } else { knot.stretch })
    }

    /// Estimates the cuts in a gap, for `q` moving columns.
    #[inline(always)]
    fn between(&self, q: usize, gap: Gap, scratch: &mut [f64], listener: &mut impl Listener) {
        let Gap { first, last, cuts } = gap;
        let (whole, scratch) = scratch.split_at_mut(1 + 2 * q);
        let (moved, scratch) = scratch.split_at_mut(1 + 2 * q);
        let (beyond, step) = scratch.split_at_mut(1 + 2 * q);
        self.advance(whole, first.cut..last.cut);
        let (drift, apart) = self.differences(first, last);
        let wander = self.wander(first, last);
        let events = |cut: usize| f64::from(self.cohort.events_before[cut]);
        let per_event = (events(last.cut) - events(first.cut)).recip();
        let floor = 2.0 * self.cohort.resolution(first.value);
        let other_stretch = first.other_stretch.max(last.other_stretch);
        let mut reached = first.cut;
        for cut in cuts.iter().map(|&cut| cut as usize) {
            self.advance(moved, reached..cut);
            reached = cut;
            (0..=2 * q).for_each(|j| beyond[j] = moved[j] - whole[j]);
            let share = (events(cut) - events(first.cut)) * per_event;
            step.fill(0.0);
            let (from_first, first_gain) = first.borrow_for(moved, 1.0 - share, step);
            let (from_last, last_gain) = last.borrow_for(beyond, share, step);
            let stretch = other_stretch + self.stretch(step);
            let gain = first_gain.max(last_gain).max(floor);
            let borrowing = (from_first - from_last).abs()
                + gain * drift
                + wander * (wander + 2.0 * gain.sqrt());
            let error = gain * excess(stretch) + borrowing + floor;
            let value = from_first + share * (from_last - from_first);
            listener(cut, Estimate::new(value, error, stretch + apart), step, None);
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

    /// How far the other columns' score may stray from its chord between two knots, as the root
    /// of a log-likelihood. In small strata it strays like noise; three deviations are allowed.
    fn wander(&self, first: &Knot, last: &Knot) -> f64 {
        let beta = |own: &Option<usize>| own.map_or(0.0, |i| self.theta[i]);
        let (before, after) = self.moving.parameters.split_at(self.moving.columns.len());
        let spreads = &self.cohort.spreads()[self.moving.columns.clone()];
        let changes = before.iter().zip(after).zip(spreads);
        let change: f64 = changes.map(|((a, b), s)| (beta(a) - beta(b)).abs() * s.reach).sum();
        let informations = last.passed_information.iter().zip(&first.passed_information);
        let shares = informations.zip(&first.variance).map(|((b, a), v)| (b - a).abs() * v);
        change.min(1.0) * shares.sum::<f64>().sqrt()
    }

    /// How far two knots differ: in the βs' variances, relatively, and as a blur in the βs.
    fn differences(&self, first: &Knot, last: &Knot) -> (f64, f64) {
        self.moving.parameters.iter().flatten().fold((0.0, 0.0), |(drift, gap): (f64, f64), &i| {
            let (a, b) = (first.variance[i], last.variance[i]);
            let apart = (first.theta[i] - last.theta[i]).abs() / a.min(b).sqrt();
            (drift.max((a / b).max(b / a) - 1.0), gap.max(0.2 * apart))
        })
    }
}
