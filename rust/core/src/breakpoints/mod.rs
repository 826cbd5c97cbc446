//! Exact least-squares breakpoints of a series regressed on its position.
//!
//! Position `i` is the place after the first `i` points, so `n` points have positions `0..=n`, and
//! the segment from `a` to `b` holds the points `a..b`.

mod column;
mod line;
mod rules;
mod search;
mod series;
mod step;
#[cfg(test)]
mod tests;

use crate::runtime::control::Control;
use crate::runtime::error::Result;
pub use rules::Constraints;
use rules::Rules;
use series::Series;

/// The best segmentation.
#[derive(Clone, Debug, PartialEq)]
pub struct Breakpoints {
    /// The number of points up to each break, increasing.
    pub indices: Vec<usize>,
    /// The residual sum of squares over all segments and columns.
    pub rss: f64,
}

/// Places `n_breaks` breaks so that a line per segment and column leaves the least RSS.
///
/// `values` is row-major with `width` columns. Among segmentations that are equally good within
/// rounding, the one with the earliest first break wins, then the earliest second, and so on.
pub fn breakpoints(
    values: &[f64],
    width: usize,
    n_breaks: usize,
    constraints: Constraints,
    control: &Control,
) -> Result<Breakpoints> {
    let series = Series::new(values, width, control)?;
    let rules = Rules::new(constraints, series.len(), n_breaks)?;
    let indices = search::best_breaks(&series, &rules, control)?;
    let rss = series.unscaled(series.rss(&indices));
    Ok(Breakpoints { indices, rss })
}
