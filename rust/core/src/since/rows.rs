//! The loops that take rows one at a time, in any order: their risks, and their squares.

use super::ExposedCohort;
use crate::kernels::elementary::exp;
use crate::kernels::lanes::{LANES, Lane, Shape};
use crate::kernels::outer::Squares;
use crate::kernels::{Kernel, dispatch};
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::runtime::memory;

/// About a millisecond of work on ten columns.
const ROWS_PER_TASK: usize = 1 << 16;

pub struct Risks {
    /// Each row's weight × exp(its constant terms' predictor), and the least of those.
    pub of_rows: Vec<f64>,
    pub least: f64,
}

impl ExposedCohort {
    /// The lanes of a row's (1, x).
    #[inline(always)]
    pub(super) fn vector<S: Shape>(&self, shape: S, row: usize) -> impl Iterator<Item = Lane> {
        let lanes = shape.row(&self.cohort.design.values, row).iter().enumerate();
        lanes.map(|(lane, &values)| {
            // The row holds a zero there. Adding keeps the lane whole, as writing the 1 would not.
            let mut vector = Lane(values);
            if lane == 0 {
                vector.add(Lane([1.0, 0.0, 0.0, 0.0]));
            }
            vector
        })
    }

    /// From a coefficient for each column, those that multiply a row's vector.
    pub(super) fn padded(&self, coefficients: &[f64]) -> Vec<Lane> {
        let pad = |chunk: &[f64]| Lane(std::array::from_fn(|i| *chunk.get(i).unwrap_or(&0.0)));
        self.stored_coefficients(coefficients).chunks(LANES).map(pad).collect()
    }

    /// That of a row's constant terms.
    #[inline(always)]
    pub(super) fn predictor<S: Shape>(&self, shape: S, row: usize, padded: &[Lane]) -> f64 {
        let (mut sum, values) = (Lane::default(), shape.row(&self.cohort.design.values, row));
        for (&values, &coefficients) in values.iter().zip(&padded[..shape.lanes()]) {
            sum = S::product(Lane(values), coefficients, sum);
        }
        (sum.0[0] + sum.0[2]) + (sum.0[1] + sum.0[3])
    }

    /// From a coefficient for each column.
    pub(super) fn risks(&self, coefficients: &[f64], control: &Control) -> Result<Risks> {
        let padded = self.padded(coefficients);
        let mut risks = memory::zeros(self.bunches.of_rows.len());
        let tasks = (0..).step_by(ROWS_PER_TASK).zip(risks.chunks_mut(ROWS_PER_TASK)).collect();
        let least = control.map(tasks, |(first, risks): (usize, &mut [f64])| {
            let task = RowRisks { data: self, coefficients: &padded, first, risks };
            dispatch(task, self.cohort.width());
            Ok(risks.iter().copied().fold(f64::INFINITY, f64::min))
        })?;
        Ok(Risks { of_rows: risks, least: least.into_iter().fold(f64::INFINITY, f64::min) })
    }

    /// Σ risk × hazard × xxᵀ. The `hazards` come in runs of rows, each with its first row.
    pub(super) fn expected_squares<'a>(
        &self,
        risks: &[f64],
        hazards: impl Iterator<Item = (usize, &'a [f64])>,
        control: &Control,
    ) -> Result<Squares> {
        let tasks = hazards.flat_map(|(first, run)| {
            (first..).step_by(ROWS_PER_TASK).zip(run.chunks(ROWS_PER_TASK))
        });
        let parts = control.map(tasks.collect(), |(first, hazards)| {
            Ok(dispatch(RowSquares { data: self, risks, first, hazards }, self.cohort.width()))
        })?;
        let mut all = Squares::new(self.cohort.width());
        parts.iter().for_each(|part| all.merge(part));
        Ok(all)
    }
}

/// Fills in the `risks` of the rows from `first` on.
struct RowRisks<'a> {
    data: &'a ExposedCohort,
    coefficients: &'a [Lane],
    first: usize,
    risks: &'a mut [f64],
}

impl Kernel for RowRisks<'_> {
    const HOT: bool = true;
    type Output = ();

    #[inline(always)]
    fn run<S: Shape>(self, shape: S) {
        for (row, risk) in (self.first..).zip(self.risks.iter_mut()) {
            *risk = self.data.predictor(shape, row, self.coefficients);
        }
        for risk in self.risks.iter_mut() {
            *risk = exp::<S>(*risk);
        }
        if let Some(weights) = &self.data.cohort.weights {
            self.risks.iter_mut().zip(&weights[self.first..]).for_each(|(risk, w)| *risk *= w);
        }
    }
}

/// Sums risk × hazard × xxᵀ over the rows from `first` on.
struct RowSquares<'a> {
    data: &'a ExposedCohort,
    risks: &'a [f64],
    first: usize,
    hazards: &'a [f64],
}

impl Kernel for RowSquares<'_> {
    const HOT: bool = true;
    type Output = Squares;

    #[inline(always)]
    fn run<S: Shape>(self, shape: S) -> Squares {
        let mut squares = Squares::new(shape.width());
        for (row, hazard) in (self.first..).zip(self.hazards) {
            squares.push(shape, self.data.vector(shape, row), self.risks[row] * hazard);
        }
        squares
    }
}
