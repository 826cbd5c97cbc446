//! The sources of one stratum: its bunches, and nodes that stand for runs of them.
//!
//! A *cell* is a run of one curve's bunches, and two neighbouring cells make one of the next level.
//! Each bunch's sums are shared among a cell's nodes by Lagrange's weights. A function of the time
//! of exposure, summed over the nodes, is then its interpolant summed over the bunches. This is the
//! treecode of Wang, Krasny and Tlupova (2020, Commun. Comput. Phys. 28, 1415–1436).

use std::ops::Range;

use super::bands::Band;
use crate::gradual::chebyshev::Chebyshev;
use crate::kernels::lanes::{Lane, Shape};

/// Two lanes. They follow the root of time over a run that is half as long as its distance from 0.
pub const NODES: usize = 8;
/// The bunches of a lowest cell, for each of its nodes.
const SAVING: usize = 2;

struct Cell {
    centre: f64,
    half: f64,
    /// The source of its first node.
    first: usize,
}

/// One curve's bunches, and its cells by level.
struct Curve {
    bunches: Range<usize>,
    levels: Vec<Vec<Cell>>,
}

pub struct Tree {
    /// 1 where hazard ratios are steps, so that a cell is a plain sum; and 0 for no cells at all.
    nodes: usize,
    rule: Chebyshev<NODES>,
    curves: Vec<Curve>,
    /// Each source's time of exposure; its Σ risk × (1, x); and its `width` numbers of what the
    /// sweep has gathered for it.
    pub times: Vec<f64>,
    pub sums: Vec<Lane>,
    pub gathered: Vec<f64>,
    width: usize,
}

impl Tree {
    /// The bunches have these `times`, and those of each curve descend.
    pub fn new(
        times: &[f64],
        curves: impl Iterator<Item = Range<usize>>,
        nodes: usize,
        lanes: usize,
        width: usize,
    ) -> Self {
        let (rule, mut all) = (Chebyshev::new(), times.to_vec());
        let mut curve = |bunches: Range<usize>| {
            let (own, mut levels) = (&times[bunches.clone()], Vec::new());
            while nodes > 0 && (SAVING * nodes) << levels.len() <= own.len() {
                let cell = |run: &[f64]| {
                    let (high, low, first) = (run[0], run[run.len() - 1], all.len());
                    let (centre, half) = ((high + low) / 2.0, (high - low) / 2.0);
                    all.extend(rule.nodes[..nodes].iter().map(|place| centre + place * half));
                    Cell { centre, half, first }
                };
                levels.push(own.chunks_exact((SAVING * nodes) << levels.len()).map(cell).collect());
            }
            Curve { bunches, levels }
        };
        let curves = curves.map(&mut curve).collect();
        let (sums, gathered) =
            (vec![Lane::default(); all.len() * lanes], vec![0.0; all.len() * width]);
        Self { nodes, rule, curves, times: all, sums, gathered, width }
    }

    /// Each node's source and its share in something at this `time`.
    #[inline(always)]
    fn shares(&self, cell: &Cell, time: f64) -> impl Iterator<Item = (usize, f64)> + use<> {
        let weights = if self.nodes == 1 {
            [1.0; NODES]
        } else {
            self.rule.weights((time - cell.centre) / cell.half)
        };
        (cell.first..cell.first + self.nodes).zip(weights)
    }

    /// The log, to base 2, of the bunches in a lowest cell.
    #[inline(always)]
    fn lowest(&self) -> usize {
        (SAVING * self.nodes).trailing_zeros() as usize
    }

    /// The cell of a `level` that holds `bunch`.
    #[inline(always)]
    fn cell(&self, curve: usize, level: usize, bunch: usize) -> Option<&Cell> {
        let Curve { bunches, levels } = &self.curves[curve];
        levels.get(level)?.get((bunch - bunches.start) >> (level + self.lowest()))
    }

    /// None for the unexposed.
    #[inline(always)]
    pub fn curve(&self, bunch: usize) -> Option<usize> {
        self.curves.iter().position(|curve| curve.bunches.contains(&bunch))
    }

    /// Adds `vector` to a bunch, and unless [`Tree::sum_upwards`] is to follow, to its `cells`.
    #[inline(always)]
    pub fn add<S: Shape>(&mut self, shape: S, bunch: usize, vector: &[Lane], cells: bool) {
        self.add_share(shape, bunch, 1.0, vector);
        let Some(curve) = (cells && self.nodes > 0).then(|| self.curve(bunch)).flatten() else {
            return;
        };
        for level in 0.. {
            let Some(cell) = self.cell(curve, level, bunch) else { return };
            for (source, share) in self.shares(cell, self.times[bunch]) {
                self.add_share(shape, source, share, vector);
            }
        }
    }

