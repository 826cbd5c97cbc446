//! The covariates, standardized and laid out row by row in sweep order.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::atomic::Ordering;

use super::{Column, Spread};
use crate::control::Control;
use crate::error::Result;
use crate::memory;
use crate::risk::lanes::{LANES, MOST_KNOWN};

/// About a millisecond of copying.
const CELLS_PER_TASK: usize = 1 << 18;
/// Sparse rows pay from about this many model columns to a term. Below that, the dense kernels
/// make up for their zeros by working in registers.
const COLUMNS_PER_TERM: usize = 3;

/// A dense design stores every column of a row. A sparse one stores one value for each *term*, a
/// column of numbers or a whole factor, with the column that it belongs to.
pub struct Design {
    /// Row-major, padded so that the last row too can be read in whole lanes.
    pub values: Vec<f64>,
    pub spreads: Vec<Spread>,
    /// The values stored for each row.
    pub stride: usize,
    /// If sparse: the column of each value, and the terms. A reference level is a zero in its
    /// factor's first column.
    places: Vec<u16>,
    terms: Vec<Term>,
}

struct Term {
    columns: Range<usize>,
    is_factor: bool,
}

/// Takes a value to (value − `centre`) × `shrink`.
#[derive(Clone, Copy)]
struct Shift {
    centre: f64,
    shrink: f64,
}

impl Shift {
    fn new(spread: &Spread, done: bool) -> Self {
        let (centre, shrink) =
            if done { (0.0, 1.0) } else { (spread.centre, spread.scale.recip()) };
        Self { centre, shrink }
    }

    #[inline(always)]
    fn apply(self, value: f64) -> f64 {
        (value - self.centre) * self.shrink
    }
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
                    cell.store(shift.apply(column[row]).to_bits(), Ordering::Relaxed);
                }
            }
            Ok(())
        })?;
        Ok(Self { values, spreads, stride: width, places: Vec::new(), terms: Vec::new() })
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
        let term = |next: &mut usize, column: &Column| {
            let columns = *next..*next + column.width();
            *next = columns.end;
            Some(Term { columns, is_factor: matches!(column, Column::Indicators { .. }) })
        };
        let (terms, stride): (Vec<Term>, _) =
            (columns.iter().scan(0, term).collect(), columns.len());
        let mut values = memory::zeros(order.len() * stride);
        let mut places = memory::filled(values.len(), 0);
        let rows = CELLS_PER_TASK / stride + 1;
        let cells = values.chunks_mut(rows * stride).zip(places.chunks_mut(rows * stride));
        control.map(order.chunks(rows).zip(cells).collect(), |(order, (values, places))| {
            for (at, (column, term)) in columns.iter().zip(&terms).enumerate() {
                let first = term.columns.start;
                let shift = Shift::new(&spreads[first], known.is_some());
                for (k, &row) in order.iter().enumerate() {
                    let (place, value) = match column {
                        Column::Numbers(numbers) => (first, shift.apply(numbers[row as usize])),
                        Column::Indicators { codes, .. } => {
                            let code = usize::from(codes[row as usize]);
                            let place = first + code.saturating_sub(1);
                            (place, f64::from(code > 0) / spreads[place].scale)
                        }
                    };
                    (places[k * stride + at], values[k * stride + at]) = (place as u16, value);
                }
            }
            Ok(())
        })?;
        Ok(Self { values, spreads, stride, places, terms })
    }

    #[inline(always)]
    pub fn is_sparse(&self) -> bool {
        !self.terms.is_empty()
    }

    #[inline(always)]
    pub fn stored(&self, row: usize) -> &[f64] {
        &self.values[row * self.stride..][..self.stride]
    }

    /// The column of each value that is stored for a sparse row.
    #[inline(always)]
    pub fn places(&self, row: usize) -> &[u16] {
        &self.places[row * self.stride..][..self.stride]
    }

    /// The columns of a sparse row that may not be zero, ascending, with their values.
    #[inline(always)]
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.places(row)
            .iter()
            .zip(self.stored(row))
            .map(|(&place, &value)| (usize::from(place), value))
    }

    /// The first so many `rows`. Numbers are standardized; a sparse design's factors stay codes.
    pub fn export(&self, rows: usize) -> Vec<Column<'static>> {
        let column = |at: usize| {
            let cells = (0..rows).map(|row| row * self.stride + at);
            let Some(term) = self.terms.get(at).filter(|term| term.is_factor) else {
                return Column::Numbers(cells.map(|cell| self.values[cell]).collect());
            };
            let code = |cell: usize| {
                let level = self.places[cell] - term.columns.start as u16 + 1;
                if self.values[cell] == 0.0 { 0 } else { level }
            };
            Column::Indicators { codes: cells.map(code).collect(), count: term.columns.len() }
        };
        (0..self.stride).map(column).collect()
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
