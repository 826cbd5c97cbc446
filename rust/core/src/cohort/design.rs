//! The covariates, standardized and laid out in sweep order.

use std::borrow::Cow;

use super::sparse::Sparse;
use super::spread::Shift;
use super::{Column, Spread};
use crate::kernels::lanes::{LANES, MOST_KNOWN};
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::runtime::memory;

/// About a millisecond of copying.
const CELLS_PER_TASK: usize = 1 << 18;
/// Sparse rows pay from about this many model columns to a term. Below that, the dense kernels
/// make up for their zeros by working in registers.
const COLUMNS_PER_TERM: usize = 3;

/// A dense design stores every column of a row. A `sparse` one has no `values`.
pub struct Design {
    /// Row-major, padded so that the last row too can be read in whole lanes.
    pub values: Vec<f64>,
    pub spreads: Vec<Spread>,
    pub sparse: Option<Sparse>,
}

impl Design {
    /// With `known` spreads, the columns are those that [`Design::export`] gave.
    pub fn new(
        columns: &[Column],
        known: Option<&[Spread]>,
        order: &[u32],
        control: &Control,
    ) -> Result<Self> {
        let width: usize = columns.iter().map(Column::width).sum();
        if width > MOST_KNOWN && width >= COLUMNS_PER_TERM * columns.len() {
            return Self::sparse(columns, known, order, control);
        }
        let expanded: Vec<Cow<[f64]>> = columns.iter().flat_map(Column::expanded).collect();
        let columns: Vec<&[f64]> = expanded.iter().map(AsRef::as_ref).collect();
        Self::dense(&columns, known, order, control)
    }

    fn dense(
        columns: &[&[f64]],
        known: Option<&[Spread]>,
        order: &[u32],
        control: &Control,
    ) -> Result<Self> {
        let spreads = match known {
            Some(spreads) => spreads.to_vec(),
            None => control.map(columns.to_vec(), |column| Spread::new(column, order))?,
        };
        let width = columns.len();
        let mut values = memory::zeros(order.len() * width + LANES);
        let mut places = memory::filled(order.len(), 0);
        for (place, &row) in order.iter().enumerate() {
            places[row as usize] = place as u32;
        }
        // Reading the columns in order and writing whole rows misses the cache once a row, where
        // the other way round misses it once a cell.
        let cells = memory::shared(&mut values);
        let shifts: Vec<Shift> = spreads.iter().map(|s| Shift::new(s, known.is_some())).collect();
        let tasks = places.chunks(CELLS_PER_TASK / width + 1).enumerate().collect();
        control.map(tasks, |(task, places): (usize, &[u32])| {
            for (k, &place) in places.iter().enumerate() {
                let row = task * (CELLS_PER_TASK / width + 1) + k;
                let soon = places.get(k + 12).map_or(0, |&place| place as usize * width);
                memory::prefetch(cells.as_ptr().wrapping_add(soon), width);
                let target = &cells[place as usize * width..][..width];
                for ((cell, column), shift) in target.iter().zip(columns).zip(&shifts) {
                    memory::store(cell, shift.apply(column[row]));
                }
            }
            Ok(())
        })?;
        Ok(Self { values, spreads, sparse: None })
    }

    fn sparse(
        columns: &[Column],
        known: Option<&[Spread]>,
        order: &[u32],
        control: &Control,
    ) -> Result<Self> {
        let spreads = match known {
            Some(spreads) => spreads.to_vec(),
            None => control.map(columns.iter().collect(), |c| spreads_of(c, order))?.concat(),
        };
        let sparse = Sparse::new(columns, (&spreads, known.is_some()), order, control)?;
        Ok(Self { values: Vec::new(), spreads, sparse: Some(sparse) })
    }

    /// The most values in a row that are not zero.
    pub fn terms(&self) -> usize {
        self.sparse.as_ref().map_or(self.spreads.len(), |sparse| sparse.terms)
    }

    /// A row of a dense design.
    #[inline(always)]
    pub fn stored(&self, row: usize) -> &[f64] {
        &self.values[row * self.spreads.len()..][..self.spreads.len()]
    }

    /// The first so many `rows`. Numbers are standardized; a sparse design's factors stay codes.
    pub fn export(&self, rows: usize) -> Vec<Column<'static>> {
        if let Some(sparse) = &self.sparse {
            return sparse.export(rows);
        }
        let column = |j: usize| Column::Numbers((0..rows).map(|row| self.stored(row)[j]).collect());
        (0..self.spreads.len()).map(column).collect()
    }
}

fn spreads_of(column: &Column, order: &[u32]) -> Result<Vec<Spread>> {
    match column {
        Column::Numbers(numbers) => Ok(vec![Spread::new(numbers, order)?]),
        Column::Indicators { codes, count } => {
            let mut rows = vec![0_usize; count + 1];
            codes.iter().for_each(|&code| rows[usize::from(code)] += 1);
            let spread = |&rows: &usize| Spread::of_indicator(rows as f64 / codes.len() as f64);
            Ok(rows[1..].iter().map(spread).collect())
        }
    }
}
