//! Starting points for several cuts: a dynamic programme on an approximate likelihood.
//!
//! With all other coefficients held fixed, the likelihood is a sum over one block's segments. A
//! segment between two grid points is valued by one damped Newton step from whichever anchor suits
//! it best.

use std::ops::Range;

use crate::cohort::{Cohort, Spread};
use crate::control::Control;
use crate::error::{Result, ensure};
use crate::layout::{Layout, Piece};
use crate::likelihood::Likelihood;
use crate::linear::Factor;
use crate::risk::Span;
use crate::sums::{Bins, sum_over};

/// A step is cut back to change a typical log risk by at most this, beyond which the quadratic
/// that values it is far too hopeful.
const LONGEST_STEP: f64 = 1.5;

/// Which block is cut anew, and where it may be.
pub struct Setup {
    pub layout: Layout,
    pub block: usize,
    /// The ascending positions to try. Each leaves room for the outer segments.
    pub cuts: Vec<usize>,
    /// For each of `cuts`, the earliest cut that may follow it.
    pub earliest_next: Vec<usize>,
    /// Values of the block's coefficients at which the sums are taken.
    pub anchors: Vec<Vec<f64>>,
    /// Whether the first segment has no effect, and whether the last has none.
    pub zero_first: bool,
    pub zero_last: bool,
}

/// A set of cuts, each segment's approximate β, and the approximate log-likelihood.
pub struct Proposal {
    pub cuts: Vec<usize>,
    pub betas: Vec<Vec<f64>>,
    pub value: f64,
}

pub struct Grid {
    columns: Range<usize>,
    spreads: Vec<Spread>,
    points: Vec<usize>,
    /// If a segment has no effect, the last anchor is zero.
    anchors: Vec<Vec<f64>>,
    zero_first: bool,
    zero_last: bool,
    /// For each anchor, bin i sums the times before `points[i]`.
    totals: Vec<Bins>,
    /// The value of the segment from point i to point j, at `i × points + j`.
    values: Vec<f64>,
}

impl Grid {
    /// Other blocks keep the coefficients that `theta` gives them.
    pub fn new(cohort: &Cohort, setup: Setup, theta: &[f64], control: &Control) -> Result<Self> {
        let Setup { layout, block, cuts, earliest_next, mut anchors, zero_first, zero_last } =
            setup;
        layout.check(theta, cohort.width())?;
        let columns = layout.block(block)?.columns.clone();
        anchors.extend((zero_first || zero_last).then(|| vec![0.0; columns.len()]));
        let fitting = anchors.iter().all(|anchor| anchor.len() == columns.len());
        ensure(fitting && !anchors.is_empty(), "The grid needs anchors that fit the block.")?;
        ensure(earliest_next.len() == cuts.len(), "Each cut needs its earliest successor.")?;
        let points = [&[0], &cuts[..], &[cohort.times.len()]].concat();
        let (edges, pieces) = ([&[0], &points[..]].concat(), layout.pieces_without(block));
        let totals = control.map(anchors.iter().collect(), |anchor: &Vec<f64>| {
            let span = |piece: &Piece| {
                let mut coefficients = piece.coefficients(theta);
                coefficients[columns.clone()].copy_from_slice(anchor);
                Span { coefficients, times: piece.times.clone() }
            };
            let mut bins = sum_over(cohort, pieces.iter().map(span).collect(), &edges, control)?;
            bins.accumulate_forwards();
            Ok(bins)
        })?;
        let (spreads, values) = (cohort.spreads()[columns.clone()].to_vec(), Vec::new());
        let mut grid =
            Self { columns, spreads, points, anchors, zero_first, zero_last, totals, values };
        let last = grid.points.len() - 1;
        let rows = control.map((0..=last).collect(), |i| {
            let mut solver = Solver::new(grid.columns.len());
            let allowed = |j: usize| i == 0 || j == last || grid.points[j] >= earliest_next[i - 1];
            let value = |j: usize| match j > i && allowed(j) {
                true => solver.segment(&grid, i, j),
                false => f64::NEG_INFINITY,
            };
            Ok((0..=last).map(value).collect::<Vec<f64>>())
        })?;
        grid.values = rows.concat();
        Ok(grid)
    }

    /// The sets of cuts that [`peak_paths`] gives.
    pub fn propose(&self, wanted: Paths) -> Vec<Proposal> {
        let chosen = peak_paths(&self.values, self.points.len(), wanted);
        chosen.iter().map(|(value, path)| self.proposal(*value, path)).collect()
    }

    fn proposal(&self, value: f64, path: &[usize]) -> Proposal {
        let (mut solver, mut betas) = (Solver::new(self.columns.len()), Vec::new());
        for ends in path.windows(2) {
            solver.segment(self, ends[0], ends[1]);
            betas.push(solver.beta.clone());
        }
        let cuts = path[1..path.len() - 1].iter().map(|&i| self.points[i]).collect();
        Proposal { cuts, betas, value }
    }
}

