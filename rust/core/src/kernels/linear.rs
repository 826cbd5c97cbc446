//! Small dense linear algebra that tolerates singular matrices.

use multiversion::multiversion;

use crate::kernels::lanes::{LANES, Lane, Plain, Shape, elements, elements_mut};

/// A direction without curvature is flat if its slope is within this many times the pivot floor.
const FLAT: f64 = 1e3;
/// The pivot of a parameter that no row bears on. Zero would spoil every other variance.
const LEAST_PIVOT: f64 = 1e-100;

/// LDLᵀ of a symmetric matrix that may be singular. Its buffers are reused between matrices.
///
/// All work is done by subtracting multiples of whole rows, which vectorizes. Zero multiples are
/// skipped, and they are many, since the coefficients of different segments share no information.
pub struct Factor {
    size: usize,
    /// L without its diagonal, and DLᵀ. The latter means nothing on or below its diagonal.
    lower: Square,
    upper: Square,
    /// A pivot below its floor is raised to it, and marked as weak.
    pivots: Vec<f64>,
    pub weak: Vec<bool>,
    /// L⁻¹, after [`Factor::invert`].
    inverted: Square,
}

/// A square matrix whose rows are whole lanes.
struct Square {
    lanes: usize,
    values: Vec<Lane>,
}

impl Square {
    fn new(size: usize) -> Self {
        let lanes = size.div_ceil(LANES);
        Self { lanes, values: vec![Lane::default(); size * lanes] }
    }

    #[inline(always)]
    fn row(&self, i: usize) -> &[f64] {
        elements(&self.values[i * self.lanes..][..self.lanes])
    }

    /// The rows before row `i`, and that row.
    #[inline(always)]
    fn split(&mut self, i: usize) -> (&[Lane], &mut [Lane]) {
        let (earlier, rest) = self.values.split_at_mut(i * self.lanes);
        (earlier, &mut rest[..self.lanes])
    }
}

impl Factor {
    pub fn new(size: usize) -> Self {
        Self {
            size,
            lower: Square::new(size),
            upper: Square::new(size),
            pivots: vec![0.0; size],
            weak: vec![false; size],
            inverted: Square::new(0),
        }
    }

    /// Reads the lower triangle of `matrix`. Pivot i has the floor `share × sizes[i]`.
    pub fn decompose(&mut self, matrix: &[f64], sizes: &[f64], share: f64) {
        decompose(self, matrix, sizes, share);
    }

    /// What the earlier rows leave of diagonal element `i`.
    pub fn pivot(&self, i: usize) -> f64 {
        self.pivots[i]
    }

    /// Replaces b by L⁻¹b.
    fn forward(&self, vector: &mut [f64]) {
        for i in 1..self.size {
            vector[i] -= dot(self.lower.row(i), &vector[..i]);
        }
    }

    /// Replaces b by A⁻¹b, leaving out flat directions, and returns bᵀA⁻¹b.
    pub fn solve(&self, vector: &mut [f64]) -> f64 {
        self.forward(vector);
        let mut form = 0.0;
        for (i, value) in vector.iter_mut().enumerate() {
            let flat = self.weak[i] && value.abs() <= FLAT * self.pivots[i];
            let solved = if flat { 0.0 } else { *value / self.pivots[i] };
            form += solved * *value;
            *value = solved;
        }
        for i in (1..self.size).rev() {
            let (earlier, solved) = vector.split_at_mut(i);
            earlier.iter_mut().zip(self.lower.row(i)).for_each(|(x, l)| *x -= l * solved[0]);
        }
        form
    }

    /// Prepares the functions of A⁻¹ below.
    pub fn invert(&mut self) {
        if self.inverted.values.is_empty() {
            self.inverted = Square::new(self.size);
        }
        invert(self);
    }

    /// The diagonal of A⁻¹. It is huge for parameters that share in a weak pivot.
    pub fn variances(&self) -> Vec<f64> {
        self.variances_along(|_| true)
    }

    /// A⁻¹ is the sum, over the pivots, of this vector times its transpose.
    pub fn direction(&self, pivot: usize) -> Vec<f64> {
        let length = self.pivots[pivot].sqrt().recip();
        let row = &self.inverted.row(pivot)[..=pivot];
        (0..self.size).map(|i| row.get(i).map_or(0.0, |x| x * length)).collect()
    }

