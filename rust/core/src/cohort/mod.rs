//! A cohort, sorted and standardized once for every later sweep.

pub(crate) mod bundle;
mod column;
pub(crate) mod design;
mod export;
pub(crate) mod order;
pub mod rescale;
pub(crate) mod sort;
pub(crate) mod sparse;
mod spread;
pub(crate) mod timeline;

use std::borrow::Cow;

pub use column::Column;
pub use export::Rows;
pub use spread::Spread;

use crate::kernels::linear::dot;
use crate::runtime::control::Control;
use crate::runtime::error::{Error, Result, ensure};
use crate::runtime::memory;
use design::Design;
use order::SweepOrder;
use timeline::{Exit, Timeline};

/// The columns of a table, in any row order.
#[derive(Clone, Copy)]
pub struct Input<'a> {
    pub duration: &'a [f64],
    pub event: &'a [bool],
    pub entry: Option<&'a [f64]>,
    pub strata: Option<&'a [u32]>,
    pub weights: Option<&'a [f64]>,
    pub clusters: Option<&'a [u32]>,
    /// The varying terms, then the constant ones.
    pub columns: &'a [Column<'a>],
    /// If given, the columns are standardized already, and these describe how.
    pub spreads: Option<&'a [Spread]>,
    pub varying: usize,
    pub efron: bool,
    pub timefix: bool,
}

pub struct Cohort {
    /// The distinct event times, ascending. Everything else knows a time by its index here.
    pub times: Vec<f64>,
    /// The number of events before each time index, and their total last.
    pub events_before: Vec<u32>,
    /// Neighbouring times this close were tied.
    pub tolerance: f64,
    pub varying: usize,
    /// Each row's position in the input.
    pub sources: Vec<u32>,
    pub(crate) efron: bool,
    pub(crate) design: Design,
    pub(crate) order: SweepOrder,
    pub(crate) weights: Option<Vec<f64>>,
    pub(crate) clusters: Option<Vec<u32>>,
    /// Shrinks tolerances on the log-likelihood when the weights shrink it.
    pub(crate) unit: f64,
}

impl Cohort {
    pub fn new(input: Input, control: &Control) -> Result<Self> {
        Self::arranged(input, |_, _| Ok(()), control)
    }

    /// `arrange` sees the rows in the sweep's order, and each stratum's number of them. It may
    /// reorder those of a stratum that have passed the same times and have the same status.
    pub(crate) fn arranged(
        input: Input,
        arrange: impl FnOnce(&mut [Exit], &[usize]) -> Result<()>,
        control: &Control,
    ) -> Result<Self> {
        input.check()?;
        let Timeline { times, mut exits, entered, tolerance } =
            Timeline::new(input.duration, input.event, input.entry, input.timefix, control)?;
        ensure(!times.is_empty(), "There are no events.")?;
        if input.spreads.is_some() {
            // An exported cohort gets its order back, on which sums and seeded draws depend.
            let alike = |a: &Exit, b: &Exit| (a.passed, a.event) == (b.passed, b.event);
            exits.chunk_by_mut(alike).for_each(|run| run.sort_unstable_by_key(|exit| exit.row));
        }
        let (mut exits, sizes) = stratify(exits, input.strata);
        arrange(&mut exits, &sizes)?;
        control.check()?;
        let entered =
            entered.map(|entered| input.entered_in_order(&entered, &exits)).transpose()?;
        let order = SweepOrder::new(&exits, &sizes, entered.as_deref());
        let rows: Vec<u32> = exits.into_iter().map(|exit| exit.row).collect();
        let mean = |weights: &[f64]| weights.iter().sum::<f64>() / weights.len() as f64;
        Ok(Self {
            events_before: count_events(&order, times.len()),
            design: Design::new(input.columns, input.spreads, &rows, control)?,
            weights: input.weights.map(|weights| gather(weights, &rows)),
            clusters: input.clusters.map(|clusters| gather(clusters, &rows)),
            unit: input.weights.map_or(1.0, mean).min(1.0),
            varying: input.varying,
            efron: input.efron,
            sources: rows,
            times,
            tolerance,
            order,
        })
    }

    pub fn rows(&self) -> usize {
        self.order.strata.last().map_or(0, |stratum| stratum.rows.end)
    }

    /// The number of model columns.
    pub fn width(&self) -> usize {
        self.design.spreads.len()
    }

    #[inline(always)]
    pub(crate) fn time_of(&self, group: usize) -> f64 {
        self.times[self.order.groups[group].time as usize]
    }

