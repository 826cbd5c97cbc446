//! Branch and bound over windows of candidate positions.
//!
//! Each round runs the programme over windows, backwards and forwards, which bounds from below
//! every segmentation that passes through a window. Windows that cannot match the best known
//! segmentation are dropped and the rest are split. The search ends when the path with the least
//! bound consists of single positions: its bound is then its cost, and nothing costs less.

use super::rules::{Rules, Window};
use super::series::Series;
use super::step::{Direction, Step};
use crate::runtime::control::Control;
use crate::runtime::error::{Error, Result};

/// The first round has at least this many windows in the length of a mean segment.
const FIRST_WINDOWS_PER_SEGMENT: usize = 8;
/// Windows are split while their bound is within this share of the way up to the ceiling.
const PROMISING_SHARE: f64 = 0.9;
/// Well under a millisecond of work between checks for Ctrl-C.
const CANDIDATES_PER_CHECK: usize = 1 << 14;

/// A window, with lower bounds on the cost of the segments on either side of a break in it.
#[derive(Clone, Copy)]
struct Candidate {
    window: Window,
    before: f64,
    after: f64,
}

impl Candidate {
    fn new(window: Window) -> Self {
        Self { window, before: 0.0, after: 0.0 }
    }

    fn bound(&self) -> f64 {
        self.before + self.after
    }

    fn behind(&self, direction: Direction) -> f64 {
        match direction {
            Direction::Forwards => self.before,
            Direction::Backwards => self.after,
        }
    }

    fn set_behind(&mut self, direction: Direction, cost: f64) {
        match direction {
            Direction::Forwards => self.before = cost,
            Direction::Backwards => self.after = cost,
        }
    }
}

struct Search<'a> {
    series: &'a Series<'a>,
    rules: &'a Rules<'a>,
    control: &'a Control<'a>,
    /// The candidates for position 0, for each break in turn, and for position n.
    layers: Vec<Vec<Candidate>>,
    /// A window whose bound exceeds this holds no break of a best segmentation.
    ceiling: f64,
}

/// The earliest of the admissible segmentations with the least RSS.
pub fn best_breaks<'a>(
    series: &'a Series,
    rules: &'a Rules,
    control: &'a Control<'a>,
) -> Result<Vec<usize>> {
    let earliest: Vec<usize> = rules.windows.iter().map(|window| window.first).collect();
    if series.rss(&earliest) <= series.tied_with(0.0) {
        return Ok(earliest);
    }
    let mut search = Search::new(series, rules, control)?;
    loop {
        search.sweep(Direction::Backwards)?;
        let tied = series.tied_with(search.least_bound()?);
        let path = search.earliest_path(tied)?;
        if path.iter().all(|window| window.is_single()) {
            return Ok(path.iter().map(|window| window.first).collect());
        }
        let known = series.rss(&rules.admissible_near(&path));
        search.ceiling = search.ceiling.min(series.surely_above(known));
        search.sweep(Direction::Forwards)?;
        search.refine(&path, tied)?;
    }
}

impl<'a> Search<'a> {
    fn new(series: &'a Series, rules: &'a Rules, control: &'a Control<'a>) -> Result<Self> {
        let length = series.len() / (FIRST_WINDOWS_PER_SEGMENT * (rules.windows.len() + 1));
        let mut layers = vec![vec![Candidate::new(Window::at(0))]];
        for &window in &rules.windows {
            control.check()?;
            let mut layer = Vec::new();
            split(rules, Candidate::new(window), length, &mut layer);
            layers.push(layer);
        }
        layers.push(vec![Candidate::new(Window::at(series.len()))]);
        Ok(Self { series, rules, control, layers, ceiling: f64::MAX })
    }

    fn step(&self, direction: Direction) -> Step<'a> {
        Step { series: self.series, rules: self.rules, control: self.control, direction }
    }

    /// Renews the bounds on one side of every window, and drops those that are then too high.
    fn sweep(&mut self, direction: Direction) -> Result<()> {
        let (step, last) = (self.step(direction), self.layers.len() - 1);
        for k in 0..last {
            let (from, to) = match direction {
                Direction::Forwards => (k, k + 1),
                Direction::Backwards => (last - k, last - k - 1),
            };
            let sources = self.layers[from].iter().map(|c| (c.window, c.behind(direction)));
            let costs = step.costs(sources, self.layers[to].iter().map(|c| c.window))?;
            let layer = &mut self.layers[to];
            for (candidate, cost) in layer.iter_mut().zip(costs) {
                candidate.set_behind(direction, cost);
            }
            layer.retain(|candidate| candidate.bound() <= self.ceiling);
        }
        Ok(())
    }

    fn least_bound(&self) -> Result<f64> {
        self.layers[0].first().map(|origin| origin.after).ok_or_else(lost)
    }

    /// The earliest path of windows, one for each break, whose bound is within `budget`.
    fn earliest_path(&self, budget: f64) -> Result<Vec<Window>> {
        let step = self.step(Direction::Forwards);
        let mut reached = (Window::at(0), 0.0);
        let mut path = Vec::new();
        for layer in &self.layers[1..self.layers.len() - 1] {
            let costs = step.costs([reached].into_iter(), layer.iter().map(|c| c.window))?;
            let totals = || costs.iter().zip(layer).map(|(cost, c)| cost + c.after);
            // Summed in this order, even the best total can round to just above the budget.
            let budget = budget.max(totals().fold(f64::MAX, f64::min));
            let chosen = totals().position(|total| total <= budget).ok_or_else(lost)?;
            reached = (layer[chosen].window, costs[chosen]);
            path.push(reached.0);
        }
        Ok(path)
    }

    /// Splits the windows, except those off `path` that tie with it or with the window before them.
    ///
    /// The earlier window wins a tie, so those matter only once the tie is gone. Leaving them whole
    /// keeps the search fast where a break has nothing to gain, as on a flat stretch.
    /// Windows just under the ceiling wait too, since they are dropped as soon as it falls.
    fn refine(&mut self, path: &[Window], tied: f64) -> Result<()> {
        let promising = tied + PROMISING_SHARE * (self.ceiling - tied);
        for (layer, &on_path) in self.layers[1..].iter_mut().zip(path) {
            let mut finer = Vec::with_capacity(2 * layer.len());
            let mut previous = f64::INFINITY;
            for (i, &candidate) in layer.iter().enumerate() {
                if i % CANDIDATES_PER_CHECK == 0 {
                    self.control.check()?;
                }
                let (window, bound) = (candidate.window, candidate.bound());
                let ties = bound <= tied || self.series.are_tied(bound, previous);
                if (ties || bound > promising) && window != on_path {
                    finer.push(candidate);
                } else {
                    split(self.rules, candidate, (window.last - window.first) / 2, &mut finer);
                }
                previous = bound;
            }
            *layer = finer;
        }
        Ok(())
    }
}

/// Halves `candidate` until no part's ends are over `length` apart. The parts inherit its bounds.
fn split(rules: &Rules, candidate: Candidate, length: usize, parts: &mut Vec<Candidate>) {
    if candidate.window.last - candidate.window.first <= length {
        return parts.push(candidate);
    }
    for window in rules.halve(candidate.window) {
        split(rules, Candidate { window, ..candidate }, length, parts);
    }
}

/// The best known segmentation is never dropped unless rounding exceeds its safe bound.
fn lost() -> Error {
    Error::Invalid("rounding error hid the best breaks; please report this series".to_owned())
}
