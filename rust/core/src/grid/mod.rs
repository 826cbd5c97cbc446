//! Starting points for several cuts, from an approximate likelihood.
//!
//! With all else held fixed, the likelihood is a sum over one block's segments, and the clock's
//! [`Segments`] value any of them at once. A dynamic programme finds the best sets of cuts on a
//! grid. Short segments that the grid would miss are added to it first, and afterwards each cut is
//! free to leave it.

mod local;
mod paths;

use std::ops::Range;

use crate::layout::Layout;
use crate::runtime::control::Control;
use crate::runtime::error::{Result, ensure};
use paths::{Paths, peak_paths};

/// So many of the grid's peaks are polished. Twice as many found no higher maximum.
const POLISHED: usize = 32;
/// A peak is the best of the paths that lie within this many points of it.
const PEAK_RADIUS: usize = 2;
/// The values are sharpened at most so often. That takes a β as far as matters for an infinite one.
const MOST_SHARPENINGS: usize = 3;

/// Takes a segment's times and whether it has an effect. Writes its β, and returns its value.
pub type Valuer<'a> = Box<dyn FnMut(Range<usize>, bool, &mut [f64]) -> f64 + 'a>;

/// The approximate log-likelihood of any segment at its best β, up to a sum over its times.
pub trait Segments: Sync {
    /// One for each thread.
    fn valuer(&self) -> Valuer<'_>;

    /// Improves the values of segments like these, the first most of all, and says whether it did.
    fn sharpen(&mut self, _segments: &[Range<usize>], _: &Control) -> Result<bool> {
        Ok(false)
    }
}

/// Which block is cut anew, and where it may be.
pub struct Setup {
    pub layout: Layout,
    pub block: usize,
    /// The ascending grid, from 0 to the end of the clock. The other points are admissible cuts.
    pub points: Vec<usize>,
    /// For 0 and for each cut, the earliest cut that may follow it; and the last of all.
    pub earliest: Vec<u32>,
    pub last: usize,
    /// The cuts that every set must hold. They are among the `points`.
    pub given: Vec<usize>,
}

/// A set of cuts, their approximate parameters, and the approximate log-likelihood.
pub struct Proposal {
    pub cuts: Vec<usize>,
    pub theta: Vec<f64>,
    pub value: f64,
}

impl Setup {
    pub fn check(&self, theta: &[f64], width: usize, count: usize) -> Result<()> {
        self.layout.check(theta, width)?;
        let (points, end) = (&self.points, self.layout.block(self.block)?.end);
        let inner = self.given.iter().all(|cut| (1..end).contains(cut));
        ensure(inner && self.given.len() < count && points.len() > 2, "No cut is to be placed.")?;
        let whole = points.first() == Some(&0) && points.last() == Some(&end);
        ensure(whole && points.is_sorted_by(|a, b| a < b), "The grid must span the clock.")?;
        ensure(self.last < end && self.earliest.len() == end, "Each cut needs its successor.")
    }

    /// Whether the first of the block's steps has an effect, and whether the last has.
    pub fn outer_effects(&self) -> [bool; 2] {
        let table = self.layout.blocks()[self.block].basis.table(1).unwrap_or_default();
        [0, 1].map(|side| table.get(side).is_some_and(|row| row.contains(&1.0)))
    }

    /// Whether a segment may run from `start` to `stop`. One that no estimated cut bounds may be
    /// short.
    #[inline(always)]
    pub fn admits(&self, start: usize, stop: usize) -> bool {
        let end = self.earliest.len();
        let known = |cut: usize| cut == 0 || cut == end || self.given.contains(&cut);
        let long = || {
            start <= self.last
                && (stop == end
                    || self.earliest[start] as usize <= stop && (stop <= self.last || known(stop)))
        };
        start < stop
            && self.given.iter().all(|&cut| cut <= start || stop <= cut)
            && (long() || known(start) && known(stop))
    }
}

/// Values segments by the rules of a [`Setup`].
struct Judge<'a> {
    setup: &'a Setup,
    valuer: Valuer<'a>,
    /// That of the last segment valued.
    beta: Vec<f64>,
    outer_effects: [bool; 2],
}

