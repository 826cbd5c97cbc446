//! Σ weight × xxᵀ for sparse rows x, at the cost of one cell for each pair of terms or less.

use multiversion::multiversion;
use multiversion::target::target_cfg_f;

use super::batch::MOVES;
use super::moments::Moments;
use super::tables;
use crate::cohort::bundle::Entry;
use crate::cohort::sparse::{Entries, Sparse};
use crate::kernels::lanes::{LANES, Lane, Plain, Shape, Width, elements_mut};

/// Enough rows to outweigh the summing over tables, few enough to stay in the second cache.
const MOST_WAITING: usize = 8192;

/// Rows whose squares wait to be added to `N` triangles, each with a weight of its own. Many rows
/// at once cost much less than a few at a time.
#[derive(Default)]
pub struct Backlog<const N: usize> {
    pub rows: Vec<u32>,
    pub weights: Vec<[f64; N]>,
}

impl<const N: usize> Backlog<N> {
    #[inline(always)]
    pub fn extend(&mut self, rows: &[u32], weights: impl Iterator<Item = [f64; N]>) {
        self.rows.extend_from_slice(rows);
        self.weights.extend(weights);
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.rows.len() + MOVES > MOST_WAITING
    }

    /// Adds the squares of all rows, and forgets them.
    pub fn settle(&mut self, design: &Sparse, mut triangles: [&mut [Lane]; N]) {
        if tables::pay(design, self.rows.len(), N) {
            tables::add_squares(design, &self.rows, &self.weights, triangles);
        } else {
            for (rows, weights) in self.rows.chunks(MOVES).zip(self.weights.chunks(MOVES)) {
                let (entries, own) = (design.entries(rows, design.width), triangles.each_mut());
                add_squares(&entries, 0, weights, own.map(|triangle| &mut **triangle));
            }
        }
        self.rows.clear();
        self.weights.clear();
    }
}

impl Backlog<1> {
    /// Adds the first and second moments of all rows to `sums`, and forgets them.
    pub fn add_to(&mut self, design: &Sparse, sums: &mut Moments) {
        let firsts = elements_mut(&mut sums.firsts);
        tables::vectors(design, &self.rows, &self.weights, |column, [sum]| firsts[column] += sum);
        self.settle(design, [&mut sums.seconds]);
    }
}

/// Adds Σ weight × xxᵀ, over a few rows of `entries` from the `first` on, to each of the
/// `triangles`, with its own one of a row's `weights`.
///
/// It goes term by term, so that the few lines of one factor stay in the fastest cache.
#[multiversion(targets("x86_64+avx2+fma"))]
#[inline(never)]
pub fn add_squares<const N: usize>(
    entries: &Entries,
    first: usize,
    weights: &[[f64; N]],
    triangles: [&mut [Lane]; N],
) {
    const FUSED: bool = target_cfg_f!(any(target_feature = "fma", target_arch = "aarch64"));
    // Where a line starts does not depend on the width.
    let shape: Plain = Width(0);
    for term in 0..entries.terms {
        for (at, weights) in (first..).zip(weights) {
            let row = &entries.row(at)[..=term];
            if row[term].value == 0.0 {
                continue;
            }
            let start = shape.line(row[term].column).start * LANES;
            let mut factors = [0.0; N];
            for n in 0..N {
                factors[n] = weights[n] * row[term].value;
            }
            for &Entry { column, value } in row {
                for n in 0..N {
                    let cell = &mut elements_mut(triangles[n])[start + column];
                    *cell = Width::<0, FUSED>::fma(factors[n], value, *cell);
                }
            }
        }
    }
}
