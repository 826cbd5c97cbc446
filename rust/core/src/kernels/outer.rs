//! A sum of outer products, whose terms come one by one.

use super::lanes::{Lane, Plain, Shape, Width};

/// Enough vectors for long loops, few enough to stay in the fastest cache.
const BATCH: usize = 96;

/// Σ weight × vector vectorᵀ, taken a batch at a time.
pub struct Squares {
    triangle: Vec<Lane>,
    vectors: Vec<Lane>,
    weights: [f64; BATCH],
    waiting: usize,
    shape: Plain,
}

impl Squares {
    pub fn new(width: usize) -> Self {
        let shape: Plain = Width(width);
        let zeros = |count| vec![Lane::default(); count];
        let (triangle, vectors) = (zeros(shape.triangle()), zeros(BATCH * shape.lanes()));
        Self { triangle, vectors, weights: [0.0; BATCH], waiting: 0, shape }
    }

    #[inline(always)]
    pub fn push<S: Shape>(&mut self, shape: S, vector: impl Iterator<Item = Lane>, weight: f64) {
        let slots = &mut self.vectors[self.waiting * shape.lanes()..][..shape.lanes()];
        slots.iter_mut().zip(vector).for_each(|(slot, lane)| *slot = lane);
        self.weights[self.waiting] = weight;
        self.waiting += 1;
        if self.waiting == BATCH {
            shape.add_squares(&self.vectors, &self.weights, &mut self.triangle);
            self.waiting = 0;
        }
    }

    /// Adds all that was pushed to `other`.
    pub fn merge(&mut self, other: &Self) {
        self.triangle.iter_mut().zip(&other.triangle).for_each(|(sum, part)| sum.add(*part));
        self.shape.add_squares(&other.vectors, &other.weights[..other.waiting], &mut self.triangle);
    }

    pub fn flush(&mut self) {
        self.shape.add_squares(
            &self.vectors,
            &self.weights[..std::mem::take(&mut self.waiting)],
            &mut self.triangle,
        );
    }

    /// An element of what was merged or flushed.
    pub fn cell(&self, i: usize, j: usize) -> f64 {
        self.shape.cell(&self.triangle, i, j)
    }
}
