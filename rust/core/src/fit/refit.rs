//! The fit at given cuts, with a diagnosis of each coefficient.

use crate::fit::likelihood::Likelihood;
use crate::fit::newton::{NewtonResult, Options, maximize};
use crate::fit::system::ROUNDING;
use crate::layout::Layout;
use crate::runtime::control::Control;
use crate::runtime::error::{Result, ensure};

/// Terms are collinear when all but this share of one's variance is explained by the others.
/// It is a thousand times the rounding error, and near to R's tolerance.
const COLLINEAR: f64 = 1e-10;
/// Towards infinity each Newton step changes a log risk by about 1; at a maximum, by about 0.
const DRIFTING: f64 = 0.5;
/// A variance this many times what the sums behind it suggest is looked into.
const OUTSIZED: f64 = 1e7;
/// At this many times, rounding has left the variance under four digits.
const LOST: f64 = 0.1 / ROUNDING;
/// From this variance of the log hazard ratio of a typical difference, the data say next to
/// nothing.
const VAGUE: f64 = 1.0;
/// A variance that has grown this much since zero belongs to an infinite coefficient. A finite
/// one would need a hazard ratio above 10⁴ that rests on a single event.
const GROWN: f64 = 1e4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    Finite,
    /// The likelihood keeps rising as the coefficient grows.
    Infinite,
    /// The term is constant, or collinear with others, in every risk set where it applies.
    Aliased,
}

pub struct Refit {
    pub theta: Vec<f64>,
    pub log_likelihood: f64,
    /// The inverse of the information, row-major.
    pub covariance: Vec<f64>,
    pub status: Vec<Status>,
    pub converged: bool,
}

/// Fits `layout` from `start`. Gives up, with `None`, once it cannot reach the options' floor.
pub fn refit(
    model: &dyn Likelihood,
    layout: &Layout,
    start: &[f64],
    options: Options,
    control: &Control,
) -> Result<Option<Refit>> {
    layout.check(start, model.spreads().len())?;
    ensure(options.held.is_none_or(|held| held < start.len()), "There is no such parameter.")?;
    let Some(result) = maximize(model, layout, start, options, control)? else {
        return Ok(None);
    };
    let covariance = result.system.inverse(ROUNDING);
    Ok(Some(Refit {
        status: diagnose(model, layout, &result, &covariance, control)?,
        log_likelihood: result.system.log_likelihood,
        theta: result.theta,
        converged: result.converged,
        covariance,
    }))
}

/// Explains each coefficient that is still moving, or whose variance is out of all proportion.
///
/// If it is so at zero coefficients too, the design is at fault; otherwise the information has
/// vanished as the coefficient ran off.
fn diagnose(
    model: &dyn Likelihood,
    layout: &Layout,
    result: &NewtonResult,
    covariance: &[f64],
    control: &Control,
) -> Result<Vec<Status>> {
    let n = layout.dimension();
    let spread = |i: usize| model.spreads()[layout.column_of(i)];
    let stretch = |i: usize| result.step[i].abs() * spread(i).range;
    let outsize = |i: usize| covariance[i * n + i] * result.system.sizes[i];
    let suspect =
        |i: usize| stretch(i) > DRIFTING || outsize(i) > OUTSIZED || result.system.sizes[i] == 0.0;
    let vague = |i: usize| covariance[i * n + i] * spread(i).typical.powi(2) >= VAGUE;
    let infinite = |i: usize, grown: bool| match (vague(i), stretch(i) > DRIFTING) {
        // A light row, or a nearly collinear column, may have had little information to lose.
        _ if outsize(i) >= LOST => true,
        (true, true) => grown || result.converged,
        // An outlier that fills its risk sets takes its own information away, and leaves the
        // others'.
        (false, false) => false,
        _ => grown,
    };
    if !(0..n).any(suspect) {
        return Ok(vec![Status::Finite; n]);
    }
    let origin = model.evaluate(layout, &vec![0.0; n], control)?;
    // Only the variance of an aliased parameter depends on where pivots are floored.
    let (loose, strict) = (origin.inverse(COLLINEAR), origin.inverse(COLLINEAR / 100.0));
    let status = |i: usize| match i * n + i {
        _ if !suspect(i) => Status::Finite,
        at if origin.sizes[i] == 0.0 || strict[at] > 2.0 * loose[at] => Status::Aliased,
        at if infinite(i, covariance[at] > GROWN * loose[at]) => Status::Infinite,
        _ => Status::Finite,
    };
    Ok((0..n).map(status).collect())
}
