//! Interpolation at Chebyshev points (Trefethen, 2013, Approximation Theory and Approximation
//! Practice, chapters 5 and 8).

use std::f64::consts::PI;

pub struct Chebyshev<const K: usize> {
    /// Descending, within ±1.
    pub nodes: [f64; K],
    scales: [f64; K],
}

impl<const K: usize> Chebyshev<K> {
    pub fn new() -> Self {
        let nodes: [f64; K] = std::array::from_fn(|k| (PI * (k as f64 + 0.5) / K as f64).cos());
        let gaps = |k: usize| {
            (0..K).filter(move |&other| other != k).map(move |other| nodes[k] - nodes[other])
        };
        Self { nodes, scales: std::array::from_fn(|k| gaps(k).product::<f64>().recip()) }
    }

    /// The share of each node's value in the polynomial's value at `x`: Lagrange's basis.
    #[inline(always)]
    pub fn weights(&self, x: f64) -> [f64; K] {
        let gaps: [f64; K] = std::array::from_fn(|k| x - self.nodes[k]);
        let mut parts = [1.0; 4];
        for k in 0..K {
            parts[k % 4] *= gaps[k];
        }
        match parts[0] * parts[1] * (parts[2] * parts[3]) {
            0.0 => std::array::from_fn(|k| f64::from(gaps[k] == 0.0)),
            whole => std::array::from_fn(|k| whole * self.scales[k] / gaps[k]),
        }
    }
}

/// The first three of Chebyshev's polynomials, after the constant.
#[inline(always)]
pub fn polynomials(x: f64) -> [f64; 3] {
    [x, 2.0 * x * x - 1.0, x * (4.0 * x * x - 3.0)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_reproduces_polynomials() {
        let (rule, f) = (Chebyshev::<8>::new(), |x: f64| x.powi(7) - 2.0 * x * x + 0.5);
        for x in [-1.0, -0.3, rule.nodes[2], 1.0] {
            let found: f64 = rule.weights(x).iter().zip(rule.nodes).map(|(w, at)| w * f(at)).sum();
            assert!((found - f(x)).abs() < 1e-14);
        }
    }
}