impl<'a> Judge<'a> {
    fn new(setup: &'a Setup, segments: &'a dyn Segments) -> Self {
        let beta = vec![0.0; setup.layout.blocks()[setup.block].columns.len()];
        Self { setup, valuer: segments.valuer(), beta, outer_effects: setup.outer_effects() }
    }

    #[inline(always)]
    fn has_effect(&self, start: usize, stop: usize) -> bool {
        (start > 0 || self.outer_effects[0])
            && (stop < self.setup.earliest.len() || self.outer_effects[1])
    }

    /// −∞ for a segment that is not admissible.
    fn value(&mut self, start: usize, stop: usize) -> f64 {
        if !self.setup.admits(start, stop) {
            return f64::NEG_INFINITY;
        }
        let has_effect = self.has_effect(start, stop);
        (self.valuer)(start..stop, has_effect, &mut self.beta)
    }

    /// `bounds` run from 0 to the end of the clock. The other blocks keep their part of `theta`.
    fn proposal(&mut self, bounds: &[usize], theta: &[f64]) -> Proposal {
        let (mut betas, mut value, mut theta) = (Vec::new(), 0.0, theta.to_vec());
        for ends in bounds.windows(2) {
            value += self.value(ends[0], ends[1]);
            betas.extend(self.beta.iter().filter(|_| self.has_effect(ends[0], ends[1])));
        }
        theta.splice(self.setup.layout.parameters(self.setup.block), betas);
        Proposal { cuts: bounds[1..bounds.len() - 1].to_vec(), theta, value }
    }
}

/// Sets of `count` cuts that are local maxima of the approximate likelihood, best first.
pub fn peaks(
    segments: &mut dyn Segments,
    setup: &Setup,
    theta: &[f64],
    count: usize,
    control: &Control,
) -> Result<Vec<Proposal>> {
    let mut points =
        [&setup.points[..], &local::short_segments(segments, setup, control)?].concat();
    points.sort_unstable();
    points.dedup();
    let wanted = Paths { cuts: count, most: POLISHED, radius: PEAK_RADIUS };
    let paths = sharpened_paths(segments, setup, &points, wanted, control)?;
    let mut found = control.map(paths, |mut bounds| {
        let mut judge = Judge::new(setup, segments);
        local::polish(&mut judge, &mut bounds, &points);
        Ok(judge.proposal(&bounds, theta))
    })?;
    found.sort_by(|a, b| b.value.total_cmp(&a.value).then_with(|| a.cuts.cmp(&b.cuts)));
    found.dedup_by(|a, b| a.cuts == b.cuts);
    Ok(found)
}

/// For each of `count` cuts at each point of the grid, the best set with it there; best first.
pub fn through_each_point(
    segments: &mut dyn Segments,
    setup: &Setup,
    theta: &[f64],
    count: usize,
    control: &Control,
) -> Result<Vec<Proposal>> {
    let wanted = Paths { cuts: count, most: usize::MAX, radius: 0 };
    let paths = sharpened_paths(segments, setup, &setup.points, wanted, control)?;
    let mut judge = Judge::new(setup, segments);
    Ok(paths.iter().map(|bounds| judge.proposal(bounds, theta)).collect())
}

/// The bounds of each wanted path through `points`, once their segments' values are sharp.
fn sharpened_paths(
    segments: &mut dyn Segments,
    setup: &Setup,
    points: &[usize],
    wanted: Paths,
    control: &Control,
) -> Result<Vec<Vec<usize>>> {
    let mut sharpenings = 0..MOST_SHARPENINGS;
    loop {
        let rows = control.map(points.to_vec(), |start| {
            let mut judge = Judge::new(setup, segments);
            Ok(points.iter().map(|&stop| judge.value(start, stop)).collect::<Vec<f64>>())
        })?;
        let bounds = |(_, path): (f64, Vec<usize>)| path.iter().map(|&i| points[i]).collect();
        let paths: Vec<Vec<usize>> =
            peak_paths(&rows.concat(), points.len(), wanted).into_iter().map(bounds).collect();
        let used: Vec<Range<usize>> =
            paths.iter().flat_map(|path| path.windows(2).map(|ends| ends[0]..ends[1])).collect();
        if sharpenings.next().is_none() || !segments.sharpen(&used, control)? {
            return Ok(paths);
        }
    }
}
