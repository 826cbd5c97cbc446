//! Σ weight × vector vectorᵀ: the one kernel whose cost grows with the square of the width.

use multiversion::multiversion;

use super::lanes::{LANES, Lane, Shape, Width, element};

/// A *strip* is one lane of each row. 16 registers can sum this many of its rows at once.
const TILE: usize = 12;

/// Calls `$function::<_, N>` with the N from 1 to 12 that equals `$count`.
macro_rules! unrolled {
    ($count:expr, $function:ident, $fused:tt, $arguments:tt) => {
        unrolled!($count, $function, $fused, $arguments, 1 2 3 4 5 6 7 8 9 10 11)
    };
    ($count:expr, $function:ident, $fused:tt, $arguments:tt, $($each:literal)*) => {
        match $count {
            $($each => $function::<$fused, $each> $arguments,)*
            _ => $function::<$fused, TILE> $arguments,
        }
    };
}

/// Both instruction sets make the same operations in the same order, and so give the same bits.
#[inline(always)]
pub fn add_fused(width: usize, vectors: &[Lane], weights: &[f64], triangle: &mut [Lane]) {
    #[cfg(target_arch = "x86_64")]
    if width <= TILE && is_x86_feature_detected!("avx512vl") {
        // SAFETY: the processor has just been found to have these instructions.
        return unsafe { add_in_many_registers(width, vectors, weights, triangle) };
    }
    add_in_few_registers(width, vectors, weights, triangle);
}

/// AVX-512 is used for its 32 registers alone. `multiversion` would deny it to the processors
/// that slow down for long vectors, which this code has none of.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512vl")]
fn add_in_many_registers(width: usize, vectors: &[Lane], weights: &[f64], triangle: &mut [Lane]) {
    unrolled!(width, add_whole, true, (vectors, weights, triangle));
}

/// Kept out of line, so that it is compiled once and has every register to itself.
#[multiversion(targets("x86_64+avx2+fma"))]
#[inline(never)]
fn add_in_few_registers(width: usize, vectors: &[Lane], weights: &[f64], triangle: &mut [Lane]) {
    add_strips::<true>(width, vectors, weights, triangle);
}

#[inline(never)]
pub fn add_unfused(width: usize, vectors: &[Lane], weights: &[f64], triangle: &mut [Lane]) {
    add_strips::<false>(width, vectors, weights, triangle);
}

/// Sums a small matrix in one pass.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn add_whole<const FUSED: bool, const WIDTH: usize>(
    vectors: &[Lane],
    weights: &[f64],
    triangle: &mut [Lane],
) {
    let shape = Width::<0, FUSED>(WIDTH);
    let mut strips = [[Lane::default(); WIDTH]; TILE / LANES];
    for (vector, &weight) in vectors.chunks_exact(shape.lanes()).zip(weights) {
        let [first, second, third] = &mut strips;
        add_to_strip::<FUSED>(&mut first[..], vector, 0, 0, weight);
        if WIDTH > LANES {
            add_to_strip::<FUSED>(&mut second[..WIDTH - LANES], vector, 1, 1, weight);
        }
        if WIDTH > 2 * LANES {
            add_to_strip::<FUSED>(&mut third[..WIDTH - 2 * LANES], vector, 2, 2, weight);
        }
    }
    let triangle = &mut triangle[..shape.triangle()];
    for lane in 0..shape.lanes() {
        for row in 0..WIDTH - lane * LANES {
            triangle[shape.line(lane * LANES + row).start + lane].add(strips[lane][row]);
        }
    }
}

#[inline(always)]
fn add_strips<const FUSED: bool>(
    width: usize,
    vectors: &[Lane],
    weights: &[f64],
    triangle: &mut [Lane],
) {
    let lanes = width.div_ceil(LANES);
    // A tile of rows stays in the fastest cache while its strips are summed.
    for row in (0..width).step_by(TILE) {
        let end = width.min(row + TILE);
        for lane in 0..end.div_ceil(LANES) {
            let first = lane.max(row / LANES);
            unrolled!(
                end - first * LANES,
                add_tile,
                FUSED,
                (lanes, lane, first, vectors, weights, triangle)
            );
        }
    }
}

/// Adds to `ROWS` rows of strip `lane`, the first of which starts lane `first` of a vector.
#[inline(always)]
fn add_tile<const FUSED: bool, const ROWS: usize>(
    lanes: usize,
    lane: usize,
    first: usize,
    vectors: &[Lane],
    weights: &[f64],
    triangle: &mut [Lane],
) {
    assert!(lane < lanes && first < lanes && ROWS.div_ceil(LANES) <= lanes - first);
    let mut tile = [Lane::default(); ROWS];
    let mut rest = vectors;
    for &weight in weights {
        let Some((vector, later)) = rest.split_at_checked(lanes) else { break };
        add_to_strip::<FUSED>(&mut tile, vector, lane, first, weight);
        rest = later;
    }
    let shape = Width::<0, FUSED>(lanes * LANES);
    for (row, part) in tile.into_iter().enumerate() {
        triangle[shape.line(first * LANES + row).start + lane].add(part);
    }
}

#[inline(always)]
fn add_to_strip<const FUSED: bool>(
    sums: &mut [Lane],
    vector: &[Lane],
    lane: usize,
    first: usize,
    weight: f64,
) {
    let (weighted, rows) = (vector[lane].scaled(weight), &vector[first..]);
    for (i, sum) in sums.iter_mut().enumerate() {
        *sum = Width::<0, FUSED>::axpy(element(rows, i), weighted, *sum);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kernel_puts_squares_where_cells_are_read() {
        type Kernel = fn(usize, &[Lane], &[f64], &mut [Lane]);
        let kernels: [Kernel; 3] = [add_fused, add_unfused, add_in_few_registers];
        for (width, kernel) in (1..40).flat_map(|width| kernels.map(|kernel| (width, kernel))) {
            let shape = Width::<0, false>(width);
            let value = |j: usize| (j * j + 1) as f64;
            let lane = |lane| Lane(std::array::from_fn(|i| value(lane * LANES + i)));
            let vector: Vec<Lane> = (0..shape.lanes()).map(lane).collect();
            let mut triangle = vec![Lane::default(); shape.triangle()];
            kernel(width, &vector.repeat(2), &[3.0, -1.0], &mut triangle);
            for (i, j) in (0..width * width).map(|at| (at / width, at % width)) {
                assert_eq!(shape.cell(&triangle, i, j), 2.0 * value(i) * value(j));
            }
        }
    }
}
