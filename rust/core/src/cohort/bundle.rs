//! Neighbouring factors with few levels, coded as one factor of their combinations.

use std::ops::Range;

use super::{Column, Spread};
use crate::runtime::memory;

/// The table of two such bundles, with two sums in a cell, takes 20 kB of the fastest cache.
const MOST_COMBINATIONS: usize = 36;

/// What one term is in one row. A reference level is a zero in its factor's first column.
#[derive(Clone, Copy, Default)]
pub struct Entry {
    pub column: usize,
    pub value: f64,
}

pub struct Bundle {
    /// The model columns of its factors.
    pub columns: Range<usize>,
    /// The number of combinations, and that of each row. Each factor is one digit of a code, the
    /// first the lowest.
    pub size: usize,
    pub codes: Vec<u16>,
    /// For each factor, its entry in each combination.
    pub entries: Vec<Vec<Entry>>,
    /// For each of the columns, its value and the combinations that have it.
    pub indicators: Vec<(f64, Vec<u16>)>,
    levels: Vec<usize>,
}

impl Bundle {
    /// How many of the first `columns` make one bundle: none, if the first is no factor.
    pub fn members(columns: &[Column]) -> usize {
        let mut size = 1;
        let fits = |(at, column): &(usize, &Column)| {
            size *= column.width() + 1;
            matches!(column, Column::Indicators { .. }) && (*at == 0 || size <= MOST_COMBINATIONS)
        };
        columns.iter().enumerate().take_while(fits).count()
    }

    /// That of the rows in `order` of some `factors`, whose model columns begin at `start`.
    pub fn new(factors: &[Column], start: usize, spreads: &[Spread], order: &[u32]) -> Self {
        let levels: Vec<usize> = factors.iter().map(|factor| factor.width() + 1).collect();
        let (size, mut unit) = (levels.iter().product(), 1);
        let (mut entries, mut indicators) = (Vec::new(), Vec::new());
        let mut combined = memory::filled(factors[0].rows(), 0);
        for factor in factors {
            let Column::Indicators { codes, count } = factor else { unreachable!("not a member") };
            combined.iter_mut().zip(&**codes).for_each(|(sum, code)| *sum += code * unit as u16);
            let (first, known) = (start + indicators.len(), indicators.len());
            let values = spreads[first..][..*count].iter().map(|spread| spread.scale.recip());
            indicators.extend(values.map(|value| (value, Vec::new())));
            let mut own = vec![Entry { column: first, value: 0.0 }; size];
            for (code, entry) in own.iter_mut().enumerate() {
                if let Some(level) = (code / unit % (count + 1)).checked_sub(1) {
                    let (value, holders) = &mut indicators[known + level];
                    *entry = Entry { column: first + level, value: *value };
                    holders.push(code as u16);
                }
            }
            entries.push(own);
            unit *= count + 1;
        }
        let codes = order.iter().map(|&row| combined[row as usize]).collect();
        Self { columns: start..start + indicators.len(), size, codes, entries, indicators, levels }
    }

    /// Each combination's part of the linear predictor.
    pub fn effects(&self, coefficients: &[f64]) -> Vec<f64> {
        let effect = |entry: Entry| entry.value * coefficients[entry.column];
        (0..self.size).map(|code| self.entries.iter().map(|own| effect(own[code])).sum()).collect()
    }

    /// The factors of the first so many `rows`, each on its own again.
    pub fn export(&self, rows: usize) -> Vec<Column<'static>> {
        let factor = |unit: &mut usize, &levels: &usize| {
            let level = |&code: &u16| (usize::from(code) / *unit % levels) as u16;
            let codes = self.codes[..rows].iter().map(level).collect();
            *unit *= levels;
            Some(Column::Indicators { codes, count: levels - 1 })
        };
        self.levels.iter().scan(1, factor).collect()
    }
}
