//! The fits of a scan, weighted by their likelihood.

use super::Scan;

/// Candidates lighter than exp(−this) of the heaviest are left out: ten million of them would
/// still weigh only 10⁻⁴.
const LIGHTEST: f64 = 25.0;

/// Normal components. `means` and `variances` run through all of them for each parameter in turn.
#[derive(Default)]
pub struct Mixture {
    pub cuts: Vec<u32>,
    pub weights: Vec<f64>,
    pub means: Vec<f64>,
    pub variances: Vec<f64>,
}

impl Scan {
    /// Weighs each candidate by exp(ℓ / `design_effect`). One that was never solved in full gives
    /// its weight to the nearest on either side that were.
    pub fn mixture(&self, design_effect: f64) -> Mixture {
        let mut mixture = Mixture::default();
        let Some(top) = self.best().map(|best| best.log_likelihood) else { return mixture };
        let drop = |at: usize| (top - self.table.estimates[at].value) / design_effect;
        let weight = |at: usize| if drop(at) < LIGHTEST { (-drop(at)).exp() } else { 0.0 };
        let places = self.table.fits.places();
        let mut weights = vec![0.0; places.len()];
        let mut next = 0;
        for at in 0..self.table.estimates.len() {
            next += usize::from(next + 1 < places.len() && places[next] < at);
            let (left, weight) = (next.saturating_sub(1), weight(at));
            if weight > 0.0 {
                let width = (places[next] - places[left]).max(1) as f64;
                let share = (places[next].saturating_sub(at) as f64 / width).min(1.0);
                weights[left] += weight * share;
                weights[next] += weight * (1.0 - share);
            }
        }
        let total: f64 = weights.iter().sum();
        let mut fits = Vec::new();
        for (weight, at) in weights.into_iter().zip(places).filter(|(weight, _)| *weight > 0.0) {
            mixture.cuts.push((self.table.cuts.start + at) as u32);
            mixture.weights.push(weight / total);
            fits.extend(self.table.fits.get(at));
        }
        for parameter in 0..self.layout.dimension() {
            mixture.means.extend(fits.iter().map(|fit| fit.theta[parameter]));
            mixture.variances.extend(fits.iter().map(|fit| fit.variance[parameter]));
        }
        mixture
    }
}
