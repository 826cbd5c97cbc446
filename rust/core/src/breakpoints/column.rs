//! One column of the series, indexed so that the line through any segment takes O(log n).

use super::line::Line;
use crate::runtime::control::Control;
use crate::runtime::error::Result;

/// Points under each leaf of the tree: summing so few afresh costs no more than a join.
const LEAF: usize = 16;
/// A task's points stay in the cache.
const LEAVES_PER_TASK: usize = 2048;

/// A column, scaled and with the chord from its first to its last point taken off.
///
/// Neither changes which breaks are best, and neither costs precision: the scale is a power of
/// two, and the chord is rounded so that every point on it is an exact double.
struct Points<'a> {
    /// Starts at the column's first point; its others follow `stride` apart.
    values: &'a [f64],
    stride: usize,
    scale: f64,
    intercept: f64,
    slope: f64,
}

impl Points<'_> {
    fn len(&self) -> usize {
        self.values.len().div_ceil(self.stride)
    }

    /// The line through `start..stop`, at most `LEAF` points.
    #[inline(always)]
    fn line(&self, start: usize, stop: usize) -> Line {
        let mut points = [0.0; LEAF];
        let points = &mut points[..stop - start];
        let mut chord = self.intercept + self.slope * start as f64;
        for (i, point) in points.iter_mut().enumerate() {
            *point = self.values[(start + i) * self.stride] * self.scale - chord;
            chord += self.slope;
        }
        Line::through(points)
    }
}

/// `levels[h][i]` is the line through the `i`-th full run of `LEAF · 2^h` points.
struct Tree {
    levels: Vec<Vec<Line>>,
}

impl Tree {
    fn over(leaves: Vec<Line>) -> Self {
        let parents = |level: &Vec<Line>| {
            let joined = level.chunks_exact(2).map(|pair| pair[0].join(pair[1]));
            (level.len() > 1).then(|| joined.collect())
        };
        Self { levels: std::iter::successors(Some(leaves), parents).collect() }
    }

    /// The line through the leaves `start..stop`.
    fn line(&self, mut start: usize, mut stop: usize) -> Line {
        let (mut left, mut right) = (Line::default(), Line::default());
        for level in &self.levels {
            if start >= stop {
                break;
            }
            if start % 2 == 1 {
                left = left.join(level[start]);
            }
            if stop % 2 == 1 {
                right = level[stop - 1].join(right);
            }
            (start, stop) = (start.div_ceil(2), stop / 2);
        }
        left.join(right)
    }
}

pub struct Column<'a> {
    points: Points<'a>,
    tree: Tree,
}

impl<'a> Column<'a> {
    /// Indexes every `stride`-th of `values` times `scale`. `largest` bounds the scaled points.
    pub fn new(
        values: &'a [f64],
        stride: usize,
        scale: f64,
        largest: f64,
        control: &Control,
    ) -> Result<Self> {
        let steps = (values.len() - 1) / stride;
        let (first, last) = (values[0] * scale, values[steps * stride] * scale);
        let grid = power_of_two(4.0 * f64::EPSILON * largest);
        let on_grid = |x: f64| (x / grid).trunc() * grid;
        let (intercept, slope) = (on_grid(first), on_grid((last - first) / steps.max(1) as f64));
        let points = Points { values, stride, scale, intercept, slope };
        let tree = Tree::over(leaves(&points, control)?);
        Ok(Self { points, tree })
    }

    /// The line through the points `start..stop`.
    pub fn line(&self, start: usize, stop: usize) -> Line {
        if stop - start <= LEAF {
            return self.points.line(start, stop);
        }
        let (first, last) = (start.div_ceil(LEAF), stop / LEAF);
        let head = self.points.line(start, first * LEAF);
        let tail = self.points.line(last * LEAF, stop);
        head.join(self.tree.line(first, last)).join(tail)
    }
}

fn leaves(points: &Points, control: &Control) -> Result<Vec<Line>> {
    let mut leaves = vec![Line::default(); points.len() / LEAF];
    let tasks = leaves.chunks_mut(LEAVES_PER_TASK).enumerate().collect();
    control.map(tasks, |(task, chunk)| {
        for (i, leaf) in (task * LEAVES_PER_TASK..).zip(chunk) {
            *leaf = points.line(i * LEAF, i * LEAF + LEAF);
        }
        Ok(())
    })?;
    Ok(leaves)
}

/// The largest power of two not above `x`, or the smallest normal one.
pub fn power_of_two(x: f64) -> f64 {
    let exponent_bits = f64::INFINITY.to_bits();
    f64::from_bits(x.to_bits() & exponent_bits).max(f64::MIN_POSITIVE)
}
