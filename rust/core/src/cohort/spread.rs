//! Each column's centre and scale.

use crate::runtime::error::{Error, Result};

/// Medians of this many rows are near enough, since they only set scales.
const SAMPLE: usize = 255;
/// A covariate's reach is capped at this many times the root of its fourth over its second moment.
/// For a normal law that is ±2.2 standard deviations, which hold 97% of the rows.
const REACH: f64 = 2.5;

/// How a column was standardized, and how far it spreads afterwards.
#[derive(Clone, Copy)]
pub struct Spread {
    /// A median, so that an outlier cannot push the other rows far from zero.
    pub centre: f64,
    /// The standard deviation.
    pub scale: f64,
    /// The usual distance from the centre, of the values that differ from it.
    pub typical: f64,
    /// The largest difference between two values.
    pub range: f64,
    /// The range without its thin tails. A step of δ changes a risk set's variance by a factor of
    /// at most exp(δ × range), and in practice by less than exp(δ × reach).
    pub reach: f64,
}

impl Spread {
    pub(crate) fn new(column: &[f64], order: &[u32]) -> Result<Self> {
        let rows = order.iter().step_by(order.len() / SAMPLE + 1);
        let mut sample: Vec<f64> = rows.map(|&row| column[row as usize]).collect();
        let centre = median(&mut sample).unwrap_or(0.0);
        let (low, high) = extremes(column);
        let unit = if high > low { high - low } else { 1.0 };
        let (second, fourth) = central_moments(column, centre, unit.recip());
        if !(1e-140..1e140).contains(&unit) || !fourth.is_finite() {
            return Err(Error::Invalid(format!(
                "A covariate runs from {low:e} to {high:e}, too wide or too narrow to compute \
                 with. Rescale it."
            )));
        }
        let second = if second > 0.0 { second } else { 1.0 };
        let (scale, range) = (unit * second.sqrt(), second.sqrt().recip());
        sample.retain(|&value| value != centre);
        sample.iter_mut().for_each(|value| *value = (*value - centre).abs() / scale);
        let typical = median(&mut sample).unwrap_or(range).max(1e-13);
        let reach = range.min(REACH * fourth.sqrt() / second).max(1.0);
        Ok(Self { centre, scale, typical, range, reach })
    }

    /// That of an indicator which is 1 in this `share` of the rows. It is not centred, so that its
    /// zeros stay zeros.
    pub(super) fn of_indicator(share: f64) -> Self {
        let variance = share * (1.0 - share);
        let scale = if variance > 0.0 { variance.sqrt() } else { 1.0 };
        let range = scale.recip();
        Self { centre: 0.0, scale, typical: range, range, reach: range }
    }
}

fn median(values: &mut [f64]) -> Option<f64> {
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable_by(middle, f64::total_cmp).1)
}

/// Folds `column` in several independent strands, which the compiler turns into vector code.
fn strands<T: Copy>(column: &[f64], start: T, add: impl Fn(T, f64) -> T) -> [T; 4] {
    let mut totals = [start; 4];
    let (chunks, rest) = column.as_chunks::<4>();
    for chunk in chunks {
        totals = std::array::from_fn(|i| add(totals[i], chunk[i]));
    }
    totals[0] = rest.iter().fold(totals[0], |total, &value| add(total, value));
    totals
}

fn extremes(column: &[f64]) -> (f64, f64) {
    let widen = |(low, high): (f64, f64), x: f64| {
        (if x < low { x } else { low }, if x > high { x } else { high })
    };
    let ends = strands(column, (column[0], column[0]), widen);
    ends.iter().fold(ends[0], |all, end| widen(widen(all, end.0), end.1))
}

/// The second and fourth central moments of `column × shrink`.
fn central_moments(column: &[f64], centre: f64, shrink: f64) -> (f64, f64) {
    let sums = strands(column, [0.0; 4], |sums, value| {
        let x = (value - centre) * shrink;
        let square = x * x;
        [sums[0] + x, sums[1] + square, sums[2] + square * x, sums[3] + square * square]
    });
    let [a, b, c, d] =
        std::array::from_fn(|k| sums.iter().map(|sum| sum[k]).sum::<f64>() / column.len() as f64);
    (b - a * a, (d - 4.0 * a * c + 6.0 * a * a * b - 3.0 * a.powi(4)).abs())
}

/// Takes a value to (value − `centre`) × `shrink`.
#[derive(Clone, Copy)]
pub struct Shift {
    centre: f64,
    shrink: f64,
}

impl Shift {
    pub fn new(spread: &Spread, done: bool) -> Self {
        let (centre, shrink) =
            if done { (0.0, 1.0) } else { (spread.centre, spread.scale.recip()) };
        Self { centre, shrink }
    }

    #[inline(always)]
    pub fn apply(self, value: f64) -> f64 {
        (value - self.centre) * self.shrink
    }
}
