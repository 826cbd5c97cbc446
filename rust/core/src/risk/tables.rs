//! Sums over many sparse rows, by cross-tabulation.
//!
//! A row adds to one cell for each pair of stores, and each table is then summed over to give the
//! pairs of columns. Twenty factors of five levels take 55 cells a row, where pairs of terms take
//! 210.

use multiversion::multiversion;

use crate::cohort::bundle::Bundle;
use crate::cohort::sparse::{Sparse, Store};
use crate::kernels::lanes::{Lane, Plain, Shape, Width};

/// In processor cycles: a row's addition to a table, clearing and summing over one of its cells,
/// and the addition of a pair of terms straight to one triangle.
const ADDITION: usize = 3;
const CELL: usize = 5;
const PAIR: usize = 3;

/// Whether tables are faster than pairs of terms for so many `rows` and `triangles`.
pub fn pay(design: &Sparse, rows: usize, triangles: usize) -> bool {
    let pairs = |count: usize| count * (count + 1) / 2;
    let sizes = || bundles(design).map(|bundle| bundle.size);
    let cells = (sizes().sum::<usize>().pow(2) + sizes().map(|n| n * n).sum::<usize>()) / 2;
    let tabulated = ADDITION * rows * pairs(design.stores.len()) + CELL * cells;
    tabulated < PAIR * triangles * rows * pairs(design.terms)
}

/// Gives `receive` each column with its Σ weight × x over `rows`, for each of a row's `weights`.
#[inline(always)]
pub fn vectors<const N: usize>(
    design: &Sparse,
    rows: &[u32],
    weights: &[[f64; N]],
    mut receive: impl FnMut(usize, [f64; N]),
) {
    let mut line = Vec::new();
    for store in &design.stores {
        match store {
            Store::Numbers { column, values } => receive(*column, dot(values, rows, weights)),
            Store::Factors(bundle) => {
                let codes = &bundle.codes[..];
                let cells = rows.iter().map(|&row| usize::from(codes[row as usize]));
                tabulate(&mut line, bundle.size, cells, weights);
                margins(bundle, &line).for_each(|(column, sum)| receive(column, sum));
            }
        }
    }
}

/// Adds Σ weight × xxᵀ over `rows` to each of the `triangles`, with its own one of a row's
/// `weights`.
#[multiversion(targets("x86_64+avx2+fma"))]
#[inline(never)]
pub fn add_squares<const N: usize>(
    design: &Sparse,
    rows: &[u32],
    weights: &[[f64; N]],
    triangles: [&mut [Lane]; N],
) {
    let (mut triangles, shape): (_, Plain) = (triangles, Width(design.width));
    let mut add = |i: usize, j: usize, sums: [f64; N]| {
        let (lane, place) = shape.locate(i, j);
        triangles.iter_mut().zip(sums).for_each(|(triangle, sum)| triangle[lane].0[place] += sum);
    };
    let gather = |bundle: &Bundle| rows.iter().map(|&row| bundle.codes[row as usize]).collect();
    let coded: Vec<(&Bundle, Vec<u16>)> = bundles(design).map(|b| (b, gather(b))).collect();
    let (mut table, mut line) = (Vec::new(), Vec::new());
    for (k, (i, values)) in numbers(design).enumerate() {
        let weigh = |(&row, &weights): (&u32, _)| scaled(weights, values[row as usize]);
        let weighted: Vec<[f64; N]> = rows.iter().zip(weights).map(weigh).collect();
        for (j, others) in numbers(design).take(k + 1) {
            add(i, j, dot(others, rows, &weighted));
        }
        for (bundle, codes) in &coded {
            tabulate(&mut line, bundle.size, codes.iter().map(|&code| code.into()), &weighted);
            margins(bundle, &line).for_each(|(j, sum)| add(i, j, sum));
        }
    }
    for (k, (down, first)) in coded.iter().enumerate() {
        for (across, second) in &coded[..=k] {
            let size = across.size;
            let cell = |(&a, &b): (&u16, &u16)| usize::from(a) * size + usize::from(b);
            tabulate(&mut table, down.size * size, first.iter().zip(second).map(cell), weights);
            for (i, (value, holders)) in down.columns.clone().zip(&down.indicators) {
                line.clear();
                line.resize(size, [0.0; N]);
                for &code in holders {
                    let cells = table[usize::from(code) * size..][..size].as_flattened();
                    line.as_flattened_mut().iter_mut().zip(cells).for_each(|(a, b)| *a += b);
                }
                for (j, sum) in margins(across, &line).take_while(|&(j, _)| j <= i) {
                    add(i, j, scaled(sum, *value));
                }
            }
        }
    }
}

fn bundles(design: &Sparse) -> impl Iterator<Item = &Bundle> {
    design.stores.iter().filter_map(|store| match store {
        Store::Factors(bundle) => Some(bundle),
        Store::Numbers { .. } => None,
    })
}

fn numbers(design: &Sparse) -> impl Iterator<Item = (usize, &[f64])> {
    design.stores.iter().filter_map(|store| match store {
        Store::Numbers { column, values } => Some((*column, &values[..])),
        Store::Factors(_) => None,
    })
}

/// Makes `table` the sum of the `weights` in each of so many cells.
#[inline(always)]
fn tabulate<const N: usize>(
    table: &mut Vec<[f64; N]>,
    size: usize,
    cells: impl Iterator<Item = usize>,
    weights: &[[f64; N]],
) {
    table.clear();
    table.resize(size, [0.0; N]);
    let table = &mut table[..];
    for (cell, &weights) in cells.zip(weights) {
        table[cell] = plus(table[cell], weights);
    }
}

/// Each column of a bundle with its Σ weight × x, from the weight of each combination.
#[inline(always)]
fn margins<const N: usize>(
    bundle: &Bundle,
    line: &[[f64; N]],
) -> impl Iterator<Item = (usize, [f64; N])> {
    bundle.columns.clone().zip(&bundle.indicators).map(|(column, (value, holders))| {
        let cells = holders.iter().map(|&code| line[usize::from(code)]);
        (column, scaled(cells.fold([0.0; N], plus), *value))
    })
}

#[inline(always)]
fn dot<const N: usize>(values: &[f64], rows: &[u32], weights: &[[f64; N]]) -> [f64; N] {
    let products = rows.iter().zip(weights).map(|(&row, &own)| scaled(own, values[row as usize]));
    products.fold([0.0; N], plus)
}

#[inline(always)]
fn plus<const N: usize>(a: [f64; N], b: [f64; N]) -> [f64; N] {
    std::array::from_fn(|n| a[n] + b[n])
}

#[inline(always)]
fn scaled<const N: usize>(sums: [f64; N], factor: f64) -> [f64; N] {
    std::array::from_fn(|n| sums[n] * factor)
}
