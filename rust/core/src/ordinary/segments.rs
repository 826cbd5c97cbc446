//! The value of any segment on the ordinary clock: one damped Newton step from the anchor, a β of
//! the block, that suits it best. Anchors are added wherever the best segments lie far from all.

use std::ops::Range;

use crate::cohort::Cohort;
use crate::fit::likelihood::Likelihood;
use crate::fit::system::ROUNDING;
use crate::grid::{Segments, Setup, Valuer};
use crate::kernels::linear::Factor;
use crate::layout::{Piece, Span};
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::sums::sum_over;

/// A step is cut back to change a typical log risk by at most this, beyond which the quadratic
/// that values it is far too hopeful.
const LONGEST_STEP: f64 = 1.5;
/// A step's gain is wrong by at most about gain × length / 3, and mostly by a third of that. An
/// anchor is added where the product exceeds this.
const TOLERANCE: f64 = 1.5;
/// Each anchor costs a sweep. Small data, whose βs scatter widely, would ask for ever more.
const MOST_ANCHORS: usize = 16;
/// None is added once they hold so many numbers, which take about 130 MB.
const MOST_CELLS: usize = 1 << 24;

pub struct QuadraticSegments<'a> {
    cohort: &'a Cohort,
    setup: &'a Setup,
    theta: &'a [f64],
    columns: Range<usize>,
    /// If a segment has no effect, the first is at zero.
    anchors: Vec<Totals>,
}

/// Running totals, with the block's coefficients at `beta` throughout.
struct Totals {
    beta: Vec<f64>,
    /// Up to and including each event time: the log-likelihood, and then the block's scores.
    by_time: Vec<f64>,
    /// Before each point of the grid: the block's information, row-major.
    by_point: Vec<f64>,
    /// For each column, the size of the sums behind all of its information.
    sizes: Vec<f64>,
}

/// One thread's room for a step.
struct Solver {
    factor: Factor,
    information: Vec<f64>,
    /// Of the last step.
    gain: f64,
    length: f64,
}

impl<'a> QuadraticSegments<'a> {
    /// The first anchors are the block's βs in `theta`.
    pub fn new(
        cohort: &'a Cohort,
        setup: &'a Setup,
        theta: &'a [f64],
        control: &Control,
    ) -> Result<Self> {
        let columns = setup.layout.block(setup.block)?.columns.clone();
        let zero = setup.outer_effects().contains(&false).then(|| vec![0.0; columns.len()]);
        let spans = setup.layout.spans(theta);
        let own = spans.iter().map(|span| span.coefficients[columns.clone()].to_vec());
        let mut betas: Vec<Vec<f64>> = zero.into_iter().chain(own).collect();
        betas.dedup();
        let mut segments = Self { cohort, setup, theta, columns, anchors: Vec::new() };
        segments.anchors = control.map(betas, |beta| segments.totals(beta, control))?;
        Ok(segments)
    }

    fn solver(&self) -> Solver {
        let q = self.columns.len();
        Solver { factor: Factor::new(q), information: vec![0.0; q * q], gain: 0.0, length: 0.0 }
    }

    /// By how much a `step` in the block's β changes a typical log risk.
    fn length(&self, step: impl Iterator<Item = f64>) -> f64 {
        let spreads = &self.cohort.spreads()[self.columns.clone()];
        step.zip(spreads).map(|(step, spread)| (step * spread.typical).powi(2)).sum::<f64>().sqrt()
    }

    fn totals(&self, beta: Vec<f64>, control: &Control) -> Result<Totals> {
        let (Setup { layout, block, points, .. }, columns) = (self.setup, || self.columns.clone());
        let span = |piece: &Piece| {
            let mut coefficients = piece.coefficients(self.theta);
            coefficients[columns()].copy_from_slice(&beta);
            Span { coefficients, times: piece.times.clone() }
        };
        let spans = layout.pieces_without(*block).iter().map(span).collect();
        let edges = [&[0], &points[..]].concat();
        let mut bins = sum_over(self.cohort, spans, &edges, columns(), control)?;
        bins.accumulate_forwards();
        let (mut by_time, each) = (std::mem::take(&mut bins.detail), 1 + beta.len());
        (each..by_time.len()).for_each(|at| by_time[at] += by_time[at - each]);
        let mut by_point = Vec::new();
        for sums in (0..points.len()).map(|point| bins.bin(point)) {
            by_point.extend(columns().flat_map(|i| columns().map(move |j| sums.information(i, j))));
        }
        let all = bins.bin(points.len() - 1);
        let size = |j| all.information(j, j).abs() + all.squared_mean(j) + all.weight();
        Ok(Totals { beta, by_time, by_point, sizes: columns().map(size).collect() })
    }

