//! A risk set that stays accurate whatever the risks.
//!
//! Running sums fail when a risk overflows, or when a row that dwarfs the rest leaves and takes
//! their digits with it. Here rows are pooled by the size of their risk, each pool on its own
//! scale, and a pool is summed afresh once most of its rows have left.

use std::collections::BTreeMap;
use std::ops::Range;

use super::moments::Moments;
use crate::cohort::Cohort;
use crate::kernels::lanes::{Lane, Plain, Shape, Width, elements_mut};

/// Log risks in one pool differ by less than this, so a row that leaves costs under four digits.
const SPAN: f64 = 8.0;
/// Pools this far below the highest add nothing to a sum of doubles.
const NEGLIGIBLE: i64 = 10;
/// A pool is summed afresh when it has held this many times the rows that it holds now, which
/// bounds both the digits lost and the extra work for each row.
const TURNOVER: usize = 8;

struct Pool {
    moments: Moments,
    /// The rows at risk, and those that left since the pool was last summed afresh.
    rows: Vec<u32>,
    at_risk: usize,
}

pub struct Tiers<'a> {
    cohort: &'a Cohort,
    coefficients: &'a [f64],
    shape: Plain,
    /// The row last fetched.
    values: Vec<Lane>,
    pools: BTreeMap<i64, Pool>,
}

impl<'a> Tiers<'a> {
    pub fn new(cohort: &'a Cohort, coefficients: &'a [f64]) -> Self {
        let shape: Plain = Width(cohort.width());
        let values = vec![Lane::default(); shape.lanes()];
        Self { cohort, coefficients, shape, values, pools: BTreeMap::new() }
    }

    pub fn insert(&mut self, row: usize) {
        let pool = self.update(row, 1.0);
        pool.rows.push(row as u32);
        pool.at_risk += 1;
    }

    /// Removes `rows`, which leave at `group`.
    pub fn remove(&mut self, rows: &[u32], gone_at: &[u32], group: usize) {
        for &row in rows {
            self.update(row as usize, -1.0).at_risk -= 1;
        }
        for &row in rows {
            let (tier, _) = self.place(row as usize);
            let stale = |pool: &Pool| pool.rows.len() > TURNOVER * pool.at_risk;
            if self.pools.get(&tier).is_some_and(stale) {
                let held = self.pools.remove(&tier).into_iter().flat_map(|pool| pool.rows);
                for row in held.filter(|&row| gone_at[row as usize] as usize > group) {
                    self.insert(row as usize);
                }
            }
        }
    }

    /// Writes the sums over all pools, divided by exp(offset), and returns the offset.
    pub fn collapse(&self, sums: &mut Moments) -> f64 {
        sums.clear();
        let top = self.pools.last_key_value().map_or(0, |(&tier, _)| tier);
        for (tier, pool) in self.pools.range(top.saturating_sub(NEGLIGIBLE)..) {
            sums.merge(&pool.moments, (SPAN * (tier - top) as f64).exp());
        }
        SPAN * top as f64
    }

    /// Writes the sums over `rows`, divided by exp(`offset`).
    pub fn sum(&mut self, rows: Range<usize>, offset: f64, sums: &mut Moments) {
        sums.clear();
        for row in rows {
            self.fetch(row);
            sums.add(self.shape, &self.values, &[(self.log_risk(row) - offset).exp()]);
        }
    }

    fn fetch(&mut self, row: usize) {
        self.values.fill(Lane::default());
        self.cohort.add_row(row, 1.0, elements_mut(&mut self.values));
    }

    fn log_risk(&self, row: usize) -> f64 {
        self.cohort.predictor(row, self.coefficients) + self.cohort.weight(row).ln()
    }

    /// A row's tier, and its risk on that tier's scale.
    fn place(&self, row: usize) -> (i64, f64) {
        let log_risk = self.log_risk(row);
        let tier = (log_risk / SPAN).floor() as i64;
        (tier, (log_risk - SPAN * tier as f64).exp())
    }

    fn update(&mut self, row: usize, sign: f64) -> &mut Pool {
        let (tier, risk) = self.place(row);
        self.fetch(row);
        let shape = self.shape;
        let empty = || Pool { moments: Moments::new(shape.0), rows: Vec::new(), at_risk: 0 };
        let pool = self.pools.entry(tier).or_insert_with(empty);
        pool.moments.add(shape, &self.values, &[sign * risk]);
        pool
    }
}
