//! Quantiles of a mixture of normal laws.

use std::f64::consts::{SQRT_2, TAU};

/// Lighter components are passed over in a quantile, as a share of the tail that it cuts off.
const NEGLIGIBLE: f64 = 1e-7;

struct Component {
    weight: f64,
    mean: f64,
    /// The reciprocal of the standard deviation.
    precision: f64,
}

/// Normal laws, and the weight of each.
#[derive(Clone, Copy)]
pub struct Mixture<'a> {
    pub weights: &'a [f64],
    pub means: &'a [f64],
    pub variances: &'a [f64],
}

pub struct Interval {
    pub lower: f64,
    pub upper: f64,
    /// Twice the smaller tail at zero.
    pub p: f64,
}

/// The values that cut off `tail` on each side.
///
/// A component with an infinite variance is unbounded: half of it lies beyond any finite
/// value on each side.
pub fn interval(mixture: Mixture, tail: f64) -> Interval {
    let Mixture { weights, means, variances } = mixture;
    let (total, mut unbounded) = (weights.iter().sum::<f64>(), 0.0);
    let mut components = Vec::with_capacity(weights.len());
    for ((weight, &mean), &variance) in weights.iter().zip(means).zip(variances) {
        if 0.0 < variance && variance.is_finite() {
            components.push(Component {
                weight: weight / total,
                mean,
                precision: variance.sqrt().recip(),
            });
        } else {
            unbounded += weight / total / 2.0;
        }
    }
    let bounded = 1.0 - 2.0 * unbounded;
    let centre = components.iter().map(|c| c.weight * c.mean).sum::<f64>() / bounded;
    let beyond = below(&components, 0.0, centre.signum())[0];
    let p = (2.0 * (unbounded + beyond.min(bounded - beyond))).clamp(0.0, 1.0);
    if unbounded >= tail || !centre.is_finite() {
        let p = if centre.is_finite() { p } else { 1.0 };
        return Interval { lower: f64::NEG_INFINITY, upper: f64::INFINITY, p };
    }
    components.retain(|c| c.weight > NEGLIGIBLE * (tail - unbounded));
    let end = |side: f64| side * quantile(&components, tail - unbounded, side, side * centre);
    Interval { lower: end(1.0), upper: end(-1.0), p }
}

/// The mass below `x`, the density there and its slope, after multiplying every mean by `side`.
fn below(components: &[Component], x: f64, side: f64) -> [f64; 3] {
    components.iter().fold([0.0; 3], |[mass, density, slope], c| {
        let z = (x - side * c.mean) * c.precision;
        let height = c.weight * c.precision * (-z * z / 2.0).exp() / TAU.sqrt();
        let tail = libm::erfc(-z / SQRT_2) / 2.0;
        [mass + c.weight * tail, density + height, slope - height * z * c.precision]
    })
}

/// Halley's method on the log of the mass, kept inside a shrinking bracket.
fn quantile(components: &[Component], mass: f64, side: f64, centre: f64) -> f64 {
    let precision: f64 = components.iter().map(|c| c.weight * c.precision).sum();
    let (mut low, mut high) = components.iter().fold((centre, centre), |(low, high), c| {
        let (mean, reach) = (side * c.mean, 40.0 / c.precision);
        (low.min(mean - reach), high.max(mean + reach))
    });
    let mut x = (centre - 2.2 / precision).max(low);
    for _ in 0..200 {
        let [found, density, slope] = below(components, x, side);
        *(if found < mass { &mut low } else { &mut high }) = x;
        let newton = (mass / found).ln() * found / density;
        let step = newton / (1.0 + newton * (slope / density - density / found) / 2.0).max(0.5);
        if step.abs() * precision < 5e-3 {
            return x + step;
        }
        x = if low < x + step && x + step < high { x + step } else { (low + high) / 2.0 };
    }
    x
}

#[cfg(test)]
mod tests {
    use super::*;

    const Z: f64 = 1.959_963_984_540_054;

    #[test]
    fn one_component_gives_the_wald_interval() {
        let Interval { lower, upper, p } =
            interval(Mixture { weights: &[3.0], means: &[-2.0 * Z], variances: &[4.0] }, 0.025);
        assert!((lower + 4.0 * Z).abs() < 1e-9 && upper.abs() < 1e-9 && (p - 0.05).abs() < 1e-12);
    }

    #[test]
    fn far_and_unbounded_components_take_their_share() {
        let mixture = Mixture {
            weights: &[0.5, 0.48, 0.02],
            means: &[0.0, 1e3, 0.0],
            variances: &[1.0, 1.0, f64::INFINITY],
        };
        assert!((interval(mixture, 0.0225).lower + Z).abs() < 1e-9);
        assert_eq!(interval(mixture, 0.01).lower, f64::NEG_INFINITY);
    }
}
