//! The functions of a clock whose weighted sum is a log hazard ratio.
//!
//! Every basis comes down to polynomials between breaks, and the sweeps see only those.

mod lines;
mod spline;
mod steps;

use std::sync::Arc;

pub use lines::Lines;
pub use spline::Spline;
pub use steps::{Staircase, Steps};

/// Where the hazard ratio is held at 1.
#[derive(Clone, Copy, PartialEq)]
pub enum NoEffect {
    Nowhere,
    /// Up to the first cut.
    Before,
    /// From the last cut on.
    After,
    /// At time 0 alone.
    Start,
}

/// Cut c lies at `times[c − 1]`, and a time is past it once it exceeds `limits[c − 1]`.
#[derive(Clone, Copy)]
pub struct Clock<'a> {
    pub times: &'a [f64],
    pub limits: &'a [f64],
}

pub trait Basis: Send + Sync {
    /// The number of functions, with so many `cuts`.
    fn count(&self, cuts: usize) -> usize;

    fn functions(&self, cuts: &[usize], clock: Clock) -> Functions;

    /// Each function's value in each segment, if they change only at the cuts.
    fn table(&self, _cuts: usize) -> Option<Vec<Vec<f64>>> {
        None
    }

    /// If its cuts can be estimated: a basis that, with all these `cuts`, can follow this one with
    /// any of them. Its k-th function is 1 at the k-th of the times returned, and 0 at the others.
    fn refined(&self, _cuts: &[usize], _clock: Clock) -> Option<(Arc<dyn Basis>, Vec<f64>)> {
        None
    }
}

/// Segment k holds the times above `breaks[k − 1]` and up to `breaks[k]`.
pub struct Functions {
    pub breaks: Vec<f64>,
    pub segments: Vec<Segment>,
    pub degree: usize,
    /// Whether the polynomials are in the root of time.
    pub root: bool,
}

/// The functions that are not 0 in a segment, as cubics in (time or its root − `origin`) × `rate`.
#[derive(Default)]
pub struct Segment {
    pub origin: f64,
    pub rate: f64,
    pub cubics: Vec<(usize, [f64; 4])>,
}

impl Functions {
    #[inline(always)]
    pub fn segment(&self, time: f64) -> usize {
        self.breaks.partition_point(|&limit| limit < time)
    }

    /// The argument of a segment's cubics.
    #[inline(always)]
    pub fn local(&self, segment: &Segment, time: f64) -> f64 {
        (if self.root { time.max(0.0).sqrt() } else { time } - segment.origin) * segment.rate
    }

    /// The functions that are not 0 around `time`, with their values.
    #[inline(always)]
    pub fn at(&self, time: f64) -> impl Iterator<Item = (usize, f64)> {
        let segment = &self.segments[self.segment(time)];
        let x = self.local(segment, time);
        segment.cubics.iter().map(move |(function, terms)| (*function, cubic(terms, x)))
    }
}

/// From the coefficients of 1, x, x² and x³.
#[inline(always)]
pub fn cubic([a, b, c, d]: &[f64; 4], x: f64) -> f64 {
    a + x * (b + x * (c + x * d))
}
