//! A few dozen moves of rows into and out of a risk set, with their risks.

use std::ops::Range;

use super::moments::Moments;
use super::sparse::{Backlog, add_squares};
use super::step::{Step, Visitor};
use crate::cohort::Cohort;
use crate::cohort::order::Group;
use crate::cohort::sparse::{Entries, Sparse};
use crate::kernels::elementary::exp;
use crate::kernels::lanes::{LANES, Lane, Shape, element, elements_mut, total};
use crate::kernels::{Kernel, dispatch};
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::runtime::memory::prefetch;

/// Enough moves for long vector loops, few enough to stay in the fastest cache.
pub const MOVES: usize = 96;

pub struct Batch<'a> {
    pub cohort: &'a Cohort,
    pub coefficients: &'a [f64],
    /// The same, padded with zeros that cancel whatever lies past a row's end.
    padded: Vec<Lane>,
    /// The same for a sparse design.
    effects: Vec<Vec<f64>>,
    pub len: usize,
    pub rows: [u32; MOVES],
    /// Each move's covariates if they are dense, its linear predictor, and its weighted risk, which
    /// is negative if the row leaves.
    pub values: Vec<Lane>,
    pub predictors: [f64; MOVES],
    pub risks: [f64; MOVES],
    /// The groups that the moves lead up to, and the number of moves made by the end of each.
    /// A group's events are its last moves.
    pub groups: Range<usize>,
    pub ends: [u8; MOVES],
    /// The risk set's total after each move.
    pub totals: [f64; MOVES],
    products: [Lane; MOVES],
    backlog: Backlog<1>,
}

impl<'a> Batch<'a> {
    pub fn new(cohort: &'a Cohort, coefficients: &'a [f64]) -> Self {
        let pad = |chunk: &[f64]| Lane(std::array::from_fn(|i| *chunk.get(i).unwrap_or(&0.0)));
        let padded: Vec<Lane> = coefficients.chunks(LANES).map(pad).collect();
        let sparse = cohort.design.sparse.as_ref();
        Self {
            values: vec![Lane::default(); sparse.map_or(MOVES * padded.len(), |_| 0)],
            effects: sparse.map_or(Vec::new(), |sparse| sparse.effects(coefficients)),
            cohort,
            coefficients,
            padded,
            len: 0,
            rows: [0; MOVES],
            predictors: [0.0; MOVES],
            risks: [0.0; MOVES],
            groups: 0..0,
            ends: [0; MOVES],
            totals: [0.0; MOVES],
            products: [Lane::default(); MOVES],
            backlog: Backlog::default(),
        }
    }

    /// Appends a move: `sign` is 1 for a row that joins and −1 for one that leaves.
    #[inline(always)]
    pub fn push(&mut self, row: u32, sign: f64) {
        (self.rows[self.len], self.risks[self.len]) = (row, sign);
        self.len += 1;
    }

    /// Becomes the joining of consecutive `rows`.
    #[inline(always)]
    pub fn set(&mut self, rows: Range<usize>) {
        self.len = rows.len();
        for (k, row) in self.rows[..self.len].iter_mut().enumerate() {
            *row = (rows.start + k) as u32;
        }
        self.risks[..self.len].fill(1.0);
    }

    /// Fetches the rows of the moves and computes their risks.
    #[inline(always)]
    pub fn load<S: Shape>(&mut self, shape: S) {
        let whole = self.len.next_multiple_of(LANES).min(MOVES);
        if let Some(sparse) = self.sparse::<S>() {
            sparse.predict(&self.effects, &self.rows[..self.len], &mut self.predictors);
        } else {
            let (rows, design) = (&self.rows[..self.len], &self.cohort.design.values[..]);
            fetch(shape, design, rows, &self.padded, &mut self.values, &mut self.products);
            for (predictor, Lane(sum)) in self.predictors[..whole].iter_mut().zip(&self.products) {
                *predictor = (sum[0] + sum[2]) + (sum[1] + sum[3]);
            }
        }
        self.risks[self.len..whole].fill(0.0);
        for (risk, &predictor) in self.risks[..whole].iter_mut().zip(&self.predictors) {
            *risk *= exp::<S>(predictor);
        }
        if let Some(weights) = &self.cohort.weights {
            for (risk, &row) in self.risks.iter_mut().zip(&self.rows[..self.len]) {
                *risk *= weights[row as usize];
            }
        }
    }