    /// Every column's value in `row`. A sparse design has to write them out first.
    #[inline(always)]
    pub(crate) fn row(&self, row: usize) -> Cow<'_, [f64]> {
        if self.design.sparse.is_none() {
            return Cow::Borrowed(self.design.stored(row));
        }
        let mut values = vec![0.0; self.width()];
        self.add_row(row, 1.0, &mut values);
        Cow::Owned(values)
    }

    #[inline(always)]
    pub(crate) fn value(&self, row: usize, column: usize) -> f64 {
        match &self.design.sparse {
            None => self.design.stored(row)[column],
            Some(sparse) => sparse.value(row, column),
        }
    }

    /// The linear predictor of `row`.
    #[inline(always)]
    pub(crate) fn predictor(&self, row: usize, coefficients: &[f64]) -> f64 {
        let Some(sparse) = &self.design.sparse else {
            return dot(self.design.stored(row), coefficients);
        };
        let mut sum = 0.0;
        sparse.each_entry(row, |entry| sum += entry.value * coefficients[entry.column]);
        sum
    }

    /// Adds `factor` × `row` to `sums`, which has a place for each column.
    #[inline(always)]
    pub(crate) fn add_row(&self, row: usize, factor: f64, sums: &mut [f64]) {
        if let Some(sparse) = &self.design.sparse {
            sparse.each_entry(row, |entry| sums[entry.column] += factor * entry.value);
        } else {
            sums.iter_mut().zip(self.design.stored(row)).for_each(|(sum, x)| *sum += factor * x);
        }
    }

    #[inline(always)]
    pub(crate) fn weight(&self, row: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[row])
    }
}

impl Input<'_> {
    /// Guards the indexing below. Users get their explanations before they come this far.
    fn check(&self) -> Result<()> {
        let n = self.duration.len();
        ensure(0 < n && n < u32::MAX as usize - 2, "A cohort needs 1 to 4 billion rows.")?;
        let floats = self.entry.into_iter().chain(self.weights).map(<[f64]>::len);
        let codes = self.strata.into_iter().chain(self.clusters).map(<[u32]>::len);
        let mut lengths = self.columns.iter().map(Column::rows).chain(floats).chain(codes);
        ensure(self.event.len() == n && lengths.all(|l| l == n), "Columns differ in length.")?;
        ensure(self.columns.iter().all(Column::is_valid), "A factor's code has no level.")?;
        let width = self.columns.iter().map(Column::width).sum();
        ensure(width <= usize::from(u16::MAX), "There are too many columns.")?;
        ensure((1..=width).contains(&self.varying), "There is no varying term.")?;
        let described = self.spreads.is_none_or(|spreads| spreads.len() == width);
        ensure(described, "One spread a column is needed.")?;
        let mut times = self.duration.iter().chain(self.entry.unwrap_or_default());
        ensure(times.all(|time| time.is_finite()), "A time is not finite.")?;
        let mut weights = self.weights.unwrap_or_default().iter();
        let usable = weights.all(|weight| (1e-50..1e50).contains(weight));
        ensure(usable, "A weight lies outside 1e-50 to 1e50. Rescale the weights.")
    }

    /// Reorders `entered`. An event whose interval only the tie rule has closed stays at risk
    /// for its own time.
    fn entered_in_order(&self, entered: &[u32], exits: &[Exit]) -> Result<Vec<u32>> {
        let entry = self.entry.unwrap_or_default();
        let place = |exit: &Exit| {
            let row = exit.row as usize;
            if !exit.event || entered[row] < exit.passed {
                Ok(entered[row])
            } else if self.duration[row] - entry[row] > 1e-12 * entry[row].abs() {
                Ok(exit.passed - 1)
            } else {
                Err(Error::Invalid(format!(
                    "A row enters at {} and has its event at {}, which differ only by rounding \
                     error. Entry must come before the duration; correct or drop such rows.",
                    entry[row], self.duration[row]
                )))
            }
        };
        exits.iter().map(place).collect()
    }
}

/// Sorts `exits` by stratum, keeping their order within each, and counts each stratum's rows.
fn stratify(exits: Vec<Exit>, strata: Option<&[u32]>) -> (Vec<Exit>, Vec<usize>) {
    let Some(strata) = strata else {
        let sizes = vec![exits.len()];
        return (exits, sizes);
    };
    let mut sizes = vec![0; strata.iter().max().map_or(0, |&last| last as usize + 1)];
    for &stratum in strata {
        sizes[stratum as usize] += 1;
    }
    let start = |total: &mut usize, &size: &usize| Some(std::mem::replace(total, *total + size));
    let mut next: Vec<usize> = sizes.iter().scan(0, start).collect();
    let homes: Vec<u32> = exits.iter().map(|exit| strata[exit.row as usize]).collect();
    let mut sorted = memory::filled(exits.len(), Exit::default());
    for (exit, home) in exits.into_iter().zip(homes) {
        sorted[next[home as usize]] = exit;
        next[home as usize] += 1;
    }
    (sorted, sizes)
}

fn gather<T: Copy>(values: &[T], order: &[u32]) -> Vec<T> {
    order.iter().map(|&row| values[row as usize]).collect()
}

fn count_events(order: &SweepOrder, times: usize) -> Vec<u32> {
    let mut before = memory::filled(times + 1, 0);
    for group in &order.groups {
        before[group.time as usize + 1] += group.end - group.first_event;
    }
    for time in 0..times {
        before[time + 1] += before[time];
    }
    before
}
