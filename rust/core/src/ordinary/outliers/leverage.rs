//! What an outlier does to a Newton step.
//!
//! A step that barely moves other rows can change an outlier's log risk by thousands, so the usual
//! bound would give up. But the outlier adds only one concave term to the likelihood: about
//! −E(eᵗ − 1 − t), for its expected events E and the change t in its log risk. Its *leverage* h is
//! its share of the information along its own direction.
//!
//! - If h is small, no more than that share of the curvature can be lost, whatever t is.
//! - If h is large and t is positive, the step ends once the outlier fills its risk sets, provided
//!   that they hold enough events to outweigh the score of the other rows.

use crate::fit::system::excess;
use crate::kernels::linear::dot;

/// No risk set is taken to total more than exp(this), but for an outlier: 10⁹ rows of risk 10⁴.
const LARGEST_LOG_TOTAL: f64 = 30.0;

/// A node's leverage is a little too high, so a long fall of t would overshoot.
const FURTHEST_FALL: f64 = 2.0;
/// Below this t the quadratic is right to a twentieth.
const QUADRATIC: f64 = 0.1;
/// An outlier cannot have more than all of the information. It seems to once it fills its risk
/// sets, where its term is no longer exponential.
const FILLING: f64 = 1.5;

/// An outlier's state at an anchor, during one side of a node.
pub struct State {
    log_expected: f64,
    least_log_risk: f64,
    /// The weight of that side's events, and a lower bound for those that find it at risk.
    events: f64,
    events_met: f64,
}

/// One outlier on one side of a node.
#[derive(Clone)]
pub struct Leverage {
    /// Takes a step in the two βs to t.
    direction: Vec<f64>,
    log_leverage: f64,
    /// Below this h is small: all outliers together then have at most half of the information.
    small: f64,
    /// The largest t that it can stop, and the t at which it fills its risk sets.
    stops: f64,
    fills: f64,
}

/// What the outliers add to a step's error, as a share of its gain, and to its `fit_error`.
#[derive(Clone, Copy, Default)]
pub struct Disturbance {
    excess: f64,
    pub fit_error: f64,
}

impl State {
    /// It is at risk for events of at least this weight.
    pub fn new(events_met: f64) -> Self {
        let (log_expected, least_log_risk) = (f64::NEG_INFINITY, f64::INFINITY);
        Self { log_expected, least_log_risk, events: 0.0, events_met }
    }

    /// With one more piece, during which the outlier meets `hazard`.
    pub fn with(self, log_risk: f64, hazard: f64, events: f64) -> Self {
        Self {
            log_expected: log_sum(self.log_expected, log_risk + hazard.ln()),
            least_log_risk: self.least_log_risk.min(log_risk),
            events: self.events + events,
            ..self
        }
    }

    /// Whether it could compete with another outlier for a risk set.
    fn is_large(&self) -> bool {
        self.events > 0.0 && self.least_log_risk > 0.0
    }
}

impl Leverage {
    /// For `own`, which is one of `all`. `inverse` is the inverse information of the two βs.
    pub fn new(mut direction: Vec<f64>, inverse: &[f64], own: &State, all: &[State]) -> Self {
        let variance = dot(&times(inverse, &direction), &direction);
        let (mut log_expected, fills) = (own.log_expected, LARGEST_LOG_TOTAL - own.least_log_risk);
        let alone = !all.iter().any(|other| !std::ptr::eq(other, own) && other.is_large());
        // The other rows' score along t is t / variance, and its own can reach E less its events.
        let mut stops = (own.events_met / 2.0 - log_expected.exp()) * variance;
        if own.events > 0.0 && fills < 0.0 {
            // It fills its risk sets, and the roles are reversed: the rest are the rare ones.
            direction.iter_mut().for_each(|x| *x = -*x);
            log_expected = if alone { own.events.ln() + fills } else { f64::INFINITY };
            stops = 0.0;
        }
        let present = own.events > 0.0 && variance > 0.0;
        let log_leverage = if present { log_expected + variance.ln() } else { f64::NEG_INFINITY };
        Self { direction, log_leverage, small: 0.5 / all.len() as f64, stops, fills }
    }

