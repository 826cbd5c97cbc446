//! The sums over a set of rows that every result is built from.

use crate::kernels::lanes::{Lane, Plain, Shape, Width, element, total};

/// Σr, Σrx and Σrxxᵀ for risks r: the paper's S⁽⁰⁾, S⁽¹⁾ and S⁽²⁾, without its 1/n.
#[derive(Clone)]
pub struct Moments {
    pub total: f64,
    pub firsts: Vec<Lane>,
    pub seconds: Vec<Lane>,
    /// Σrx³ of the first column alone.
    pub third: f64,
    shape: Plain,
}

impl Moments {
    pub fn new(width: usize) -> Self {
        let shape: Plain = Width(width);
        let zeros = |count| vec![Lane::default(); count];
        Self {
            total: 0.0,
            third: 0.0,
            firsts: zeros(shape.lanes()),
            seconds: zeros(shape.triangle()),
            shape,
        }
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        (self.total, self.third) = (0.0, 0.0);
        self.firsts.fill(Lane::default());
        self.seconds.fill(Lane::default());
    }

    /// Adds rows, given one after another in `values`. A negative risk takes a row away.
    #[inline(always)]
    pub fn add<S: Shape>(&mut self, shape: S, values: &[Lane], risks: &[f64]) {
        self.total += total(risks);
        self.third += cubes(shape, values, risks);
        shape.add_vectors(values, risks, &mut self.firsts);
        shape.add_squares(values, risks, &mut self.seconds);
    }

    #[inline(always)]
    pub fn merge(&mut self, other: &Self, factor: f64) {
        self.total += factor * other.total;
        self.third += factor * other.third;
        for (sums, parts) in
            [(&mut self.firsts, &other.firsts), (&mut self.seconds, &other.seconds)]
        {
            for (sum, part) in sums.iter_mut().zip(parts) {
                sum.add(part.scaled(factor));
            }
        }
    }

    #[inline(always)]
    pub fn first(&self, j: usize) -> f64 {
        element(&self.firsts, j)
    }

    #[inline(always)]
    pub fn second(&self, i: usize, j: usize) -> f64 {
        self.shape.cell(&self.seconds, i, j)
    }

    #[inline(always)]
    pub fn mean(&self, j: usize) -> f64 {
        self.first(j) / self.total
    }

    /// The first column's third cumulant. `waiting` is still to be added to its second moment.
    #[inline(always)]
    pub fn skew(&self, waiting: f64) -> f64 {
        let (inverse, first) = (self.total.recip(), self.first(0));
        let second = self.seconds[0].0[0] + waiting;
        inverse * (self.third - first * inverse * (3.0 * second - 2.0 * first * first * inverse))
    }

    #[inline(always)]
    pub fn covariance(&self, i: usize, j: usize) -> f64 {
        self.second(i, j) / self.total - self.mean(i) * self.mean(j)
    }
}

/// Σrx³ of the first column.
#[inline(always)]
pub fn cubes<S: Shape>(shape: S, values: &[Lane], risks: &[f64]) -> f64 {
    let rows = values.chunks_exact(shape.lanes()).zip(risks);
    rows.fold(0.0, |sum, (row, risk)| sum + risk * row[0].0[0].powi(3))
}
