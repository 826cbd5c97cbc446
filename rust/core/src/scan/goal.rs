//! What a scan must settle.

use super::estimate::Estimate;

/// Below this drop, in units of the design effect, a candidate has no weight worth refining:
/// e⁻¹⁶ is 10⁻⁷.
pub const WEIGHTLESS: f64 = 16.0;

/// The maximum is always found exactly, unless it lies below `floor`.
#[derive(Clone, Copy)]
pub struct Goal {
    pub floor: f64,
    /// Settle which candidates lie within this drop of the maximum.
    pub depth: Option<f64>,
    /// One with no more error than this may be left on either side of that depth.
    pub edge_error: f64,
    /// The error allowed where exp(ℓ / `design_effect`) has weight, and with it in the
    /// coefficients.
    pub tolerance: Option<f64>,
    pub design_effect: f64,
    pub everywhere: Option<Accuracy>,
}

/// The error allowed at any candidate: `absolute`, plus `share` of its drop from the maximum.
#[derive(Clone, Copy)]
pub struct Accuracy {
    pub absolute: f64,
    pub share: f64,
}

impl Goal {
    /// A candidate whose upper bound lies below this is accepted, whatever else holds of it.
    pub fn out_of_reach(&self, best: f64, resolution: f64) -> f64 {
        let weighty = self.tolerance.map_or(0.0, |_| WEIGHTLESS * self.design_effect);
        match (self.everywhere, self.depth.unwrap_or(0.0).max(weighty)) {
            (Some(_), _) => f64::NEG_INFINITY,
            (None, 0.0) => best.max(self.floor) - resolution,
            (None, depth) => best - depth - 2.0 * resolution,
        }
    }

    /// Whether `estimate` is good enough, given the best exact value so far.
    #[inline(always)]
    pub fn accepts(&self, estimate: Estimate, best: f64, resolution: f64) -> bool {
        let (error, drop) = (f64::from(estimate.error), best - estimate.value);
        let decided = error == 0.0
            || (estimate.upper() < best.max(self.floor) - resolution
                && self
                    .depth
                    .is_none_or(|depth| (drop - depth).abs().max(self.edge_error) > error)
                && self.everywhere.is_none_or(|a| error <= a.absolute + a.share * drop));
        let least_drop = (drop - error) / self.design_effect;
        decided
            && self.tolerance.is_none_or(|tolerance| {
                least_drop > WEIGHTLESS || {
                    // Grows more slowly than the weight falls.
                    let slack = 1.0 + (least_drop / 3.0).max(0.0).powi(3);
                    error <= tolerance * slack * self.design_effect
                        && f64::from(estimate.fit_error).powi(2) <= 2.0 * tolerance * slack * slack
                }
            })
    }
}