    /// The diagonal of that sum over the `chosen` pivots alone.
    pub fn variances_along(&self, chosen: impl Fn(usize) -> bool) -> Vec<f64> {
        let mut variances = vec![0.0; self.size];
        for (k, pivot) in self.pivots.iter().enumerate().filter(|(k, _)| chosen(*k)) {
            let (row, weight) = (&self.inverted.row(k)[..=k], pivot.recip());
            variances.iter_mut().zip(row).for_each(|(sum, x)| *sum += x * x * weight);
        }
        variances
    }

    /// One element of A⁻¹.
    pub fn inverse(&self, i: usize, j: usize) -> f64 {
        let term = |k: usize| self.inverted.row(k)[i] * self.inverted.row(k)[j] / self.pivots[k];
        (i.max(j)..self.size).map(term).sum()
    }

    /// These rows and columns of A⁻¹, row-major. Those that are `None` hold zeros.
    pub fn inverse_among(&self, chosen: &[Option<usize>]) -> Vec<f64> {
        let cell = |i: Option<usize>, j| i.zip(j).map_or(0.0, |(i, j)| self.inverse(i, j));
        match *chosen {
            [i, j] => vec![cell(i, i), cell(i, j), cell(i, j), cell(j, j)],
            _ => inverse_among(self, chosen),
        }
    }

    /// With B = SL√D over the strong pivots and S the diagonal matrix of `scales`, writes the
    /// orthonormal polar factor of B, a column after another. It turns [`Factor::whiten`]'s
    /// coordinates into those of the symmetric root of SAS, however unequal the scales.
    pub fn polar(&self, scales: &[f64], polar: &mut Vec<f64>) {
        let n = self.size;
        let strong = (0..n).filter(|&k| !self.weak[k]);
        let rank = strong.clone().count();
        // Each column of B is followed by that of the identity, which records the rotations.
        let mut columns = Vec::with_capacity(rank * (n + rank));
        for (c, k) in strong.enumerate() {
            let unit = |i: usize| if i > k { self.lower.row(i)[k] } else { f64::from(i == k) };
            columns.extend((0..n).map(|i| scales[i] * unit(i) * self.pivots[k].sqrt()));
            columns.extend((0..rank).map(|r| f64::from(r == c)));
        }
        orthogonalize(&mut columns, n, rank);
        polar.clear();
        polar.resize(n * rank, 0.0);
        for column in columns.chunks_exact(n + rank) {
            let length = dot(&column[..n], &column[..n]).sqrt();
            for (cells, rotation) in polar.chunks_exact_mut(n).zip(&column[n..]) {
                let factor = rotation / length;
                cells.iter_mut().zip(column).for_each(|(cell, x)| *cell += x * factor);
            }
        }
    }

