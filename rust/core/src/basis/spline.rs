//! A log hazard ratio that is a natural cubic spline in the root of time.

use super::{Basis, Clock, Functions, Segment, cubic};

/// Each function is 1 at one of the ascending `knots` and 0 at the others, so a parameter is the
/// log hazard ratio at a knot. Beyond the outer knots it is linear in the root of time.
///
/// If it is to be 0 at time 0, the first knot has no function: its value follows from the others.
pub struct Spline {
    pub knots: Vec<f64>,
    pub from_zero: bool,
}

impl Basis for Spline {
    fn count(&self, _cuts: usize) -> usize {
        self.knots.len() - usize::from(self.from_zero)
    }

    fn functions(&self, _cuts: &[usize], _clock: Clock) -> Functions {
        let roots: Vec<f64> = self.knots.iter().map(|knot| knot.sqrt()).collect();
        let (last, gap) = (roots.len() - 1, |k: usize| roots[k + 1] - roots[k]);
        // The two outer segments borrow the scale of their neighbours.
        let frames =
            [(0, 0)].into_iter().chain((0..last).map(|k| (k, k))).chain([(last, last - 1)]);
        let frame =
            |(k, like)| Segment { origin: roots[k], rate: gap(like).recip(), cubics: vec![] };
        let mut segments: Vec<Segment> = frames.map(frame).collect();
        let unit = |knot: usize| (0..=last).map(|k| f64::from(k == knot)).collect::<Vec<f64>>();
        let at_zero = |knot: usize| cubic(&through(&roots, &unit(knot))[0], -roots[0] / gap(0));
        for (function, knot) in (usize::from(self.from_zero)..=last).enumerate() {
            let mut values = unit(knot);
            if self.from_zero {
                values[0] = -at_zero(knot) / at_zero(0);
            }
            for (segment, terms) in segments.iter_mut().zip(through(&roots, &values)) {
                segment.cubics.push((function, terms));
            }
        }
        Functions { breaks: self.knots.clone(), segments, degree: 3, root: true }
    }
}

/// Each segment's cubic, for the natural spline with these `values` at the `knots`.
///
/// Its second derivatives solve a tridiagonal system (Green and Silverman, 1994, Nonparametric
/// Regression and Generalized Linear Models, section 2.1).
fn through(knots: &[f64], values: &[f64]) -> Vec<[f64; 4]> {
    let (last, gap) = (knots.len() - 1, |k: usize| knots[k + 1] - knots[k]);
    let slope = |k: usize| (values[k + 1] - values[k]) / gap(k);
    let (mut seconds, mut ratios) = (vec![0.0; last + 1], vec![0.0; last + 1]);
    for k in 1..last {
        let pivot = 2.0 * (gap(k - 1) + gap(k)) - gap(k - 1) * ratios[k - 1];
        seconds[k] = (6.0 * (slope(k) - slope(k - 1)) - gap(k - 1) * seconds[k - 1]) / pivot;
        ratios[k] = gap(k) / pivot;
    }
    (1..last).rev().for_each(|k| seconds[k] -= ratios[k] * seconds[k + 1]);
    let inner = |k: usize| {
        let [left, right] = [k, k + 1].map(|at| seconds[at] * gap(k).powi(2) / 6.0);
        [values[k], values[k + 1] - values[k] - 2.0 * left - right, 3.0 * left, right - left]
    };
    let (first, [_, b, c, d]) = (inner(0), inner(last - 1));
    let (before, after) =
        ([first[0], first[1], 0.0, 0.0], [values[last], b + 2.0 * c + 3.0 * d, 0.0, 0.0]);
    [before].into_iter().chain((0..last).map(inner)).chain([after]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn curve(from_zero: bool, theta: &[f64]) -> impl Fn(f64) -> f64 {
        let spline = Spline { knots: vec![1.0, 4.0, 25.0, 36.0], from_zero };
        let functions = spline.functions(&[], Clock { times: &[], limits: &[] });
        move |root| functions.at(root * root).map(|(k, value)| theta[k] * value).sum()
    }

    #[test]
    fn it_takes_its_parameters_at_the_knots_and_is_twice_smooth_there() {
        let (theta, h) = ([0.3, -1.0, 2.0, 0.5], 1e-4);
        let f = curve(false, &theta);
        for (root, value) in [1.0, 2.0, 5.0, 6.0].into_iter().zip(theta) {
            let second = |at: f64| (f(at + h) - 2.0 * f(at) + f(at - h)) / (h * h);
            assert!((f(root) - value).abs() < 1e-14);
            assert!((second(root - h) - second(root)).abs() < 1e-3);
            assert!((second(root + h) - second(root)).abs() < 1e-3);
        }
    }

    #[test]
    fn from_zero_it_starts_at_zero() {
        let f = curve(true, &[-1.0, 2.0, 0.5]);
        assert!(f(0.0).abs() < 1e-14 && (f(2.0) + 1.0).abs() < 1e-14);
    }
}
