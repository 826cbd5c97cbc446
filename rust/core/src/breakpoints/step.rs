//! One step of the dynamic programme: from the windows of one break to those of its neighbour.
//!
//! A pair of windows is charged the RSS of the points strictly between them. That bounds from below
//! the RSS of any segment from one to the other, and equals it when both are single positions.

use multiversion::multiversion;

use super::column::Column;
use super::line::Line;
use super::rules::{Rules, Window};
use super::series::Series;
use crate::runtime::control::Control;
use crate::runtime::error::Result;

/// Pairs are taken in tiles of this many windows a side. A tile fits the first-level cache, and
/// bounds both the run of joins over which rounding adds up and the time between checks.
const TILE: usize = 256;

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Forwards,
    /// The same step on the series read from its end.
    Backwards,
}

/// A window as one end of a segment, measured in the direction of travel.
#[derive(Clone, Copy)]
struct End {
    /// The position that makes the segment shortest, which decides its cost.
    position: usize,
    /// The count at the position that makes it longest, which decides if it is admissible.
    count: usize,
}

/// The start of a segment, and the cost of getting there.
#[derive(Clone, Copy)]
struct Source {
    end: End,
    cost: f64,
}

#[derive(Clone, Copy)]
pub struct Step<'a> {
    pub series: &'a Series<'a>,
    pub rules: &'a Rules<'a>,
    pub control: &'a Control<'a>,
    pub direction: Direction,
}

impl Step<'_> {
    /// For each window of `to`, the least cost of a window of `from` plus the segment between them.
    ///
    /// Both are in increasing order. A window that no admissible segment reaches costs infinity.
    pub fn costs(
        &self,
        from: impl Iterator<Item = (Window, f64)>,
        to: impl Iterator<Item = Window>,
    ) -> Result<Vec<f64>> {
        let source = |(window, cost)| Source { end: self.ends(window).0, cost };
        let sources = self.ordered(from.map(source).collect());
        let targets = self.ordered(to.map(|window| self.ends(window).1).collect());
        let mut costs = vec![f64::INFINITY; targets.len()];
        let tasks = targets.chunks(TILE).zip(costs.chunks_mut(TILE)).collect();
        self.control.map(tasks, |(targets, costs)| self.relax(&sources, targets, costs))?;
        Ok(self.ordered(costs))
    }

    fn ordered<T>(&self, mut items: Vec<T>) -> Vec<T> {
        if self.direction == Direction::Backwards {
            items.reverse();
        }
        items
    }

    /// `window` as the start of a segment and as the stop of one.
    fn ends(&self, window: Window) -> (End, End) {
        let (len, count) = (self.series.len(), |position| self.rules.count(position));
        let mirrored = |position| (len - position, count(len) - count(position));
        let (near, far) = match self.direction {
            Direction::Forwards => {
                ((window.first, count(window.first)), (window.last, count(window.last)))
            }
            Direction::Backwards => (mirrored(window.last), mirrored(window.first)),
        };
        (End { position: far.0, count: near.1 }, End { position: near.0, count: far.1 })
    }

    fn line(&self, column: &Column, start: usize, stop: usize) -> Line {
        let len = self.series.len();
        match self.direction {
            Direction::Forwards => column.line(start, stop),
            Direction::Backwards => column.line(len - stop, len - start).reversed(),
        }
    }

    fn admits(&self, source: &Source, target: &End) -> bool {
        target.count >= source.end.count + self.rules.min_size()
    }

    /// Lowers `costs` by every pair. Sources before the first target share it as a pivot; the
    /// others find one in a half of the targets.
    fn relax(&self, sources: &[Source], targets: &[End], costs: &mut [f64]) -> Result<()> {
        let (pivot, last) = (targets[0].position, &targets[targets.len() - 1]);
        let sources = &sources[..sources.partition_point(|s| self.admits(s, last))];
        let (before, among) =
            sources.split_at(sources.partition_point(|s| s.end.position <= pivot));
        if !before.is_empty() {
            self.relax_across_pivot(before, targets, costs)?;
        }
        if targets.len() == 1 {
            // These windows overlap the target, so no point is surely between them.
            costs[0] = among.iter().fold(costs[0], |least, s| least.min(s.cost));
        } else if !among.is_empty() {
            let half = targets.len() / 2;
            self.relax(among, &targets[..half], &mut costs[..half])?;
            self.relax(among, &targets[half..], &mut costs[half..])?;
        }
        Ok(())
    }

    /// Each segment is a head, from its source to the pivot, joined to a tail from there on.
    fn relax_across_pivot(
        &self,
        sources: &[Source],
        targets: &[End],
        costs: &mut [f64],
    ) -> Result<()> {
        let tails: Vec<Tails> =
            self.series.columns.iter().map(|c| self.tails(c, targets)).collect();
        let mut row = vec![0.0; targets.len()];
        for tile in sources.chunks(TILE) {
            self.control.check()?;
            let mut heads = vec![Line::default(); tails.len()];
            let mut reached = targets[0].position;
            for source in tile.iter().rev() {
                for (head, column) in heads.iter_mut().zip(&self.series.columns) {
                    *head = self.line(column, source.end.position, reached).join(*head);
                }
                reached = source.end.position;
                let skip = targets.partition_point(|target| !self.admits(source, target));
                lower(source.cost, &heads, &tails, &mut row[skip..], &mut costs[skip..]);
            }
        }
        Ok(())
    }

    fn tails(&self, column: &Column, targets: &[End]) -> Tails {
        let mut tails = Tails::with_capacity(targets.len());
        let (mut tail, mut reached) = (Line::default(), targets[0].position);
        for target in targets {
            tail = tail.join(self.line(column, reached, target.position));
            reached = target.position;
            tails.push(tail);
        }
        tails
    }
}

/// One column's lines from the pivot to each target, stored field by field for SIMD.
struct Tails {
    count: Vec<f64>,
    mean: Vec<f64>,
    slope: Vec<f64>,
    rss: Vec<f64>,
}

impl Tails {
    fn with_capacity(capacity: usize) -> Self {
        let [count, mean, slope, rss] = std::array::from_fn(|_| Vec::with_capacity(capacity));
        Self { count, mean, slope, rss }
    }

    fn push(&mut self, line: Line) {
        self.count.push(line.count);
        self.mean.push(line.mean);
        self.slope.push(line.slope);
        self.rss.push(line.rss);
    }

    #[inline(always)]
    fn last(&self, how_many: usize) -> impl Iterator<Item = Line> {
        let skip = self.count.len() - how_many;
        let centres = self.count[skip..].iter().zip(&self.mean[skip..]);
        let fits = self.slope[skip..].iter().zip(&self.rss[skip..]);
        centres.zip(fits).map(|((&count, &mean), (&slope, &rss))| Line { count, mean, slope, rss })
    }
}

/// Lowers the `costs` of the last targets by the segments from one source. `row` is scratch.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn lower(cost: f64, heads: &[Line], tails: &[Tails], row: &mut [f64], costs: &mut [f64]) {
    row.fill(cost + heads.iter().map(|head| head.rss).sum::<f64>());
    for (&head, tails) in heads.iter().zip(tails) {
        for (total, tail) in row.iter_mut().zip(tails.last(costs.len())) {
            *total += tail.rss + head.misfit(tail);
        }
    }
    for (least, &total) in costs.iter_mut().zip(&*row) {
        *least = if total < *least { total } else { *least };
    }
}