    /// Adds `sign` × the information before `cut`, which is interpolated between the grid's points.
    fn add_information(&self, anchor: &Totals, cut: usize, sign: f64, sums: &mut [f64]) {
        let (points, events) = (&self.setup.points, &self.cohort.events_before);
        let next = points.partition_point(|&point| point < cut).max(1);
        let passed = |cut: usize| f64::from(events[cut] - events[points[next - 1]]);
        let share = passed(cut) / passed(points[next]);
        let (early, late) = anchor.by_point[(next - 1) * sums.len()..].split_at(sums.len());
        for ((sum, early), late) in sums.iter_mut().zip(early).zip(late) {
            *sum += sign * (early + share * (late - early));
        }
    }

    fn value(&self, times: Range<usize>, solver: &mut Solver, beta: &mut [f64]) -> f64 {
        let options = self.anchors.iter().map(|anchor| (anchor.during(&times, 0), anchor));
        let Some((value, anchor)) = options.max_by(|a, b| a.0.total_cmp(&b.0)) else { return 0.0 };
        solver.information.fill(0.0);
        self.add_information(anchor, times.end, 1.0, &mut solver.information);
        self.add_information(anchor, times.start, -1.0, &mut solver.information);
        (1..).zip(beta.iter_mut()).for_each(|(j, score)| *score = anchor.during(&times, j));
        solver.factor.decompose(&solver.information, &anchor.sizes, ROUNDING);
        solver.gain = solver.factor.solve(beta) / 2.0;
        solver.length = self.length(beta.iter().copied());
        let share = (LONGEST_STEP / solver.length).min(1.0);
        beta.iter_mut().zip(&anchor.beta).for_each(|(beta, start)| *beta = start + share * *beta);
        value + solver.gain * share * (2.0 - share)
    }
}

impl Totals {
    /// Element `j` of the sums by time, over `times`.
    #[inline(always)]
    fn during(&self, times: &Range<usize>, j: usize) -> f64 {
        let up_to = |time: usize| self.by_time[time * (1 + self.beta.len()) + j];
        up_to(times.end - 1) - times.start.checked_sub(1).map_or(0.0, up_to)
    }
}

impl Segments for QuadraticSegments<'_> {
    fn valuer(&self) -> Valuer<'_> {
        let mut solver = self.solver();
        Box::new(move |times, has_effect, beta| {
            if has_effect {
                return self.value(times, &mut solver, beta);
            }
            beta.fill(0.0);
            self.anchors[0].during(&times, 0)
        })
    }

    fn sharpen(&mut self, segments: &[Range<usize>], control: &Control) -> Result<bool> {
        let cells = self.cohort.times.len() * (1 + self.columns.len());
        let room = (MOST_CELLS / cells).min(MOST_ANCHORS).saturating_sub(self.anchors.len());
        let (mut solver, mut new) = (self.solver(), Vec::<Vec<f64>>::new());
        for times in segments {
            let mut beta = vec![0.0; self.columns.len()];
            self.value(times.clone(), &mut solver, &mut beta);
            let distance =
                |other: &Vec<f64>| self.length(beta.iter().zip(other).map(|(a, b)| a - b));
            // The gain shrinks as the square of the distance to the nearest anchor.
            let length = new.iter().map(distance).fold(solver.length, f64::min);
            if new.len() < room && solver.gain * length.powi(3) > TOLERANCE * solver.length.powi(2)
            {
                new.push(beta);
            }
        }
        let added = control.map(new, |beta| self.totals(beta, control))?;
        let any = !added.is_empty();
        self.anchors.extend(added);
        Ok(any)
    }
}
