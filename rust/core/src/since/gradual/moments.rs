//! Sums by band, from which those of any of its functions follow.

use super::bands::Band;
use crate::kernels::lanes::{Lane, Shape, element};

/// With x the argument of a band's cubics and v a vector (1, constant terms): Σ weight × xᵈ × v for
/// each d up to the `degree`, and Σ weight × xᵈ for those up to twice that. The unexposed come
/// last.
#[derive(Clone)]
pub struct Moments {
    degree: usize,
    lanes: usize,
    vectors: Vec<Lane>,
    higher: Vec<[f64; 3]>,
}

impl Moments {
    pub fn new(bands: usize, degree: usize, lanes: usize) -> Self {
        let vectors = vec![Lane::default(); (bands + 1) * (degree + 1) * lanes];
        Self { degree, lanes, vectors, higher: vec![[0.0; 3]; bands + 1] }
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.vectors.fill(Lane::default());
        self.higher.fill([0.0; 3]);
    }

    /// Adds some `terms` to a band: each is a weight, an x and a vector.
    #[inline(always)]
    pub fn add<'a, S: Shape>(
        &mut self,
        shape: S,
        band: usize,
        terms: impl Iterator<Item = (f64, f64, &'a [Lane])> + Clone,
    ) {
        match self.degree {
            0 => self.add_powers::<S, 1>(shape, band, terms),
            1 => self.add_powers::<S, 2>(shape, band, terms),
            _ => self.add_powers::<S, 4>(shape, band, terms),
        }
    }

    /// One lane at a time, so that its sums stay in registers.
    #[inline(always)]
    fn add_powers<'a, S: Shape, const COUNT: usize>(
        &mut self,
        shape: S,
        band: usize,
        terms: impl Iterator<Item = (f64, f64, &'a [Lane])> + Clone,
    ) {
        let mut higher = [0.0; 3];
        for lane in 0..shape.lanes() {
            let mut sums = [Lane::default(); COUNT];
            for (weight, x, vector) in terms.clone() {
                let mut term = vector[lane].scaled(weight);
                sums[0].add(term);
                for sum in &mut sums[1..] {
                    term = term.scaled(x);
                    sum.add(term);
                }
                if lane == 0 {
                    let mut power = term.0[0];
                    for sum in &mut higher[..COUNT - 1] {
                        power *= x;
                        *sum += power;
                    }
                }
            }
            for (d, sum) in sums.into_iter().enumerate() {
                self.vectors[(band * COUNT + d) * shape.lanes() + lane].add(sum);
            }
        }
        for (sum, own) in self.higher[band].iter_mut().zip(higher) {
            *sum += own;
        }
    }

    #[inline(always)]
    pub fn add_multiple<S: Shape>(&mut self, factor: f64, other: &Self) {
        S::add_multiple(factor, &other.vectors, &mut self.vectors);
        let pairs = self.higher.as_flattened_mut().iter_mut().zip(other.higher.as_flattened());
        for (sum, x) in pairs {
            *sum += factor * x;
        }
    }

    /// Writes Σ weight × v over all bands.
    #[inline(always)]
    pub fn total(&self, vector: &mut [Lane]) {
        vector.fill(Lane::default());
        for own in self.vectors.chunks_exact((self.degree + 1) * self.lanes) {
            for (sum, &lane) in vector.iter_mut().zip(own) {
                sum.add(lane);
            }
        }
    }

    /// Shows each function of each band: its parameter, and Σ weight × its value × element `j` of
    /// v.
    #[inline(always)]
    pub fn by_function(&self, bands: &[Band], j: usize, mut show: impl FnMut(usize, f64)) {
        for (band, own) in
            bands.iter().zip(self.vectors.chunks_exact((self.degree + 1) * self.lanes))
        {
            for ((_, terms), &parameter) in band.segment.cubics.iter().zip(&band.parameters) {
                show(
                    parameter,
                    (0..=self.degree).map(|d| terms[d] * element(&own[d * self.lanes..], j)).sum(),
                );
            }
        }
    }

    /// Shows each two functions of a band: their parameters, the larger first, and Σ weight × their
    /// product.
    pub fn by_pair(&self, bands: &[Band], mut show: impl FnMut(usize, usize, f64)) {
        let count = self.degree + 1;
        for (b, band) in bands.iter().enumerate() {
            let power = |d: usize| {
                if d < count {
                    self.vectors[(b * count + d) * self.lanes].0[0]
                } else {
                    self.higher[b][d - count]
                }
            };
            for (k, (_, first)) in band.segment.cubics.iter().enumerate() {
                for (l, (_, second)) in band.segment.cubics[..=k].iter().enumerate() {
                    let term = |at: usize| {
                        first[at / count] * second[at % count] * power(at / count + at % count)
                    };
                    show(
                        band.parameters[k],
                        band.parameters[l],
                        (0..count * count).map(term).sum(),
                    );
                }
            }
        }
    }
}
