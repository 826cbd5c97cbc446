//! A log hazard ratio that is continuous, and linear in time between its cuts, the *bends*.

use std::ops::Range;
use std::sync::Arc;

use super::{Basis, Clock, Functions, NoEffect, Segment};

/// Its knots are the two `ends` and the bends. Each function is 1 at one knot and 0 at the others,
/// so a parameter is the log hazard ratio at a knot. The outer lines run on beyond the ends.
#[derive(Clone)]
pub struct Lines {
    /// Before every bend, and after every bend.
    pub ends: [f64; 2],
    /// The cuts that were given, with their times, which need not be the clock's.
    pub given: Vec<(usize, f64)>,
    pub no_effect: NoEffect,
}

impl Lines {
    fn knots(&self, cuts: &[usize], clock: Clock) -> Vec<f64> {
        let time = |&cut: &usize| {
            let given = self.given.iter().find(|given| given.0 == cut);
            given.map_or(clock.times[cut - 1], |given| given.1)
        };
        let first = if self.no_effect == NoEffect::Start { 0.0 } else { self.ends[0] };
        [first].into_iter().chain(cuts.iter().map(time)).chain([self.ends[1]]).collect()
    }

    /// The knots that have a function.
    fn free(&self, cuts: usize) -> Range<usize> {
        match self.no_effect {
            NoEffect::Nowhere => 0..cuts + 2,
            NoEffect::Start => 1..cuts + 2,
            NoEffect::Before => 2..cuts + 2,
            NoEffect::After => 0..cuts,
        }
    }
}

impl Basis for Lines {
    fn count(&self, cuts: usize) -> usize {
        self.free(cuts).len()
    }

    fn functions(&self, cuts: &[usize], clock: Clock) -> Functions {
        let (knots, free) = (self.knots(cuts, clock), self.free(cuts.len()));
        let segment = |(k, ends): (usize, &[f64])| {
            let both = [(k, [1.0, -1.0, 0.0, 0.0]), (k + 1, [0.0, 1.0, 0.0, 0.0])].into_iter();
            let kept = both.filter(|(knot, _)| free.contains(knot));
            let cubics = kept.map(|(knot, terms)| (knot - free.start, terms)).collect();
            Segment { origin: ends[0], rate: (ends[1] - ends[0]).recip(), cubics }
        };
        Functions {
            segments: knots.windows(2).enumerate().map(segment).collect(),
            breaks: knots[1..=cuts.len()].to_vec(),
            degree: 1,
            root: false,
        }
    }

    fn refined(&self, cuts: &[usize], clock: Clock) -> Option<(Arc<dyn Basis>, Vec<f64>)> {
        let free = Self { no_effect: NoEffect::Nowhere, ..self.clone() };
        let knots = free.knots(cuts, clock);
        Some((Arc::new(free), knots))
    }
}
