//! A few dozen moves of rows into and out of a risk set, with their risks.

use std::ops::Range;

use super::elementary::exp;
use super::lanes::{LANES, Lane, Shape};
use super::moments::Moments;
use super::step::{Step, Visitor};
use crate::cohort::Cohort;
use crate::cohort::order::Group;
use crate::control::Control;
use crate::error::Result;
use crate::memory::prefetch;

/// Enough moves for long vector loops, few enough to stay in the fastest cache.
pub const MOVES: usize = 96;

pub struct Batch<'a> {
    pub cohort: &'a Cohort,
    pub coefficients: &'a [f64],
    /// The same, padded with zeros that cancel whatever lies past a row's end.
    padded: Vec<Lane>,
    pub len: usize,
    pub rows: [u32; MOVES],
    /// Each move's covariates, linear predictor and weighted risk; negative if the row leaves.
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
}

impl<'a> Batch<'a> {
    pub fn new(cohort: &'a Cohort, coefficients: &'a [f64]) -> Self {
        let pad = |chunk: &[f64]| Lane(std::array::from_fn(|i| *chunk.get(i).unwrap_or(&0.0)));
        let padded: Vec<Lane> = coefficients.chunks(LANES).map(pad).collect();
        Self {
            values: vec![Lane::default(); MOVES * padded.len()],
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
        let (rows, design) = (&self.rows[..self.len], &self.cohort.design.values[..]);
        fetch(shape, design, rows, &self.padded, &mut self.values, &mut self.products);
        let whole = self.len.next_multiple_of(LANES).min(MOVES);
        for (predictor, Lane(product)) in self.predictors[..whole].iter_mut().zip(&self.products) {
            *predictor = (product[0] + product[2]) + (product[1] + product[3]);
        }
        self.risks[self.len..whole].fill(0.0);
        for (risk, &predictor) in self.risks[..whole].iter_mut().zip(&self.predictors) {
            *risk *= exp::<S>(predictor);
        }
        if let Some(weights) = &self.cohort.weights {
            for (risk, &row) in self.risks.iter_mut().zip(rows) {
                *risk *= weights[row as usize];
            }
        }
    }

    /// Makes some of the loaded moves.
    #[inline(always)]
    pub fn apply<S: Shape>(&self, shape: S, moves: Range<usize>, sums: &mut Moments) {
        sums.add(shape, &self.values[moves.start * shape.lanes()..], &self.risks[moves]);
    }

    /// Adds any number of `rows` to `sums`, or with a `sign` of −1 takes them away.
    #[inline(always)]
    pub fn sum<S: Shape>(
        &mut self,
        shape: S,
        mut rows: impl Iterator<Item = usize>,
        sign: f64,
        sums: &mut Moments,
        control: &Control,
    ) -> Result<()> {
        for round in 1_usize.. {
            self.len =
                self.rows.iter_mut().zip(&mut rows).map(|(slot, row)| *slot = row as u32).count();
            if self.len == 0 {
                break;
            }
            if round % 16 == 0 {
                control.check()?;
            }
            self.risks[..self.len].fill(sign);
            self.load(shape);
            self.apply(shape, 0..self.len, sums);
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
        let mut made = 0;
        for (index, (_, events)) in self.groups.clone().zip(self.marks()) {
            let several = self.cohort.efron && events.len() > 1;
            self.apply(shape, made..events.end, sums);
            made = events.end;
            if several {
                tied.clear();
                self.apply(shape, events, tied);
            }
            let tied = several.then_some(&*tied);
            visitor.visit(&Step::new(self.cohort, self.coefficients, index, sums, tied, 0.0));
        }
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
