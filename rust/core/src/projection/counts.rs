//! A better expansion for steps of indicators of which a row has at most one, as a curve's periods.
//!
//! A change δ of a site's log hazard ratio multiplies its part of every risk set by 1 + u, where
//! u = e^δ − 1. So the likelihood gains Σ observed × δ − Σ log(1 + x) over the events, where
//! x = Σ share of the risk × u. A cut that moves changes a few sites by much, which leaves δ too
//! large for a quadratic, but x small. To second order in x the gain is the usual quadratic, taken
//! in u, plus each site's observed × (δ − u) + expected × u² / 2.

use std::ops::Range;

use crate::fit::newton::EVENTLESS;
use crate::fit::system::{ROUNDING, System};

/// The largest x is taken to be at most this many times its root mean square. A site's share is
/// that uneven where all were exposed within a hundredth of the events.
const PEAK_TO_MEAN: f64 = 10.0;

/// For each site, the weight of its events, and what the anchor expects.
pub struct Counts {
    observed: Vec<f64>,
    expected: Vec<f64>,
}

impl Counts {
    /// An indicator's size is their sum, and its score their difference.
    pub fn new(system: &System, sites: Range<usize>) -> Self {
        let half = |i: usize, sign: f64| {
            let found = (system.sizes[i] + sign * system.score[i]) / 2.0;
            if found > ROUNDING * system.sizes[i] { found } else { 0.0 }
        };
        Self {
            observed: sites.clone().map(|i| half(i, 1.0)).collect(),
            expected: sites.map(|i| half(i, -1.0)).collect(),
        }
    }

    /// The log hazard ratio at which these `sites` would expect their events, if the baseline
    /// stayed as it is. None if they expect none.
    pub fn start(&self, sites: &[(usize, f64)], anchor: &[f64]) -> Option<f64> {
        let observed: f64 = sites.iter().map(|&(i, _)| self.observed[i]).sum();
        let unit: f64 = sites.iter().map(|&(i, _)| self.expected[i] * (-anchor[i]).exp()).sum();
        let found = if observed > 0.0 { (observed / unit).ln() } else { EVENTLESS };
        Some(found).filter(|found| unit > 0.0 && found.is_finite())
    }

    /// What the sites add to the quadratic in `u`.
    pub fn gain(&self, change: &[f64], u: &[f64]) -> f64 {
        let own =
            |i: usize| self.observed[i] * (change[i] - u[i]) + self.expected[i] * u[i] * u[i] / 2.0;
        (0..u.len()).map(own).sum()
    }

    /// From the quadratic's `slope` in u at one site: the gain's slope in δ, and what is to be
    /// added to the diagonal of its information.
    pub fn derivatives(&self, i: usize, u: f64, slope: f64) -> (f64, f64) {
        let (observed, expected) = (self.observed[i], self.expected[i]);
        let now = (1.0 + u) * (observed - slope - expected * u);
        (observed - now, now - expected * (1.0 + u).powi(2))
    }

    /// From the quadratic's `curvature` along `u`: Σ x², a bound on the change in the log of any
    /// risk set's total, and the gain's rounding error. That is large where a site that the anchor
    /// holds at −∞ comes to expect events.
    pub fn disturbance(&self, change: &[f64], u: &[f64], curvature: f64) -> [f64; 3] {
        let diagonal: f64 = self.expected.iter().zip(u).map(|(e, u)| e * u * u).sum();
        let rounding = 16.0 * f64::EPSILON * diagonal;
        let squares = (diagonal - curvature).max(rounding);
        let x = PEAK_TO_MEAN * (squares / self.expected.iter().sum::<f64>()).sqrt();
        let largest = change.iter().fold(0.0, |most: f64, own| most.max(own.abs()));
        [squares, largest.min(-(-x.min(1.0)).ln_1p()), rounding]
    }
}
