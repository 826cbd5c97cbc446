//! Python's `Layout`, read into the core's.

use coxbreak_core::layout as core;
use pyo3::prelude::*;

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

#[derive(FromPyObject)]
struct Block {
    columns: Range,
    cuts: Vec<usize>,
    values: Vec<Vec<f64>>,
}

#[derive(FromPyObject)]
pub struct Layout {
    blocks: Vec<Block>,
    end: usize,
}

impl Layout {
    pub fn checked(self) -> PyResult<core::Layout> {
        let block = |Block { columns, cuts, values }| core::Block {
            columns: columns.into(),
            cuts,
            basis: values,
        };
        core::Layout::new(self.blocks.into_iter().map(block).collect(), self.end).map_err(raised)
    }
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
