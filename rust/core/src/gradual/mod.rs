//! Risks that change from one event time to the next, as under lines or a spline.
//!
//! Running sums cannot follow those, and to sum each risk set afresh costs rows × event times. Each
//! clock has a sweep that interpolates instead. This module says what such a sweep offers, so that
//! the likelihood, the scan and the estimators are written once.

pub(crate) mod chebyshev;
mod totals;

pub use totals::{Bin, Totals};

use crate::basis::{Clock, Segment};
use crate::cohort::Cohort;
use crate::fit::likelihood::Likelihood;
use crate::fit::system::System;
use crate::layout::{Block, Layout, Timed};
use crate::risk::ties::TieSums;
use crate::runtime::control::Control;
use crate::runtime::error::{Result, ensure};

/// The relative error allowed in any one row's interpolated risk. The errors change sign along a
/// stretch and are far smaller for most rows, so a log-likelihood is right to about its rounding.
pub(crate) const TOLERANCE: f64 = 1e-9;

/// The model `at` whose `theta` the risks are taken, and the one `along` whose parameters the
/// likelihood is differentiated. That has the same blocks, with the same cuts or more.
pub struct Point<'a> {
    pub at: Timed<'a>,
    pub theta: &'a [f64],
    pub along: Timed<'a>,
}

/// The events of one stratum at one time, and their risk set. A row's *features* are the gradient
/// of its linear predictor in the parameters. All risks are divided by exp(`offset`).
pub struct Step<'a> {
    pub group: usize,
    pub offset: f64,
    /// Σ risk, and Σ risk × features, over the risk set.
    pub total: f64,
    pub firsts: &'a [f64],
    /// Each event's weighted risk, and its features.
    pub risks: &'a [f64],
    pub features: &'a [f64],
}

/// Is shown every step. One that gathers nothing may be shown them on several threads.
pub trait Visitor: Sync {
    /// How many sums it gathers for each row.
    fn width(&self) -> usize {
        0
    }

    /// Whether there is one sum for each parameter, which also takes in the row's features.
    fn gathers_features(&self) -> bool {
        false
    }

    /// The rows that make up the risk sets, if not all do. Only the ordinary clock knows this.
    fn members(&self) -> Option<&[bool]> {
        None
    }

    /// Returns the jump of the hazard. Each row at risk adds its risk × `weights` to its sums, and
    /// perhaps its risk × the jump × its features.
    fn visit(&self, step: &Step, weights: &mut [f64]) -> f64;

    /// Receives a part of a row's sums.
    fn gather(&self, _row: usize, _sums: &[f64]) {}
}

pub trait Sweeps: Likelihood {
    fn cohort(&self) -> &Cohort;

    fn clock(&self, block: &Block) -> Clock<'_>;

    /// Whether the columns of `block` are 0 or 1, and no row has two of them at once.
    fn has_indicators(&self, _block: &Block) -> bool {
        false
    }

    /// The blocks whose parameters [`Sweeps::totals`] follows from one event time to the next.
    fn moving(&self, point: &Point) -> Vec<usize>;

    /// In the bins of event times between `edges`, within which no other block changes.
    fn totals(&self, point: &Point, edges: &[usize], control: &Control) -> Result<Totals>;

    fn walk(&self, point: &Point, visitor: &dyn Visitor, control: &Control) -> Result<()>;

    /// The linear predictor of any row at one `time`.
    fn predictors<'a>(&'a self, point: &'a Point, time: f64) -> Box<dyn Fn(usize) -> f64 + 'a>;

    fn point<'a>(&self, at: &'a Layout, theta: &'a [f64], along: &'a Layout) -> Result<Point<'a>> {
        at.check(theta, self.spreads().len())?;
        ensure(along.refines(at), "The layouts differ in more than their cuts.")?;
        let fits = |block: &Block| block.end == self.clock(block).times.len();
        ensure(along.blocks().iter().all(fits), "The layout does not fit the clock.")?;
        let timed = |layout| Timed::new(layout, |block| self.clock(block));
        Ok(Point { at: timed(at), theta, along: timed(along) })
    }

    /// The log-likelihood at `point`, with the score and information along its finer layout.
    fn expand(&self, point: &Point, control: &Control) -> Result<System> {
        let (moving, times) = (self.moving(point), &self.cohort().times);
        let others = (0..point.along.functions.len()).filter(|block| !moving.contains(block));
        let totals = self.totals(point, &point.along.edges(others, times), control)?;
        Ok(totals.system(&point.along, times, self.spreads()))
    }
}

impl Point<'_> {
    /// Whether every coefficient is constant between breaks, but for rounding.
    pub fn is_flat(&self) -> bool {
        let (at, theta) = (&self.at, self.theta);
        let flat = |block: usize, segment: &Segment, column: usize| {
            let terms = |d: usize| {
                segment
                    .cubics
                    .iter()
                    .map(move |own| own.1[d] * theta[at.layout.parameter(block, own.0, column)])
            };
            (1..4).all(|d| {
                terms(d).sum::<f64>().abs()
                    <= 16.0 * f64::EPSILON * terms(d).map(f64::abs).sum::<f64>()
            })
        };
        let curves = at.functions.iter().enumerate().filter(|(_, functions)| functions.degree > 0);
        let mut segments = curves
            .flat_map(|(block, functions)| functions.segments.iter().map(move |own| (block, own)));
        segments.all(|(block, segment)| {
            at.layout.blocks()[block].columns.clone().all(|column| flat(block, segment, column))
        })
    }
}

impl Step<'_> {
    pub fn ties(&self, cohort: &Cohort) -> TieSums {
        let events = cohort.order.groups[self.group].events();
        let weight = events.clone().map(|row| cohort.weight(row)).sum();
        TieSums::new(
            weight,
            if cohort.efron { events.len() } else { 1 },
            self.total,
            self.risks.iter().sum(),
        )
    }

    /// `whole` × the risk set's first moment of a `parameter`'s feature, less `tied` × its events'.
    pub fn first(&self, parameter: usize, whole: f64, tied: f64) -> f64 {
        let own = self
            .risks
            .iter()
            .enumerate()
            .map(|(event, risk)| risk * self.features(event)[parameter]);
        whole * self.firsts[parameter] - if tied == 0.0 { 0.0 } else { tied * own.sum::<f64>() }
    }

    pub fn features(&self, event: usize) -> &[f64] {
        &self.features[event * self.firsts.len()..][..self.firsts.len()]
    }
}
