//! Arithmetic on four numbers at a time, written so that the compiler emits vector instructions.

use std::ops::Range;

use super::squares;

pub const LANES: usize = 4;
/// The widest vectors for which kernels are compiled with a known number of lanes.
pub const MOST_KNOWN: usize = 3 * LANES;

#[derive(Clone, Copy, Default)]
#[repr(C, align(32))]
pub struct Lane(pub [f64; LANES]);

impl Lane {
    #[inline(always)]
    pub fn scaled(self, factor: f64) -> Self {
        let [a, b, c, d] = self.0;
        Self([a * factor, b * factor, c * factor, d * factor])
    }

    #[inline(always)]
    pub fn add(&mut self, other: Self) {
        let ([a, b, c, d], other) = (self.0, other.0);
        self.0 = [a + other[0], b + other[1], c + other[2], d + other[3]];
    }
}

/// The length of vectors, with as much of it known at compile time as `COUNT` says: their number
/// of lanes, or nothing if it is 0. `FUSED` is whether the processor has a fused multiply-add.
#[derive(Clone, Copy)]
pub struct Width<const COUNT: usize, const FUSED: bool>(pub usize);

/// The shape for code outside the kernels.
pub type Plain = Width<0, false>;

impl<const COUNT: usize, const FUSED: bool> Shape for Width<COUNT, FUSED> {
    const FUSED: bool = FUSED;
    const KNOWN: bool = COUNT > 0;

    #[inline(always)]
    fn width(self) -> usize {
        self.0
    }

    #[inline(always)]
    fn lanes(self) -> usize {
        if COUNT == 0 { self.0.div_ceil(LANES) } else { COUNT }
    }

    #[inline(always)]
    fn with_width(self, width: usize) -> impl Shape {
        Width::<0, FUSED>(width)
    }
}

/// A symmetric matrix is kept as its lower triangle, row by row, each row in whole lanes.
pub trait Shape: Copy {
    const FUSED: bool;
    /// Whether the number of lanes is known at compile time.
    const KNOWN: bool;

    fn width(self) -> usize;

    /// The lanes that hold one vector. What lies past its end is finite, and never used.
    fn lanes(self) -> usize;

    /// The same arithmetic, for vectors of another length.
    fn with_width(self, width: usize) -> impl Shape;

    /// The lanes of a symmetric matrix that hold row `i`.
    #[inline(always)]
    fn line(self, i: usize) -> Range<usize> {
        let (full, rest) = (i / LANES, i % LANES);
        let start = (full + 1) * (full * LANES / 2 + rest);
        start..start + full + 1
    }

    /// The lanes that hold one symmetric matrix.
    #[inline(always)]
    fn triangle(self) -> usize {
        self.line(self.width()).start
    }

    /// The lane of a symmetric matrix that holds element (`i`, `j`), and its place there.
    #[inline(always)]
    fn locate(self, i: usize, j: usize) -> (usize, usize) {
        let (row, column) = (i.max(j), i.min(j));
        (self.line(row).start + column / LANES, column % LANES)
    }

    #[inline(always)]
    fn cell(self, triangle: &[Lane], i: usize, j: usize) -> f64 {
        let (lane, place) = self.locate(i, j);
        triangle[lane].0[place]
    }

    /// a × b + c.
    #[inline(always)]
    fn fma(a: f64, b: f64, c: f64) -> f64 {
        if Self::FUSED { a.mul_add(b, c) } else { a * b + c }
    }

    /// a × b + c, lane by lane.
    #[inline(always)]
    fn product(Lane(a): Lane, Lane(b): Lane, Lane(c): Lane) -> Lane {
        Lane([
            Self::fma(a[0], b[0], c[0]),
            Self::fma(a[1], b[1], c[1]),
            Self::fma(a[2], b[2], c[2]),
            Self::fma(a[3], b[3], c[3]),
        ])
    }

    /// a × b + c for one number a.
    #[inline(always)]
    fn axpy(a: f64, b: Lane, c: Lane) -> Lane {
        Self::product(Lane([a; LANES]), b, c)
    }

    /// A row of a padded row-major matrix.
    #[inline(always)]
    fn row(self, values: &[f64], row: usize) -> &[[f64; LANES]] {
        values[row * self.width()..][..self.lanes() * LANES].as_chunks().0
    }

    /// Lets `work` update `vector`: through a local copy, which stays in registers, if it is short.
    #[inline(always)]
    fn in_registers(self, vector: &mut [Lane], work: impl FnOnce(&mut [Lane])) {
        let (vector, mut copy) = (&mut vector[..self.lanes()], [Lane::default(); 3]);
        if Self::KNOWN {
            copy[..self.lanes()].copy_from_slice(vector);
            work(&mut copy[..self.lanes()]);
            vector.copy_from_slice(&copy[..self.lanes()]);
        } else {
            work(vector);
        }
    }

    /// Adds `factor` × `vector` to `sum`, over the shorter of the two.
    #[inline(always)]
    fn add_multiple(factor: f64, vector: &[Lane], sum: &mut [Lane]) {
        for (sum, &value) in elements_mut(sum).iter_mut().zip(elements(vector)) {
            *sum = Self::fma(factor, value, *sum);
        }
    }

    /// Adds Σ weight × vector to `sum`.
    #[inline(always)]
    fn add_vectors(self, vectors: &[Lane], weights: &[f64], sum: &mut [Lane]) {
        self.in_registers(
            sum,
            #[inline(always)]
            |sum| {
                for (vector, &weight) in vectors.chunks_exact(self.lanes()).zip(weights) {
                    for lane in 0..self.lanes() {
                        sum[lane] = Self::axpy(weight, vector[lane], sum[lane]);
                    }
                }
            },
        );
    }

    /// Adds Σ weight × vector vectorᵀ to `triangle`.
    #[inline(always)]
    fn add_squares(self, vectors: &[Lane], weights: &[f64], triangle: &mut [Lane]) {
        if Self::FUSED {
            squares::add_fused(self.width(), vectors, weights, triangle);
        } else {
            squares::add_unfused(self.width(), vectors, weights, triangle);
        }
    }
}

/// The elements of a vector, and the padding after them.
#[inline(always)]
pub fn elements(vector: &[Lane]) -> &[f64] {
    // SAFETY: a lane is `repr(C)`, and holds exactly this many doubles.
    unsafe { std::slice::from_raw_parts(vector.as_ptr().cast(), vector.len() * LANES) }
}

#[inline(always)]
pub fn elements_mut(vector: &mut [Lane]) -> &mut [f64] {
    // SAFETY: as for `elements`.
    unsafe { std::slice::from_raw_parts_mut(vector.as_mut_ptr().cast(), vector.len() * LANES) }
}

/// Element `j` of a vector.
#[inline(always)]
pub fn element(vector: &[Lane], j: usize) -> f64 {
    elements(vector)[j]
}

/// The sum of `values`, taken a lane at a time.
#[inline(always)]
pub fn total(values: &[f64]) -> f64 {
    let (chunks, rest) = values.as_chunks::<LANES>();
    let mut sums = Lane::default();
    for &chunk in chunks {
        sums.add(Lane(chunk));
    }
    rest.iter().fold((sums.0[0] + sums.0[2]) + (sums.0[1] + sums.0[3]), |sum, value| sum + value)
}
