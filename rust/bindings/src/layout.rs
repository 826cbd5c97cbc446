//! Python's `Layout`, read into the core's.

use std::sync::Arc;

use coxbreak_core::basis::{Basis, Clock, Lines, NoEffect, Spline, Staircase, Steps};
use coxbreak_core::layout as core;
use coxbreak_core::runtime::error::{Error, Result};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;

use crate::arrays::{In, Matrix, shaped};
use crate::runner::raised;

/// A Python `range` with a step of one.
#[derive(FromPyObject)]
pub struct Range {
    start: usize,
    stop: usize,
}

impl From<Range> for std::ops::Range<usize> {
    fn from(range: Range) -> Self {
        range.start..range.stop
    }
}

/// What a Python `Basis` says of itself.
#[derive(FromPyObject)]
struct Form {
    kind: PyBackedStr,
    no_effect: Option<PyBackedStr>,
    /// The ends of lines, the knots of a spline, or a staircase's table row by row.
    numbers: Vec<f64>,
}

#[derive(FromPyObject)]
pub struct Block {
    columns: Range,
    cuts: Vec<usize>,
    end: usize,
    form: Form,
    given: Vec<(usize, f64)>,
}

impl Block {
    pub fn checked(self) -> Result<core::Block> {
        let Self { columns, cuts, end, form: Form { kind, no_effect, numbers }, given } = self;
        let no_effect = match no_effect.as_deref() {
            Some("before") => NoEffect::Before,
            Some("after") => NoEffect::After,
            Some("start") => NoEffect::Start,
            _ => NoEffect::Nowhere,
        };
        let basis: Arc<dyn Basis> = match (&*kind, &numbers[..]) {
            ("steps", []) => Arc::new(Steps(no_effect)),
            ("lines", &[first, last]) => Arc::new(Lines { ends: [first, last], given, no_effect }),
            ("spline", [_, _, ..]) if cuts.is_empty() => {
                Arc::new(Spline { knots: numbers, from_zero: no_effect == NoEffect::Start })
            }
            ("staircase", _) if numbers.len() > cuts.len() => Arc::new(Staircase(
                numbers.chunks(numbers.len() / (cuts.len() + 1)).map(<[f64]>::to_vec).collect(),
            )),
            _ => return Err(Error::Invalid("There is no such basis.".into())),
        };
        Ok(core::Block { columns: columns.into(), cuts, end, basis })
    }
}

#[derive(FromPyObject)]
pub struct Layout {
    blocks: Vec<Block>,
}

impl Layout {
    pub fn checked(self) -> PyResult<core::Layout> {
        let blocks = self.blocks.into_iter().map(Block::checked).collect::<Result<_>>();
        blocks.and_then(core::Layout::new).map_err(raised)
    }
}

/// A row for each of `times`, with the value of each of the block's functions. Its cuts lie at
/// `cuts`.
#[pyfunction]
pub fn basis_values<'py>(block: Block, cuts: Vec<f64>, times: In<'py>) -> PyResult<Matrix<'py>> {
    let mut block = Block { cuts: (1..=cuts.len()).collect(), given: Vec::new(), ..block }
        .checked()
        .map_err(raised)?;
    let (count, cuts) = (block.functions(), Clock { times: &cuts, limits: &cuts });
    let functions = block.basis.functions(&std::mem::take(&mut block.cuts), cuts);
    let mut values = vec![0.0; times.slice().len() * count];
    for (k, &time) in times.slice().iter().enumerate() {
        functions.at(time).for_each(|(function, value)| values[k * count + function] = value);
    }
    shaped(times.py(), values, &[times.slice().len(), count])
}

#[derive(FromPyObject)]
pub struct CutId {
    block: usize,
    position: usize,
}

impl From<CutId> for core::CutId {
    fn from(cut: CutId) -> Self {
        Self { block: cut.block, index: cut.position }
    }
}
