//! What lies between the points of the grid.

use std::iter::successors;

use super::{Judge, Segments, Setup};
use crate::runtime::control::Control;
use crate::runtime::error::Result;

/// So many short segments join the grid, which makes the programme half as dear again.
const SHORT_SEGMENTS: usize = 24;
/// A segment is short up to so many mean spacings of the grid. The grid finds a longer one to
/// within an eighth of its length, and so are the short ones placed.
const SHORT_SPACINGS: usize = 8;
/// Each length that is tried is this many times the last.
const GROWTH: f64 = 1.25;
/// A cut is tried in so many places to each side, and then again more closely around the best.
const TRIALS: usize = 128;
/// A cut first looks so many points of the grid to each side. Further on lies another peak.
const FIRST_REACH: usize = 3;
/// Polishing nearly always ends within three rounds of all cuts.
const MOST_ROUNDS: usize = 8;

/// The ends of the short segments that would gain most within the block's present ones.
///
/// Where nothing changes, the maximum of two cuts is most often such a segment, since there are
/// so many of them.
pub fn short_segments(
    segments: &dyn Segments,
    setup: &Setup,
    control: &Control,
) -> Result<Vec<usize>> {
    let (end, first) = (setup.layout.end, setup.earliest[0] as usize);
    let spacing = end / setup.points.len();
    if spacing < 2 {
        return Ok(Vec::new());
    }
    let bounds = [&[0], &setup.layout.block(setup.block)?.cuts[..], &[end]].concat();
    let longer = |&length: &usize| Some((length as f64 * GROWTH).ceil() as usize);
    let lengths = successors(Some(first.clamp(1, spacing)), longer);
    let lengths = lengths.take_while(|&length| length <= SHORT_SPACINGS * spacing);
    let by_length = control.map(lengths.collect(), |length: usize| {
        let (mut judge, mut found) = (Judge::new(setup, segments), Vec::new());
        for outer in bounds.windows(2) {
            let whole = judge.value(outer[0], outer[1]);
            for start in (outer[0] + 1..outer[1]).step_by(length.div_ceil(SHORT_SPACINGS)) {
                let stop = (start + length).max(setup.earliest[start] as usize).min(outer[1]);
                let parts = [(outer[0], start), (start, stop), (stop, outer[1])];
                let gain = parts.map(|(a, b)| judge.value(a, b)).iter().sum::<f64>() - whole;
                found.extend(gain.is_finite().then_some((gain, [start, stop])));
            }
        }
        Ok(best_apart(found))
    })?;
    Ok(best_apart(by_length.concat()).into_iter().flat_map(|(_, ends)| ends).collect())
}

/// The segments with the highest gains, of which no two overlap.
fn best_apart(mut segments: Vec<(f64, [usize; 2])>) -> Vec<(f64, [usize; 2])> {
    let mut chosen = Vec::new();
    while let Some(&best) = segments.iter().max_by(|a, b| a.0.total_cmp(&b.0))
        && chosen.len() < SHORT_SEGMENTS
    {
        let [start, stop] = best.1;
        segments.retain(|(_, other)| other[1] <= start || stop <= other[0]);
        chosen.push(best);
    }
    chosen
}

/// Moves each cut among `bounds` to the best place near by, and then each two neighbours together,
/// as those of a shortest segment must. That is repeated until none moves.
pub fn polish(judge: &mut Judge, bounds: &mut [usize], points: &[usize]) {
    let last = bounds.len() - 1;
    for _ in 0..MOST_ROUNDS {
        let before = bounds.to_vec();
        for k in 1..last {
            let at = points.partition_point(|&point| point < bounds[k]);
            let [low, high] =
                [at.saturating_sub(FIRST_REACH), (points.len() - 1).min(at + FIRST_REACH)];
            shift(judge, &mut bounds[k - 1..=k + 1], (points[high] - points[low]).div_ceil(2));
        }
        for k in 1..last - 1 {
            let reach = (bounds[k + 1] - bounds[k]).min(TRIALS);
            shift(judge, &mut bounds[k - 1..=k + 2], reach);
        }
        if bounds == before {
            return;
        }
    }
}

/// Moves the inner `bounds` together to their best place within `reach`.
fn shift(judge: &mut Judge, bounds: &mut [usize], mut reach: usize) {
    let (last, first) = (bounds.len() - 1, bounds[1]);
    let width = bounds[last - 1] - first;
    let mut value = |cut: usize| {
        let inner = if width > 0 { judge.value(cut, cut + width) } else { 0.0 };
        judge.value(bounds[0], cut) + inner + judge.value(cut + width, bounds[last])
    };
    let mut best = (value(first), first);
    while reach > 0 {
        let (centre, stride) = (best.1, reach.div_ceil(TRIALS));
        let start = centre.saturating_sub(reach).max(bounds[0] + 1);
        for cut in (start..(bounds[last] - width).min(centre + reach + 1)).step_by(stride) {
            let own = value(cut);
            best = if own > best.0 { (own, cut) } else { best };
        }
        reach = if stride > 1 { reach / SHORT_SPACINGS } else { 0 };
    }
    (bounds[1], bounds[last - 1]) = (best.1, best.1 + width);
}
