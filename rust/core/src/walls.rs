//! Newton steps that allow for far outliers.
//!
//! An outlier with E expected events adds about −E(eᵗ − 1 − t) to the log-likelihood when its log
//! risk changes by t. A step that barely moves other rows can make t thousands, and then no
//! quadratic will do: upwards the outlier is a wall that the step jumps, and downwards each step
//! lowers t by only 1. So this term is kept as it is, beside the quadratic of all others.

use crate::cohort::Cohort;
use crate::layout::Piece;
use crate::linear::{Factor, dot};
use crate::sums::Sums;

/// Below this t the quadratic is right to a twentieth.
const QUADRATIC: f64 = 0.1;
/// A fall of this much leaves the outlier no risk that counts.
const GONE: f64 = 40.0;
/// An outlier cannot have more than all of the information. It seems to once it fills its risk
/// sets, where its term is no longer exponential.
const FILLING: f64 = 1.5;
/// Several outliers are balanced in turn, so many times.
const ROUNDS: usize = 8;

/// One outlier during one piece of time.
#[derive(Clone)]
pub struct Wall {
    /// Takes a step in the parameters to t.
    pub direction: Vec<f64>,
    log_expected: f64,
}

impl Wall {
    /// Those of the outliers that are at risk during `piece`, whose `sums` were taken at `theta`.
    pub fn during(cohort: &Cohort, piece: &Piece, theta: &[f64], sums: Sums) -> Vec<Self> {
        let outliers = cohort.outliers.rows.iter().enumerate();
        let wall = |(at, row): (usize, usize)| {
            let mut direction = vec![0.0; theta.len()];
            for link in &piece.links {
                direction[link.parameter] += link.weight * cohort.value(row, link.column);
            }
            let log_expected = dot(&direction, theta) + (cohort.weight(row) * sums.hazard(at)).ln();
            Self { direction, log_expected }
        };
        let rows = outliers.map(|(at, outlier)| (at, outlier.row));
        rows.filter(|&(at, _)| sums.hazard(at) > 0.0).map(wall).collect()
    }
}

/// The Newton `step` of the information in `factor`, bent so that it balances the `walls`.
pub fn bent(walls: &[Wall], factor: &Factor, step: &[f64]) -> Vec<f64> {
    let response = |wall: &Wall| {
        let mut response = wall.direction.clone();
        factor.solve(&mut response);
        response
    };
    let responses: Vec<Vec<f64>> = walls.iter().map(response).collect();
    let (mut bent, mut pushes) = (step.to_vec(), vec![0.0; walls.len()]);
    for _ in 0..ROUNDS {
        for ((wall, response), push) in walls.iter().zip(&responses).zip(&mut pushes) {
            let variance = dot(&wall.direction, response);
            let proposed = dot(&wall.direction, &bent) - *push * variance;
            let log_leverage = wall.log_expected + variance.ln();
            if log_leverage > FILLING.ln() {
                continue;
            }
            let t = balanced(proposed, log_leverage);
            let more = (t - proposed) / variance - *push;
            if more.is_finite() {
                bent.iter_mut().zip(response).for_each(|(step, along)| *step += more * along);
                *push += more;
            }
        }
    }
    bent
}

/// The t at which an outlier's own term balances the rest, where Newton's method `proposed` one.
///
/// Its leverage h is its share of the information along its direction: proposed − t = h(eᵗ − 1 − t).
pub fn balanced(proposed: f64, log_leverage: f64) -> f64 {
    if proposed.abs() < QUADRATIC || (proposed < 0.0 && log_leverage > FILLING.ln()) {
        return proposed;
    }
    let log_leverage = log_leverage.min(0.0);
    let leverage = log_leverage.exp();
    let reached = |t: f64| t + (log_leverage + t).exp() - leverage * (1.0 + t);
    let (mut low, mut high) = (if proposed > 0.0 { 0.0 } else { proposed - GONE }, proposed);
    while high - low > 1e-4 + 1e-15 * proposed.abs() {
        let middle = (low + high) / 2.0;
        (low, high) = if reached(middle) > proposed { (low, middle) } else { (middle, high) };
    }
    high
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outlier_with_all_the_information_takes_the_logarithm_of_the_step() {
        for proposed in [-0.99, -0.5, 0.5, 30.0, 1e9] {
            assert!((balanced(proposed, 0.0) - proposed.ln_1p()).abs() < 2e-4);
        }
    }

    #[test]
    fn a_distant_wall_stops_only_a_step_that_reaches_it() {
        assert_eq!(balanced(900.0, -1000.0), 900.0);
        assert!((balanced(5000.0, -1000.0) - 1000.0 - 3991.7_f64.ln()).abs() < 1e-3);
    }
}