    /// Replaces `vector` by its uncorrelated unit coordinates, one for each strong pivot.
    pub fn whiten(&self, vector: &mut Vec<f64>) {
        self.forward(vector);
        let mut pivots = self.pivots.iter().zip(&self.weak);
        vector.retain_mut(|value| {
            pivots.next().is_some_and(|(pivot, weak)| {
                *value /= pivot.sqrt();
                !weak
            })
        });
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn decompose(factor: &mut Factor, matrix: &[f64], sizes: &[f64], share: f64) {
    let Factor { size: n, lower, upper, pivots, weak, .. } = factor;
    let lanes = lower.lanes;
    for j in 0..*n {
        let (earlier, row) = upper.split(j);
        row[j / LANES] = Lane::default();
        (j..*n).for_each(|i| elements_mut(row)[i] = matrix[i * *n + j]);
        subtract_rows(&mut row[j / LANES..], &lower.row(j)[..j], |k| {
            &earlier[k * lanes..][j / LANES..lanes]
        });
        let (row, floor) = (elements_mut(row), (share * sizes[j]).max(LEAST_PIVOT));
        weak[j] = row[j] <= floor;
        pivots[j] = if weak[j] { floor } else { row[j] };
        let shrink = if weak[j] { 0.0 } else { pivots[j].recip() };
        let cells = elements_mut(&mut lower.values);
        (j + 1..*n).for_each(|i| cells[i * lanes * LANES + j] = row[i] * shrink);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn invert(factor: &mut Factor) {
    let lanes = factor.lower.lanes;
    for i in 0..factor.size {
        let (earlier, row) = factor.inverted.split(i);
        row[..=i / LANES].fill(Lane::default());
        subtract_rows(row, &factor.lower.row(i)[..i], |k| &earlier[k * lanes..][..=k / LANES]);
        elements_mut(row)[i] = 1.0;
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn inverse_among(factor: &Factor, chosen: &[Option<usize>]) -> Vec<f64> {
    let (Factor { size, inverted, pivots, .. }, count) = (factor, chosen.len());
    let (mut cells, mut multiples) = (vec![0.0; count * count], Vec::with_capacity(*size));
    let mut row = vec![Lane::default(); inverted.lanes];
    let weights: Vec<f64> = pivots.iter().map(|pivot| -pivot.recip()).collect();
    let present = || chosen.iter().enumerate().filter_map(|(at, own)| Some((at, (*own)?)));
    for (a, i) in present() {
        multiples.clear();
        let column =
            elements(&inverted.values[i * inverted.lanes..]).chunks(inverted.lanes * LANES);
        multiples.extend(column.zip(&weights[i..]).map(|(row, weight)| row[i] * weight));
        row.fill(Lane::default());
        subtract_rows(&mut row, &multiples, |k| {
            &inverted.values[(i + k) * inverted.lanes..][..=i / LANES]
        });
        for (b, j) in present().filter(|&(_, j)| j <= i) {
            cells[a * count + b] = elements(&row)[j];
            cells[b * count + a] = elements(&row)[j];
        }
    }
    cells
}

/// Subtracts `multiples[k]` × `row(k)` from `target`, four rows in a pass. Each such four are
/// equally long.
#[inline(always)]
fn subtract_rows<'a>(target: &mut [Lane], multiples: &[f64], row: impl Fn(usize) -> &'a [Lane]) {
    let (fours, rest) = multiples.as_chunks::<LANES>();
    for (at, four) in fours.iter().enumerate().filter(|(_, four)| **four != [0.0; LANES]) {
        let [a, b, c, d] = [0, 1, 2, 3].map(|k| row(LANES * at + k));
        for ((((sum, a), b), c), d) in target.iter_mut().zip(a).zip(b).zip(c).zip(d) {
            let mut part = Plain::axpy(-four[0], *a, b.scaled(-four[1]));
            part.add(Plain::axpy(-four[2], *c, d.scaled(-four[3])));
            sum.add(part);
            // Left to itself, the compiler would vectorize across lanes too, with many shuffles.
            std::hint::black_box(());
        }
    }
    for (k, &multiple) in rest.iter().enumerate().filter(|(_, multiple)| **multiple != 0.0) {
        Plain::add_multiple(-multiple, row(LANES * fours.len() + k), target);
    }
}

/// One-sided Jacobi: rotates `count` columns until their first `length` elements are orthogonal.
#[multiversion(targets("x86_64+avx2"))]
fn orthogonalize(columns: &mut [f64], length: usize, count: usize) {
    let stride = length + count;
    for _ in 0..60 {
        let mut rotated = false;
        // Pairs in a row share no column, so the processor can overlap their long divisions.
        let pairs = (1..2 * count).flat_map(|sum| {
            (sum.saturating_sub(count - 1)..sum.div_ceil(2)).map(move |a| (a, sum - a))
        });
        for (a, b) in pairs {
            let (head, tail) = columns.split_at_mut(b * stride);
            let (u, v) = (&mut head[a * stride..][..stride], &mut tail[..stride]);
            let (uu, vv) = (dot(&u[..length], u), dot(&v[..length], v));
            let uv = dot(&u[..length], v);
            if uv.abs() > 1e-15 * uu.sqrt() * vv.sqrt() {
                let ratio = (vv - uu) / (2.0 * uv);
                // Beyond 10⁸ the 1 is lost in rounding, and the square might overflow.
                let root =
                    if ratio.abs() < 1e8 { (1.0 + ratio * ratio).sqrt() } else { ratio.abs() };
                let tangent = ratio.signum() / (ratio.abs() + root);
                let cosine = (1.0 + tangent * tangent).sqrt().recip();
                for (x, y) in u.iter_mut().zip(v) {
                    (*x, *y) = (cosine * (*x - tangent * *y), cosine * (*y + tangent * *x));
                }
                rotated = true;
            }
        }
        if !rotated {
            break;
        }
    }
}

/// Kahan's sum: the log-likelihood of millions of events is compared to nine decimals.
#[derive(Clone, Copy, Default)]
pub struct Kahan {
    sum: f64,
    error: f64,
}

impl Kahan {
    #[inline(always)]
    pub fn add(&mut self, term: f64) {
        let corrected = term - self.error;
        let sum = self.sum + corrected;
        (self.error, self.sum) = ((sum - self.sum) - corrected, sum);
    }

    pub fn merge(&mut self, other: Self) {
        self.add(other.sum);
        self.add(-other.error);
    }

    pub fn total(self) -> f64 {
        self.sum - self.error
    }
}

/// The inner product, over the shorter of the two.
#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let length = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) = (a[..length].as_chunks(), b[..length].as_chunks());
    let rest = a_rest.iter().zip(b_rest).map(|(x, y)| x * y).sum();
    if a.is_empty() {
        return rest;
    }
    let add = |sums, (&x, &y)| Plain::product(Lane(x), Lane(y), sums);
    let Lane(sums) = a.iter().zip(b).fold(Lane::default(), add);
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Random;

    fn factor(matrix: &[f64], size: usize) -> Factor {
        let mut factor = Factor::new(size);
        factor.decompose(matrix, &vec![1.0; size], 1e-12);
        factor
    }

    #[test]
    fn solves_and_inverts() {
        let matrix = [4.0, 1.0, 2.0, 1.0, 3.0, 0.0, 2.0, 0.0, 5.0];
        let mut factor = factor(&matrix, 3);
        let mut vector = [12.0, 7.0, 17.0];
        assert!((factor.solve(&mut vector) - 77.0).abs() < 1e-12);
        assert!(vector.iter().zip([1.0, 2.0, 3.0]).all(|(a, b)| (a - b).abs() < 1e-12));
        factor.invert();
        assert!((factor.inverse(0, 2) + 6.0 / 43.0).abs() < 1e-15);
    }

    #[test]
    fn inverts_matrices_with_and_without_blocks_of_zeros() {
        let mut random = Random(3);
        for (n, block) in (1..40).flat_map(|n| [(n, n), (n, 7)]) {
            let mut matrix = vec![0.0; n * n];
            for (i, j) in (0..n).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                if i / block == j / block || i + 2 >= n {
                    matrix[i * n + j] = random.uniform() + if i == j { n as f64 } else { 0.0 };
                    matrix[j * n + i] = matrix[i * n + j];
                }
            }
            // A factor that has been used must leave no trace.
            let mut factor = factor(&matrix.iter().map(|x| x + 1.0).collect::<Vec<_>>(), n);
            factor.invert();
            factor.decompose(&matrix, &vec![1.0; n], 1e-12);
            factor.invert();
            let inverse = factor.inverse_among(&(0..n).map(Some).collect::<Vec<_>>());
            let directions: Vec<Vec<f64>> = (0..n).map(|k| factor.direction(k)).collect();
            for (i, j) in (0..n * n).map(|at| (at / n, at % n)) {
                let product = dot(&matrix[i * n..][..n], &inverse[j * n..]);
                assert!((product - f64::from(i == j)).abs() < 1e-14);
                assert!((factor.variances()[i] - inverse[i * n + i]).abs() < 1e-15);
                let cell: f64 = directions.iter().map(|own| own[i] * own[j]).sum();
                assert!((cell - inverse[i * n + j]).abs() < 1e-15);
            }
        }
    }

    #[test]
    fn marks_a_dependent_column() {
        assert_eq!(factor(&[1.0, 2.0, 2.0, 4.0], 2).weak, [false, true]);
    }

    #[test]
    fn whitening_and_polar_factor_give_the_symmetric_root() {
        // [[5, 4], [4, 5]] has the root [[2, 1], [1, 2]], whose inverse takes (3, 0) to (2, -1).
        let factor = factor(&[5.0, 4.0, 4.0, 5.0], 2);
        let (mut vector, mut polar) = (vec![3.0, 0.0], Vec::new());
        factor.whiten(&mut vector);
        factor.polar(&[1.0, 1.0], &mut polar);
        let root = [0, 1].map(|i| polar[i] * vector[0] + polar[2 + i] * vector[1]);
        assert!((root[0] - 2.0).abs() < 1e-14 && (root[1] + 1.0).abs() < 1e-14);
    }
}
