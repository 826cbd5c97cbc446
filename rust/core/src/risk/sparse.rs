//! Σ weight × x vectorᵀ for sparse rows x, at a cost of one line of the matrix for each entry.

use std::ops::Range;

use multiversion::multiversion;
use multiversion::target::target_cfg_f;

use super::batch::MOVES;
use super::lanes::{Lane, Plain, Shape, Width, element};

/// The lanes of a line that are summed at once, in registers.
const CHUNK: usize = 8;

/// A set of a batch's moves, a bit for each.
pub type Moves = u128;
const _: () = assert!(MOVES < Moves::BITS as usize);

/// The sparse rows of a batch.
#[derive(Clone, Copy)]
pub struct SparseRows<'a> {
    /// Each move's row, written out.
    pub values: &'a [Lane],
    /// For each column, the moves in which it is not zero.
    pub holders: &'a [Moves],
}

/// One move's share in one line: `factor` × the vector that starts at lane `start`.
#[derive(Clone, Copy, Default)]
struct Share {
    start: usize,
    factor: f64,
}

/// Adds the lower triangle of that sum over `moves`. `weights` start at the first of those, and
/// `vectors` at move 0.
///
/// It goes column by column, so that each line of `triangle` is read and written only once.
#[multiversion(targets("x86_64+avx2+fma"))]
#[inline(never)]
pub fn add_products(
    rows: SparseRows,
    moves: Range<usize>,
    weights: &[f64],
    vectors: &[Lane],
    triangle: &mut [Lane],
) {
    const FUSED: bool = target_cfg_f!(any(target_feature = "fma", target_arch = "aarch64"));
    let shape: Plain = Width(rows.holders.len());
    let wanted: Moves = (1 << moves.end) - (1 << moves.start);
    let mut shares = [Share::default(); MOVES];
    for (column, holders) in rows.holders.iter().enumerate() {
        let (mut left, mut count) = (holders & wanted, 0);
        while left != 0 {
            let at = left.trailing_zeros() as usize;
            let start = at * shape.lanes();
            let factor = weights[at - moves.start] * element(&rows.values[start..], column);
            shares[count] = Share { start, factor };
            (left, count) = (left & (left - 1), count + 1);
        }
        if count == 0 {
            continue;
        }
        for (chunk, sums) in triangle[shape.line(column)].chunks_mut(CHUNK).enumerate() {
            let (shares, vectors) = (&shares[..count], &vectors[chunk * CHUNK..]);
            match sums.len() {
                1 => add_shares::<FUSED, 1>(shares, vectors, sums),
                2 => add_shares::<FUSED, 2>(shares, vectors, sums),
                3 => add_shares::<FUSED, 3>(shares, vectors, sums),
                4 => add_shares::<FUSED, 4>(shares, vectors, sums),
                5 => add_shares::<FUSED, 5>(shares, vectors, sums),
                6 => add_shares::<FUSED, 6>(shares, vectors, sums),
                7 => add_shares::<FUSED, 7>(shares, vectors, sums),
                _ => add_shares::<FUSED, CHUNK>(shares, vectors, sums),
            }
        }
    }
}

#[inline(always)]
fn add_shares<const FUSED: bool, const COUNT: usize>(
    shares: &[Share],
    vectors: &[Lane],
    sums: &mut [Lane],
) {
    let mut own: [Lane; COUNT] = std::array::from_fn(|lane| sums[lane]);
    for share in shares {
        let vector = &vectors[share.start..share.start + COUNT];
        for lane in 0..COUNT {
            own[lane] = Width::<0, FUSED>::axpy(share.factor, vector[lane], own[lane]);
        }
    }
    sums.copy_from_slice(&own);
}