/// Which paths are wanted: at `most` so many, each through so many `cuts`.
#[derive(Clone, Copy)]
pub struct Paths {
    pub cuts: usize,
    pub most: usize,
    /// A path is the best with its k-th cut at some point, and is left out if that cut does better
    /// within so many points. With 0, every point has its paths.
    pub radius: usize,
}

/// The paths, best first, each with its value. The segment from point i to point j of `size` has
/// the value `values[i × size + j]`.
pub fn peak_paths(values: &[f64], size: usize, wanted: Paths) -> Vec<(f64, Vec<usize>)> {
    let Paths { cuts: count, most, radius } = wanted;
    let forwards = best_paths(size, count, |i, j| values[i * size + j]);
    let flip = |i: usize| size - 1 - i;
    let backwards = best_paths(size, count, |i, j| values[flip(j) * size + flip(i)]);
    let mut peaks = Vec::new();
    for k in 0..count {
        let through = |i: usize| forwards[k][i].0 + backwards[count - 1 - k][flip(i)].0;
        for i in 1..size - 1 {
            let mut neighbours = i.saturating_sub(radius)..size.min(i + radius + 1);
            if through(i).is_finite() && neighbours.all(|j| through(j) <= through(i)) {
                let mut path = trace(&forwards[..=k], i);
                let rest = trace(&backwards[..count - k], flip(i));
                path.extend(rest.into_iter().rev().skip(1).map(flip));
                peaks.push((through(i), path));
            }
        }
    }
    peaks.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut chosen: Vec<(f64, Vec<usize>)> = Vec::new();
    for peak in peaks {
        if chosen.len() < most && chosen.iter().all(|other| other.1 != peak.1) {
            chosen.push(peak);
        }
    }
    chosen
}

/// Entry [k][j]: the best value of k + 1 segments from point 0 to j, and the last one's start.
fn best_paths(
    size: usize,
    layers: usize,
    value: impl Fn(usize, usize) -> f64,
) -> Vec<Vec<(f64, usize)>> {
    let mut table = vec![(0..size).map(|j| (value(0, j), 0)).collect::<Vec<_>>()];
    for k in 1..layers {
        let extend = |j: usize| {
            let options = (1..j).map(|i| (table[k - 1][i].0 + value(i, j), i));
            options
                .fold((f64::NEG_INFINITY, 0), |best, new| if new.0 > best.0 { new } else { best })
        };
        table.push((0..size).map(extend).collect());
    }
    table
}

/// The points from 0 to `end` of the best path through all layers of `table`.
fn trace(table: &[Vec<(f64, usize)>], end: usize) -> Vec<usize> {
    let mut path = vec![end];
    for layer in table.iter().rev() {
        path.push(layer[path[path.len() - 1]].1);
    }
    path.reverse();
    path
}

struct Solver {
    factor: Factor,
    information: Vec<f64>,
    sizes: Vec<f64>,
    beta: Vec<f64>,
}

impl Solver {
    fn new(q: usize) -> Self {
        let (information, sizes, beta) = (vec![0.0; q * q], vec![0.0; q], vec![0.0; q]);
        Self { factor: Factor::new(q), information, sizes, beta }
    }

    /// The value of the segment from point `i` to point `j`. Leaves its β in `self.beta`.
    fn segment(&mut self, grid: &Grid, i: usize, j: usize) -> f64 {
        let rise = |bins: &Bins| bins.bin(j).log_likelihood() - bins.bin(i).log_likelihood();
        if (grid.zero_first && i == 0) || (grid.zero_last && j == grid.points.len() - 1) {
            self.beta.fill(0.0);
            return rise(&grid.totals[grid.totals.len() - 1]);
        }
        let options = grid.totals.iter().map(rise).enumerate();
        let (anchor, value) =
            options.fold((0, f64::MIN), |best, new| if new.1 > best.1 { new } else { best });
        let (from, to) = (grid.totals[anchor].bin(i), grid.totals[anchor].bin(j));
        let q = self.beta.len();
        for (a, x) in grid.columns.clone().enumerate() {
            self.beta[a] = to.score(x) - from.score(x);
            self.sizes[a] = to.information(x, x).abs() + to.squared_mean(x) + to.weight();
            for (b, y) in (grid.columns.start..=x).enumerate() {
                self.information[a * q + b] = to.information(x, y) - from.information(x, y);
            }
        }
        self.factor.decompose(&self.information, &self.sizes, 1e-12);
        let gain = self.factor.solve(&mut self.beta) / 2.0;
        let spreads = &grid.spreads;
        let length: f64 = self.beta.iter().zip(spreads).map(|(s, x)| s.abs() * x.typical).sum();
        let share = (LONGEST_STEP / length).min(1.0);
        for (beta, start) in self.beta.iter_mut().zip(&grid.anchors[anchor]) {
            *beta = start + share * *beta;
        }
        value + gain * share * (2.0 - share)
    }
}