    #[inline(always)]
    fn add_share<S: Shape>(&mut self, shape: S, source: usize, share: f64, vector: &[Lane]) {
        let own = &mut self.sums[source * shape.lanes()..][..shape.lanes()];
        for lane in 0..shape.lanes() {
            own[lane] = S::axpy(share, vector[lane], own[lane]);
        }
    }

    /// What one source has gathered. After [`Tree::hand_down`], that is all of a bunch's.
    #[inline(always)]
    pub fn own(&self, source: usize) -> &[f64] {
        &self.gathered[source * self.width..][..self.width]
    }

    /// All that was gathered for a bunch and its cells, for which `found` is room.
    #[inline(always)]
    pub fn read<'a>(&'a self, bunch: usize, found: &'a mut [f64]) -> &'a [f64] {
        let Some(curve) = (self.nodes > 0).then(|| self.curve(bunch)).flatten() else {
            return self.own(bunch);
        };
        found.iter_mut().zip(self.own(bunch)).for_each(|(sum, x)| *sum = *x);
        for cell in (0..).map_while(|level| self.cell(curve, level, bunch)) {
            for (source, share) in self.shares(cell, self.times[bunch]) {
                for (sum, x) in found.iter_mut().zip(self.own(source)) {
                    *sum += share * x;
                }
            }
        }
        found
    }

    /// For each cell, lowest first: its curve, level and place, and the sources just below it.
    fn families(&self) -> Vec<([usize; 3], Range<usize>)> {
        let (size, mut found) = (SAVING * self.nodes, Vec::new());
        for (c, Curve { bunches, levels }) in self.curves.iter().enumerate() {
            for (level, cells) in levels.iter().enumerate() {
                let below = |k: usize| match level {
                    0 => bunches.start + k * size..bunches.start + (k + 1) * size,
                    _ => {
                        levels[level - 1][2 * k].first
                            ..levels[level - 1][2 * k + 1].first + self.nodes
                    }
                };
                found.extend((0..cells.len()).map(|k| ([c, level, k], below(k))));
            }
        }
        found
    }

    /// Gives the empty cells the sums of their bunches.
    #[inline(always)]
    pub fn sum_upwards<S: Shape>(&mut self, shape: S) {
        for ([curve, level, k], below) in self.families() {
            for from in below {
                for (to, share) in
                    self.shares(&self.curves[curve].levels[level][k], self.times[from])
                {
                    let (lower, upper) = self.sums.split_at_mut(to * shape.lanes());
                    let (vector, own) = (
                        &lower[from * shape.lanes()..][..shape.lanes()],
                        &mut upper[..shape.lanes()],
                    );
                    for lane in 0..shape.lanes() {
                        own[lane] = S::axpy(share, vector[lane], own[lane]);
                    }
                }
            }
        }
    }

    /// Adds what the cells have gathered to what their bunches have.
    pub fn hand_down(&mut self) {
        for ([curve, level, k], below) in self.families().into_iter().rev() {
            for to in below {
                for (from, share) in
                    self.shares(&self.curves[curve].levels[level][k], self.times[to])
                {
                    let (lower, upper) = self.gathered.split_at_mut(from * self.width);
                    for (sum, x) in lower[to * self.width..].iter_mut().zip(&upper[..self.width]) {
                        *sum += share * x;
                    }
                }
            }
        }
    }

    /// The first of a curve's bunches whose time since exposure exceeds `limit` at `time`.
    #[inline(always)]
    pub fn first_beyond(&self, curve: usize, time: f64, limit: f64) -> usize {
        let bunches = self.curves[curve].bunches.clone();
        bunches.start + self.times[bunches].partition_point(|exposure| time - exposure <= limit)
    }

    /// Appends sources that stand for these `bunches`, which lie in `band` at `time`.
    #[inline(always)]
    pub fn cover(&self, band: &Band, time: f64, mut bunches: Range<usize>, sources: &mut Vec<u32>) {
        let (Curve { bunches: all, levels }, size) =
            (&self.curves[band.curve], SAVING * self.nodes);
        while !bunches.is_empty() && !levels.is_empty() {
            let (at, longest) =
                (bunches.start - all.start, band.longest(time - self.times[bunches.start]));
            let cell = |level: usize| &levels[level][at >> (level + self.lowest())];
            let fits = |&level: &usize| {
                at & ((size << level) - 1) == 0
                    && size << level <= bunches.len()
                    && 2.0 * cell(level).half <= longest
            };
            let single = (size - (at & (size - 1))).min(bunches.len());
            let (found, count) = match (0..levels.len()).take_while(fits).last() {
                Some(level) => (cell(level).first..cell(level).first + self.nodes, size << level),
                None => (bunches.start..bunches.start + single, single),
            };
            sources.extend(found.start as u32..found.end as u32);
            bunches.start += count;
        }
        sources.extend(bunches.start as u32..bunches.end as u32);
    }
}
