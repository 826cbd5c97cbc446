//! The checked series: its columns, the cost of a segmentation, and what counts as a tie.

use super::column::{Column, power_of_two};
use crate::runtime::control::Control;
use crate::runtime::error::{Error, Result, ensure};

/// A task's rows stay in the cache.
const ROWS_PER_TASK: usize = 1 << 15;
/// The usual rounding error of a fitted line, relative to the size of its points.
const LINE_ERROR: f64 = 8.0 * f64::EPSILON;
/// How far a safe bound on rounding error lies above the usual one.
const SAFETY: f64 = 64.0;

/// All costs are in scaled units, in which no square overflows.
pub struct Series<'a> {
    pub columns: Vec<Column<'a>>,
    len: usize,
    unit: f64,
    /// The sum over all points of the squared rounding error of a line.
    squared_error: f64,
    /// The RSS that rounding alone can leave on points that lie on lines.
    negligible: f64,
}

impl<'a> Series<'a> {
    pub fn new(values: &'a [f64], width: usize, control: &Control) -> Result<Self> {
        ensure(width > 0 && !values.is_empty(), "the series is empty")?;
        ensure(values.len().is_multiple_of(width), "the series' last row is incomplete")?;
        let len = values.len() / width;
        let largest = largest_by_column(values, width, control)?;
        let unit = power_of_two(largest.iter().copied().fold(0.0, f64::max));
        let columns = Vec::with_capacity(width);
        let mut series = Self { columns, len, unit, squared_error: 0.0, negligible: 0.0 };
        for (i, largest) in largest.iter().map(|x| x / unit).enumerate() {
            series.push(Column::new(&values[i..], width, unit.recip(), largest, control)?, largest);
        }
        Ok(series)
    }

    fn push(&mut self, column: Column<'a>, largest: f64) {
        let whole = column.line(0, self.len);
        let squared_error = LINE_ERROR.powi(2) * whole.sum_of_squares();
        let input_error = self.len as f64 * (f64::EPSILON * largest).powi(2);
        self.squared_error += squared_error;
        self.negligible += SAFETY * squared_error + input_error.min(whole.rss);
        self.columns.push(column);
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// The RSS of the segmentation at `breaks`.
    pub fn rss(&self, breaks: &[usize]) -> f64 {
        let starts = [0].iter().chain(breaks);
        let stops = breaks.iter().chain([&self.len]);
        let segment = |(&a, &b)| self.columns.iter().map(move |column| column.line(a, b).rss);
        starts.zip(stops).flat_map(segment).sum()
    }

    /// `rss` in the units of the input.
    pub fn unscaled(&self, rss: f64) -> f64 {
        rss * self.unit * self.unit
    }

    /// The largest cost that is as good as `rss` within rounding.
    pub fn tied_with(&self, rss: f64) -> f64 {
        (rss + self.rounding(rss)).max(self.negligible)
    }

    pub fn are_tied(&self, one: f64, other: f64) -> bool {
        one.max(other) <= self.tied_with(one.min(other))
    }

    /// A cost above which a segmentation is surely worse than one that costs `rss`.
    pub fn surely_above(&self, rss: f64) -> f64 {
        let tied = self.tied_with(rss);
        tied + SAFETY * self.rounding(tied)
    }

    fn rounding(&self, rss: f64) -> f64 {
        2.0 * (rss * self.squared_error).sqrt() + self.squared_error
    }
}

/// The largest magnitude in each column. Fails if a value is not finite.
fn largest_by_column(values: &[f64], width: usize, control: &Control) -> Result<Vec<f64>> {
    let tasks = values.chunks(ROWS_PER_TASK * width).collect();
    let parts = control.map(tasks, |rows| Ok(largest_bits(rows, width)))?;
    let column = |i: usize| parts.iter().fold(0, |most, part: &Vec<u64>| part[i].max(most));
    let largest: Vec<f64> = (0..width).map(column).map(f64::from_bits).collect();
    if largest.iter().all(|x| x.is_finite()) {
        return Ok(largest);
    }
    let row = values.iter().take_while(|x| x.is_finite()).count() / width;
    Err(Error::Invalid(format!(
        "the series has a missing or infinite value at index {row}; drop or fill such points"
    )))
}

/// Magnitudes are ordered as their bits are, and that order puts NaN above infinity.
fn largest_bits(rows: &[f64], width: usize) -> Vec<u64> {
    let column = |i: usize| {
        rows.chunks_exact(width).fold(0, |most, row: &[f64]| row[i].abs().to_bits().max(most))
    };
    (0..width).map(column).collect()
}
