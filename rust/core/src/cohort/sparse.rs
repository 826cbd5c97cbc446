//! A design of many factors, which keeps their codes rather than their indicator columns.

use super::bundle::{Bundle, Entry};
use super::spread::Shift;
use super::{Column, Spread};
use crate::runtime::control::Control;
use crate::runtime::error::Result;

/// One array with an item for each row, in sweep order.
pub enum Store {
    Numbers { column: usize, values: Vec<f64> },
    Factors(Bundle),
}

pub struct Sparse {
    /// In the order of their columns.
    pub stores: Vec<Store>,
    /// The number of *terms*, each a column of numbers or a whole factor.
    pub terms: usize,
    pub width: usize,
}

/// Some rows written out, one entry for each term.
#[derive(Default)]
pub struct Entries {
    pub terms: usize,
    entries: Vec<Entry>,
}

impl Entries {
    /// Their columns ascend.
    #[inline(always)]
    pub fn row(&self, at: usize) -> &[Entry] {
        &self.entries[at * self.terms..][..self.terms]
    }

    /// Adds `factor` × a row to `sums`, which has a place for each column.
    #[inline(always)]
    pub fn add_row(&self, at: usize, factor: f64, sums: &mut [f64]) {
        self.row(at).iter().for_each(|entry| sums[entry.column] += factor * entry.value);
    }
}

impl Store {
    #[inline(always)]
    fn first_column(&self) -> usize {
        match self {
            Self::Numbers { column, .. } => *column,
            Self::Factors(bundle) => bundle.columns.start,
        }
    }

    fn terms(&self) -> usize {
        match self {
            Self::Numbers { .. } => 1,
            Self::Factors(bundle) => bundle.entries.len(),
        }
    }

    #[inline(always)]
    fn each_entry(&self, row: usize, mut visit: impl FnMut(Entry)) {
        match self {
            Self::Numbers { column, values } => {
                visit(Entry { column: *column, value: values[row] })
            }
            Self::Factors(Bundle { entries, codes, .. }) => {
                entries.iter().for_each(|own| visit(own[usize::from(codes[row])]));
            }
        }
    }
}

impl Sparse {
    /// Numbers are left as they are if they are `standardized` already.
    pub fn new(
        mut columns: &[Column],
        (spreads, standardized): (&[Spread], bool),
        order: &[u32],
        control: &Control,
    ) -> Result<Self> {
        let (terms, mut tasks, mut start) = (columns.len(), Vec::new(), 0);
        while !columns.is_empty() {
            let members;
            (members, columns) = columns.split_at(Bundle::members(columns).max(1));
            tasks.push((start, members));
            start += members.iter().map(Column::width).sum::<usize>();
        }
        let stores = control.map(tasks, |(column, members): (usize, &[Column])| {
            let Column::Numbers(numbers) = &members[0] else {
                return Ok(Store::Factors(Bundle::new(members, column, spreads, order)));
            };
            let shift = Shift::new(&spreads[column], standardized);
            let values = order.iter().map(|&row| shift.apply(numbers[row as usize])).collect();
            Ok(Store::Numbers { column, values })
        })?;
        Ok(Self { stores, terms, width: spreads.len() })
    }

    #[inline(always)]
    pub fn each_entry(&self, row: usize, mut visit: impl FnMut(Entry)) {
        self.stores.iter().for_each(|store| store.each_entry(row, &mut visit));
    }

    #[inline(always)]
    pub fn value(&self, row: usize, column: usize) -> f64 {
        let mut value = 0.0;
        for store in self.stores.iter().take_while(|store| store.first_column() <= column) {
            store.each_entry(row, |entry| value += f64::from(entry.column == column) * entry.value);
        }
        value
    }

    /// The entries of `rows` for the first so many `columns`, and maybe for a few more.
    pub fn entries(&self, rows: &[u32], columns: usize) -> Entries {
        let stores = || self.stores.iter().take_while(|store| store.first_column() < columns);
        let terms = stores().map(Store::terms).sum();
        let (mut entries, mut term) = (vec![Entry::default(); rows.len() * terms], 0);
        for store in stores() {
            for k in 0..store.terms() {
                let slots = entries.chunks_exact_mut(terms).map(|row| &mut row[term]).zip(rows);
                match store {
                    Store::Numbers { column, values } => slots.for_each(|(slot, &row)| {
                        *slot = Entry { column: *column, value: values[row as usize] };
                    }),
                    Store::Factors(Bundle { entries, codes, .. }) => {
                        let own = &entries[k][..];
                        slots
                            .for_each(|(slot, &row)| *slot = own[usize::from(codes[row as usize])]);
                    }
                }
                term += 1;
            }
        }
        Entries { terms, entries }
    }

    /// For each store, what [`Sparse::predict`] needs of the `coefficients`.
    pub fn effects(&self, coefficients: &[f64]) -> Vec<Vec<f64>> {
        let effects = |store: &Store| match store {
            Store::Numbers { column, .. } => vec![coefficients[*column]],
            Store::Factors(bundle) => bundle.effects(coefficients),
        };
        self.stores.iter().map(effects).collect()
    }

    /// Writes the linear predictors of `rows`.
    #[inline(always)]
    pub fn predict(&self, effects: &[Vec<f64>], rows: &[u32], predictors: &mut [f64]) {
        predictors[..rows.len()].fill(0.0);
        for (store, effects) in self.stores.iter().zip(effects) {
            let (pairs, effects) = (predictors.iter_mut().zip(rows), &effects[..]);
            match store {
                Store::Numbers { values, .. } => {
                    let (values, effect) = (&values[..], effects[0]);
                    pairs.for_each(|(sum, &row)| *sum += effect * values[row as usize]);
                }
                Store::Factors(bundle) => {
                    let codes = &bundle.codes[..];
                    pairs.for_each(|(sum, &row)| *sum += effects[usize::from(codes[row as usize])]);
                }
            }
        }
    }

    /// The first so many `rows`, a column for each term.
    pub fn export(&self, rows: usize) -> Vec<Column<'static>> {
        let columns = |store: &Store| match store {
            Store::Numbers { values, .. } => vec![Column::Numbers(values[..rows].to_vec().into())],
            Store::Factors(bundle) => bundle.export(rows),
        };
        self.stores.iter().flat_map(columns).collect()
    }
}
