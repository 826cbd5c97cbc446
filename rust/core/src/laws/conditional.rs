//! The cut-off of Worsley's conditional region for a changepoint (1986; also Siegmund, 1988).
//!
//! Given the likelihood ratio x at the true cut, the ratio at other cuts is the squared length r²
//! of an Ornstein–Uhlenbeck process in q dimensions, whatever the size of the change. The chance u
//! that it has reached the observed maximum M within a time t solves ∂u/∂t = (m u′)′ / m, with m(r)
//! = r^(q−1) exp(−r²/2) and u = 1 at √M. Finite volumes and implicit steps solve that for every
//! start at once.

/// These put the cut-off within 0.1 of its limit.
const CELLS: usize = 400;
const STEPS: usize = 100;

/// How far below `maximum` a ratio must lie, for the process to reach `maximum` from it with only
/// the given `chance`. It runs for `span` on each side of the start, in `columns` dimensions.
pub fn conditional_drop(maximum: f64, columns: f64, span: f64, chance: f64) -> f64 {
    // From further down than this, the chance is below 10⁻¹⁰.
    let lowest = (maximum - 4.0 * columns - 100.0).max(0.0).sqrt();
    let width = (maximum.sqrt() - lowest) / (CELLS as f64 + 0.5);
    let radius = |cell: usize| lowest + (cell as f64 + 0.5) * width;
    // The rate of flow from a cell through its face `towards` one side, times a step's length.
    let rate = |cell: usize, towards: f64| {
        let (centre, face) = (radius(cell), radius(cell) + towards * width / 2.0);
        let log_ratio =
            (columns - 1.0) * (face / centre).ln() - (face - centre) * (face + centre) / 2.0;
        log_ratio.exp() / (width * width) * span / STEPS as f64
    };
    let up: Vec<f64> = (0..CELLS).map(|cell| rate(cell, 1.0)).collect();
    let down: Vec<f64> = (0..CELLS).map(|c| if c == 0 { 0.0 } else { rate(c, -1.0) }).collect();
    // Thomas' algorithm. The matrix is the same at every step.
    let mut shrink = vec![0.0; CELLS];
    for cell in 0..CELLS {
        let passed = if cell == 0 { 0.0 } else { up[cell - 1] * shrink[cell - 1] };
        shrink[cell] = (1.0 + up[cell] + down[cell] * (1.0 - passed)).recip();
    }
    let mut reached = vec![0.0; CELLS + 1];
    reached[CELLS] = 1.0;
    for _ in 0..STEPS {
        let mut below = 0.0;
        for cell in 0..CELLS {
            below = (reached[cell] + down[cell] * below) * shrink[cell];
            reached[cell] = below;
        }
        for cell in (0..CELLS).rev() {
            reached[cell] += up[cell] * shrink[cell] * reached[cell + 1];
        }
    }
    let each_side = 1.0 - (1.0 - chance).sqrt();
    match reached.iter().position(|&u| u > each_side) {
        Some(cell) if cell > 0 && maximum > 0.0 => {
            let share = (each_side - reached[cell - 1]) / (reached[cell] - reached[cell - 1]);
            maximum - (radius(cell - 1) + share * width).powi(2)
        }
        _ => maximum,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Random;

    #[test]
    fn a_clear_change_has_the_fixed_cut_off() {
        let fixed = -2.0 * (1.0 - 0.95_f64.sqrt()).ln();
        for columns in [1.0, 8.0] {
            assert!((conditional_drop(1e5, columns, 1.5, 0.05) - fixed).abs() < 0.05);
        }
    }

    #[test]
    fn simulated_paths_reach_the_maximum_as_often_as_it_says() {
        let (maximum, span, steps, paths) = (24.0, 1.0, 500, 4000);
        let start = (maximum - conditional_drop(maximum, 4.0, span, 0.36)).sqrt();
        let (mut random, step) = (Random(1), span / f64::from(steps));
        let (kept, noise) = ((-step).exp(), (-(-2.0 * step).exp_m1()).sqrt());
        // Watched at steps, a path overshoots by 0.5826 of a step's deviation.
        let level = (maximum.sqrt() - 0.5826 * noise).powi(2);
        let mut reaches = || {
            let mut point = [start, 0.0, 0.0, 0.0];
            (0..steps).any(|_| {
                point = point.map(|x| kept * x + noise * random.normal());
                point.iter().map(|x| x * x).sum::<f64>() > level
            })
        };
        let share = (0..paths).filter(|_| reaches()).count() as f64 / f64::from(paths);
        // Each side has 1 − √0.64, and three Monte Carlo errors are 0.019.
        assert!((share - 0.2).abs() < 0.019, "{share}");
    }
}