    /// One that gives a safe bound between two nodes.
    pub fn between(&self, other: &Self) -> Self {
        let larger = if other.log_leverage > self.log_leverage { other } else { self };
        Self { stops: self.stops.min(other.stops), ..larger.clone() }
    }

    fn disturb(&self, step: &[f64], total: &mut Disturbance) {
        if self.log_leverage == f64::NEG_INFINITY {
            return;
        }
        let t = dot(&self.direction, step);
        let highest = (self.log_leverage + t.max(0.0)).exp();
        let share = if highest < self.small || self.log_leverage < self.small.ln() {
            // The gain may fall short by as much as the curvature grows, but not below nothing.
            (2.0 * highest).min(1.0)
        } else if 0.0 < t && t < self.stops {
            1.0 + 2.0 * self.fills / t
        } else {
            f64::INFINITY
        };
        total.excess += share.min(excess(t.abs()));
        total.fit_error +=
            t.abs().min(if highest < self.small { 2.0 * highest } else { f64::INFINITY });
    }

    /// Moves a `step` to where the outlier's own term balances the rest. No bound relies on this.
    pub fn restrain(&self, inverse: &[f64], step: &mut [f64]) {
        let (proposed, along) = (dot(&self.direction, step), times(inverse, &self.direction));
        let further = balanced(proposed, self.log_leverage) - proposed;
        let amount = further / dot(&along, &self.direction);
        if amount.is_finite() {
            step.iter_mut().zip(along).for_each(|(step, along)| *step += amount * along);
        }
    }
}

impl Disturbance {
    #[inline(always)]
    pub fn of(leverages: &[Leverage], step: &[f64]) -> Self {
        let mut total = Self::default();
        leverages.iter().for_each(|leverage| leverage.disturb(step, &mut total));
        total
    }

    /// The whole error as a share of the gain, when the other rows have this `stretch`. With half
    /// of the information lost, their step is twice as long.
    #[inline(always)]
    pub fn with(self, stretch: f64) -> f64 {
        let longer = 1.0 + self.excess.min(1.0);
        self.excess + longer * excess(longer * stretch)
    }
}

/// The t at which an outlier's own term balances the rest, where Newton's method `proposed` one:
/// proposed − t = h(eᵗ − 1 − t).
fn balanced(proposed: f64, log_leverage: f64) -> f64 {
    if proposed.abs() < QUADRATIC || (proposed < 0.0 && log_leverage > FILLING.ln()) {
        return proposed;
    }
    let log_leverage = log_leverage.min(0.0);
    let leverage = log_leverage.exp();
    let reached = |t: f64| t + (log_leverage + t).exp() - leverage * (1.0 + t);
    let (mut low, mut high) =
        (if proposed > 0.0 { 0.0 } else { proposed - FURTHEST_FALL }, proposed);
    while high - low > 1e-4 + 1e-15 * proposed.abs() {
        let middle = (low + high) / 2.0;
        (low, high) = if reached(middle) > proposed { (low, middle) } else { (middle, high) };
    }
    high
}

/// ln(eᵃ + eᵇ), of which `b` is finite.
fn log_sum(a: f64, b: f64) -> f64 {
    a.max(b) + (-(a - b).abs()).exp().ln_1p()
}

fn times(matrix: &[f64], vector: &[f64]) -> Vec<f64> {
    matrix.chunks_exact(vector.len()).map(|row| dot(row, vector)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outlier_with_all_the_information_takes_the_logarithm_of_the_step() {
        for proposed in [-0.9, -0.5, 0.5, 30.0, 1e9] {
            assert!((balanced(proposed, 0.0) - proposed.ln_1p()).abs() < 2e-4);
        }
    }

    #[test]
    fn a_distant_outlier_stops_only_a_step_that_reaches_it() {
        assert_eq!(balanced(900.0, -1000.0), 900.0);
        assert!((balanced(5000.0, -1000.0) - 1000.0 - 3991.7_f64.ln()).abs() < 1e-3);
    }
}
