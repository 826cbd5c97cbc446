//! Which candidates an anchor estimates.
//!
//! On large data its sweeps are nearly all of its cost, and they grow only with the distance from
//! the first candidate to the last. So it pays to serve neighbours that a later goal will ask
//! about.

use super::Scan;
use super::goal::WEIGHTLESS;

/// With fewer candidates an anchor's sweeps are cheap, and it serves exactly the open ones.
const MANY_CANDIDATES: usize = 8192;
/// Cuts are neighbours within this share of all, which adds a sixteenth to an anchor's sweeps.
const NEIGHBOUR_SHARE: usize = 16;
/// An estimate's true error is seldom more than this share of its bound.
const LIKELY_ERROR: f64 = 0.1;
/// An estimate with no more error than this, and a `fit_error` of ten times it, meets the usual
/// goals.
const FINE: f32 = 0.01;

pub struct Wanted<'a> {
    /// The candidate at whose parameters the anchor lies.
    pub focus: usize,
    /// Ascending, and not yet accepted.
    pub open: &'a [u32],
    /// The same with their neighbours, if any were looked for.
    widened: Vec<u32>,
}

impl<'a> Wanted<'a> {
    pub fn exactly(focus: usize, open: &'a [u32]) -> Self {
        Self { focus, open, widened: Vec::new() }
    }

    pub fn all(&self) -> &[u32] {
        if self.widened.is_empty() { self.open } else { &self.widened }
    }
}

impl Scan {
    /// A value that the maximum very likely reaches, if `focus` is a candidate.
    fn likely_maximum(&self, focus: usize) -> f64 {
        let own = self.estimate(focus);
        let likely = own.value - LIKELY_ERROR * f64::from(own.error);
        self.best.map_or(likely, |best| likely.max(self.estimate(best).value))
    }

    /// Whether `focus`, among many candidates, has had an anchor and still has no bound.
    pub(super) fn stays_unbounded(&self, focus: usize) -> bool {
        let unbounded = self.estimate(focus).error.is_infinite();
        self.table.cuts.len() >= MANY_CANDIDATES && unbounded && self.attempts.contains_key(&focus)
    }

    /// The `open` cuts that compete with `focus`, the most promising of them, as far as they form a
    /// chain of neighbours. Those beyond a gap need other parameters, and so another anchor.
    pub(super) fn rivals(&self, open: &[u32], focus: usize) -> Vec<u32> {
        if self.table.cuts.len() < MANY_CANDIDATES {
            return open.to_vec();
        }
        let (radius, level) = (self.table.cuts.len() / NEIGHBOUR_SHARE, self.likely_maximum(focus));
        let competes =
            |&cut: &u32| cut as usize == focus || self.estimate(cut as usize).upper() >= level;
        let all: Vec<u32> = open.iter().copied().filter(competes).collect();
        let mut chains = all.chunk_by(|a, b| (b - a) as usize <= radius);
        chains.find(|chain| chain[chain.len() - 1] as usize >= focus).unwrap_or(open).to_vec()
    }

    /// `open`, and the rough estimates nearby that may have weight.
    pub(super) fn with_neighbours<'a>(&self, focus: usize, open: &'a [u32]) -> Wanted<'a> {
        if self.table.cuts.len() < MANY_CANDIDATES {
            return Wanted::exactly(focus, open);
        }
        let (radius, level) = (self.table.cuts.len() / NEIGHBOUR_SHARE, self.likely_maximum(focus));
        let start = (open[0] as usize).saturating_sub(radius).max(self.table.cuts.start);
        let end = self.table.cuts.end.min(open[open.len() - 1] as usize + radius + 1);
        let mut rest = open.iter().peekable();
        let wanted = |cut: &u32| {
            let estimate = self.estimate(*cut as usize);
            let rough = estimate.error > FINE || estimate.fit_error > 10.0 * FINE;
            rest.next_if_eq(&cut).is_some() || (rough && estimate.upper() > level - WEIGHTLESS)
        };
        Wanted { focus, open, widened: (start as u32..end as u32).filter(wanted).collect() }
    }
}