    /// Narrow designs are never sparse, so their kernels are compiled without that case.
    #[inline(always)]
    pub fn sparse<S: Shape>(&self) -> Option<&'a Sparse> {
        self.cohort.design.sparse.as_ref().filter(|_| !S::KNOWN)
    }

    /// The value of a `column` in move `at`.
    #[inline(always)]
    pub fn value<S: Shape>(&self, shape: S, at: usize, column: usize) -> f64 {
        match self.sparse::<S>() {
            Some(sparse) => sparse.value(self.rows[at] as usize, column),
            None => element(&self.values[at * shape.lanes()..], column),
        }
    }

    /// Σ risk × x² and Σ risk × x³ of a sparse design's first column, over some of the moves.
    #[inline(always)]
    pub fn sparse_powers(&self, moves: Range<usize>) -> (f64, f64) {
        moves.fold((0.0, 0.0), |(squares, cubes), at| {
            let x = self.cohort.value(self.rows[at] as usize, 0);
            (squares + self.risks[at] * x * x, cubes + self.risks[at] * x * x * x)
        })
    }

    /// Makes some of the loaded moves. If the design is sparse, `entries` has all their rows.
    #[inline(always)]
    fn apply<S: Shape>(
        &self,
        shape: S,
        entries: Option<&Entries>,
        moves: Range<usize>,
        sums: &mut Moments,
    ) {
        let risks = &self.risks[moves.clone()];
        let Some(entries) = entries else {
            return sums.add(shape, &self.values[moves.start * shape.lanes()..], risks);
        };
        sums.total += total(risks);
        sums.third += self.sparse_powers(moves.clone()).1;
        add_squares(entries, moves.start, risks.as_chunks().0, [&mut sums.seconds]);
        moves.for_each(|at| entries.add_row(at, self.risks[at], elements_mut(&mut sums.firsts)));
    }

    /// Adds any number of `rows` to `sums`, or with a `sign` of −1 takes them away.
    #[inline(always)]
    pub fn sum(
        &mut self,
        mut rows: impl Iterator<Item = usize>,
        sign: f64,
        sums: &mut Moments,
        control: &Control,
    ) -> Result<()> {
        for round in 1_usize.. {
            self.len =
                self.rows.iter_mut().zip(&mut rows).map(|(slot, row)| *slot = row as u32).count();
            if let Some(sparse) = &self.cohort.design.sparse
                && (self.backlog.is_full() || (self.len == 0 && round > 1))
            {
                self.backlog.add_to(sparse, sums);
            }
            if self.len == 0 {
                break;
            }
            if round % 16 == 0 {
                control.check()?;
            }
            self.risks[..self.len].fill(sign);
            let width = self.coefficients.len();
            dispatch(AllMoves { batch: self, sums }, width);
        }
        Ok(())
    }

    /// Each group, with the moves that are its events.
    #[inline(always)]
    pub fn marks(&self) -> impl Iterator<Item = (Group, Range<usize>)> {
        let groups = self.cohort.order.groups[self.groups.clone()].iter().zip(&self.ends);
        groups.map(|(&group, &end)| (group, end as usize - group.size()..end as usize))
    }

    /// Makes the moves group by group, and shows `visitor` each step.
    #[inline(always)]
    pub fn replay<S: Shape>(
        &self,
        shape: S,
        sums: &mut Moments,
        tied: &mut Moments,
        visitor: &mut impl Visitor,
    ) {
        let rows = &self.rows[..self.len];
        let (entries, mut made) = (self.sparse::<S>().map(|s| s.entries(rows, s.width)), 0);
        for (index, (_, events)) in self.groups.clone().zip(self.marks()) {
            let several = self.cohort.efron && events.len() > 1;
            self.apply(shape, entries.as_ref(), made..events.end, sums);
            made = events.end;
            if several {
                tied.clear();
                self.apply(shape, entries.as_ref(), events, tied);
            }
            let tied = several.then_some(&*tied);
            visitor.visit(&Step::new(self.cohort, self.coefficients, index, sums, tied, 0.0));
        }
    }
}

/// Loads a batch and makes all its moves, or leaves sparse ones in its backlog. As a kernel of its
/// own it is compiled once, not once for each visitor.
struct AllMoves<'a, 'b> {
    batch: &'b mut Batch<'a>,
    sums: &'b mut Moments,
}

impl Kernel for AllMoves<'_, '_> {
    const HOT: bool = true;
    type Output = ();

    #[inline(always)]
    fn run<S: Shape>(self, shape: S) {
        let Self { batch, sums } = self;
        batch.load(shape);
        let risks = &batch.risks[..batch.len];
        if batch.sparse::<S>().is_none() {
            return sums.add(shape, &batch.values, risks);
        }
        sums.total += total(risks);
        sums.third += batch.sparse_powers(0..batch.len).1;
        batch.backlog.extend(&batch.rows[..batch.len], risks.iter().map(|&risk| [risk]));
    }
}

#[inline(always)]
fn fetch<S: Shape>(
    shape: S,
    design: &[f64],
    rows: &[u32],
    coefficients: &[Lane],
    values: &mut [Lane],
    products: &mut [Lane],
) {
    let coefficients = &coefficients[..shape.lanes()];
    for ((&row, copy), product) in
        rows.iter().zip(values.chunks_exact_mut(shape.lanes())).zip(products)
    {
        let (source, mut sum) = (shape.row(design, row as usize), Lane::default());
        for lane in 0..shape.lanes() {
            copy[lane] = Lane(source[lane]);
            sum = S::product(coefficients[lane], copy[lane], sum);
        }
        *product = sum;
        let soon = source.as_ptr().cast::<f64>().wrapping_add(MOVES * shape.width());
        if shape.lanes() > 1 {
            prefetch(soon, shape.lanes() * LANES - LANES);
        }
    }
}
