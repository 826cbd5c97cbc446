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
    /// Whether the first segment has an effect, and whether the last has.
    pub outer_effects: [bool; 2],
}

/// A set of cuts, each segment's approximate β, and the approximate log-likelihood.
pub struct Proposal {
    pub cuts: Vec<usize>,
    pub betas: Vec<Vec<f64>>,
    pub value: f64,
}

impl Setup {
    pub fn check(&self, theta: &[f64], width: usize) -> Result<()> {
        self.layout.check(theta, width)?;
        self.layout.block(self.block)?;
        let (points, end) = (&self.points, self.layout.end);
        let whole = points.first() == Some(&0) && points.last() == Some(&end);
        ensure(whole && points.is_sorted_by(|a, b| a < b), "The grid must span the clock.")?;
        ensure(self.last < end && self.earliest.len() == end, "Each cut needs its successor.")
    }
}

/// Values segments by the rules of a [`Setup`].
struct Judge<'a> {
    setup: &'a Setup,
    valuer: Valuer<'a>,
    /// That of the last segment valued.
    beta: Vec<f64>,
}

impl<'a> Judge<'a> {
    fn new(setup: &'a Setup, segments: &'a dyn Segments) -> Self {
        let columns = setup.layout.block(setup.block).map_or(0, |block| block.columns.len());
        Self { setup, valuer: segments.valuer(), beta: vec![0.0; columns] }
    }

    /// −∞ for a segment that is not admissible.
    fn value(&mut self, start: usize, stop: usize) -> f64 {
        let Setup { earliest, last, outer_effects: [first_effect, last_effect], .. } = self.setup;
        let is_last = stop == earliest.len();
        if start > *last || !(is_last || (earliest[start] as usize..=*last).contains(&stop)) {
            return f64::NEG_INFINITY;
        }
        let has_effect = (start > 0 || *first_effect) && (!is_last || *last_effect);
        (self.valuer)(start..stop, has_effect, &mut self.beta)
    }

    /// `bounds` run from 0 to the end of the clock.
    fn proposal(&mut self, bounds: &[usize]) -> Proposal {
        let (mut betas, mut value) = (Vec::new(), 0.0);
        for ends in bounds.windows(2) {
            value += self.value(ends[0], ends[1]);
            betas.push(self.beta.clone());
        }
        Proposal { cuts: bounds[1..bounds.len() - 1].to_vec(), betas, value }
    }
}

/// Sets of `count` cuts that are local maxima of the approximate likelihood, best first.
pub fn peaks(
    segments: &mut dyn Segments,
    setup: &Setup,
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
        Ok(judge.proposal(&bounds))
    })?;
    found.sort_by(|a, b| b.value.total_cmp(&a.value).then_with(|| a.cuts.cmp(&b.cuts)));
    found.dedup_by(|a, b| a.cuts == b.cuts);
    Ok(found)
}

/// For each of `count` cuts at each point of the grid, the best set with it there; best first.
pub fn through_each_point(
    segments: &mut dyn Segments,
    setup: &Setup,
    count: usize,
    control: &Control,
) -> Result<Vec<Proposal>> {
    let wanted = Paths { cuts: count, most: usize::MAX, radius: 0 };
    let paths = sharpened_paths(segments, setup, &setup.points, wanted, control)?;
    let mut judge = Judge::new(setup, segments);
    Ok(paths.iter().map(|bounds| judge.proposal(bounds)).collect())
}

/// The bounds of each wanted path through `points`, once their segments' values are sharp.
fn sharpened_paths(
    segments: &mut dyn Segments,
    setup: &Setup,
    points: &[usize],
    wanted: Paths,
    control: &Control,
) -> Result<Vec<Vec<usize>>> {
    ensure(wanted.cuts > 0, "The programme needs a cut.")?;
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
