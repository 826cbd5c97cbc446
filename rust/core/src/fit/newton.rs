//! Newton's method with step halving: the one loop that maximises every likelihood.

use crate::fit::likelihood::Likelihood;
use crate::fit::system::{System, excess};
use crate::kernels::linear::Factor;
use crate::layout::Layout;
use crate::runtime::control::Control;
use crate::runtime::error::Result;

/// A finite maximum takes under ten steps, and an infinite coefficient or a far outlier about
/// forty.
const MOST_STEPS: usize = 200;
/// After this many halvings a step is lost in rounding.
const MOST_HALVINGS: usize = 60;
/// A step that changes no log risk by more than this ends the iteration. The covariance is then
/// right to this share, and the coefficients to its square.
const SETTLED: f64 = 2e-6;
/// The same for a rough fit, whose log-likelihood and coefficients are as good, but whose
/// covariance may be wrong by this share.
const ROUGHLY_SETTLED: f64 = 3e-3;
/// A step is at first cut back to change a typical log risk by at most this. A longer one can
/// land where the information has underflowed, with no way back.
const BOLDEST: f64 = 4.0;
/// Towards an infinite coefficient the steps never shrink, but the gain does. Below this it is a
/// thousandth of what tells two log-likelihoods apart.
const NO_GAIN: f64 = 1e-12;
/// An eventless parameter starts here, where its steps of 1 would bring it. A thousand expected
/// events then leave a tenth of the resolution.
pub const EVENTLESS: f64 = -30.0;

#[derive(Clone, Copy)]
pub struct Options {
    /// Give up as soon as it is clear that the maximum lies below this.
    pub floor: f64,
    /// Skip a last sweep that would only sharpen the covariance.
    pub rough: bool,
    /// A parameter that stays at its start, as for a profile likelihood.
    pub held: Option<usize>,
}

impl Default for Options {
    fn default() -> Self {
        Self { floor: f64::MIN, rough: false, held: None }
    }
}

/// Where Newton's method ended.
pub struct NewtonResult {
    pub theta: Vec<f64>,
    pub system: System,
    /// The last Newton step, which was not taken or too small to matter.
    pub step: Vec<f64>,
    pub converged: bool,
}

/// The maximum from `start`, or `None` if it cannot reach the floor.
pub fn maximize(
    model: &dyn Likelihood,
    layout: &Layout,
    start: &[f64],
    options: Options,
    control: &Control,
) -> Result<Option<NewtonResult>> {
    let spread = |parameter: usize| model.spreads()[layout.column_of(parameter)];
    let evaluate = |theta: Vec<f64>| {
        let mut system = model.evaluate(layout, &theta, control)?;
        options.held.into_iter().for_each(|parameter| system.hold(parameter));
        Ok(NewtonResult { theta, system, step: Vec::new(), converged: false })
    };
    // An eventless parameter has arrived already, so its steps do not count.
    let mut first = start.to_vec();
    let mut ranges: Vec<f64> = (0..start.len()).map(|i| spread(i).range).collect();
    for parameter in model.eventless(layout).into_iter().filter(|&own| Some(own) != options.held) {
        (first[parameter], ranges[parameter]) = (EVENTLESS, 0.0);
    }
    let mut at = evaluate(first)?;
    let (mut factor, mut step) = (Factor::new(start.len()), vec![0.0; start.len()]);
    let (mut boldest, mut idle) = (BOLDEST, 0);
    for _ in 0..MOST_STEPS {
        let gain = at.system.solve(&mut factor, &mut step);
        let stretch: f64 = step.iter().zip(&ranges).map(|(s, range)| s.abs() * range).sum();
        if at.system.log_likelihood + gain * (1.0 + excess(stretch)) < options.floor {
            return Ok(None);
        }
        let resolution = model.resolution(at.system.log_likelihood);
        idle = if gain < NO_GAIN * model.unit() { idle + 1 } else { 0 };
        let exact = gain * excess(stretch) < 1e2 * resolution;
        let settled = stretch < SETTLED || (options.rough && exact && stretch < ROUGHLY_SETTLED);
        if settled || idle > 1 {
            if settled {
                at.theta.iter_mut().zip(&step).for_each(|(theta, step)| *theta += step);
                at.system.log_likelihood += gain;
            }
            at.converged = true;
            break;
        }
        let typical = step.iter().enumerate().map(|(i, s)| s.abs() * spread(i).typical);
        let share = (boldest / typical.fold(0.0, f64::max)).min(1.0);
        let least = at.system.log_likelihood - resolution;
        let Some((next, taken)) = halve(evaluate, &at.theta, &step, share, least)? else {
            at.converged = gain < 1e3 * resolution;
            break;
        };
        boldest = if taken == share && share < 1.0 { 2.0 * boldest } else { boldest };
        at = next;
    }
    Ok(Some(NewtonResult { step, ..at }))
}

/// Takes the largest of `share`, half of it, and so on of `step` whose log-likelihood is at
/// `least`, and returns that share too.
fn halve(
    evaluate: impl Fn(Vec<f64>) -> Result<NewtonResult>,
    theta: &[f64],
    step: &[f64],
    mut share: f64,
    least: f64,
) -> Result<Option<(NewtonResult, f64)>> {
    for _ in 0..MOST_HALVINGS {
        let next = evaluate(theta.iter().zip(step).map(|(t, s)| t + share * s).collect())?;
        if next.system.log_likelihood >= least {
            return Ok(Some((next, share)));
        }
        share /= 2.0;
    }
    Ok(None)
}
