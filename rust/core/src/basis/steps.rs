//! Log hazard ratios that are constant between cuts.

use std::ops::Range;
use std::sync::Arc;

use super::{Basis, Clock, Functions, NoEffect, Segment};

/// A function for each segment that has an effect, which is 1 there and 0 elsewhere.
pub struct Steps(pub NoEffect);

/// Functions with any given value in each segment. Release 0.2.0 drew its smooth curves so.
pub struct Staircase(pub Vec<Vec<f64>>);

impl Steps {
    fn with_effect(&self, cuts: usize) -> Range<usize> {
        usize::from(self.0 == NoEffect::Before)..cuts + usize::from(self.0 != NoEffect::After)
    }
}

impl Basis for Steps {
    fn count(&self, cuts: usize) -> usize {
        self.with_effect(cuts).len()
    }

    fn functions(&self, cuts: &[usize], clock: Clock) -> Functions {
        tabulated(self, cuts, clock)
    }

    fn table(&self, cuts: usize) -> Option<Vec<Vec<f64>>> {
        let row = |segment| self.with_effect(cuts).map(|own| f64::from(own == segment)).collect();
        Some((0..=cuts).map(row).collect())
    }

    fn refined(&self, cuts: &[usize], clock: Clock) -> Option<(Arc<dyn Basis>, Vec<f64>)> {
        let times = cuts.iter().map(|cut| clock.limits[cut - 1]).chain([f64::MAX]);
        Some((Arc::new(Self(NoEffect::Nowhere)), times.collect()))
    }
}

impl Basis for Staircase {
    fn count(&self, _cuts: usize) -> usize {
        self.0.first().map_or(0, Vec::len)
    }

    fn functions(&self, cuts: &[usize], clock: Clock) -> Functions {
        tabulated(self, cuts, clock)
    }

    fn table(&self, _cuts: usize) -> Option<Vec<Vec<f64>>> {
        Some(self.0.clone())
    }
}

fn tabulated(basis: &dyn Basis, cuts: &[usize], clock: Clock) -> Functions {
    let segment = |row: Vec<f64>| {
        let used = row.into_iter().enumerate().filter(|(_, value)| *value != 0.0);
        let cubics = used.map(|(function, value)| (function, [value, 0.0, 0.0, 0.0])).collect();
        Segment { cubics, ..Segment::default() }
    };
    Functions {
        breaks: cuts.iter().map(|cut| clock.limits[cut - 1]).collect(),
        segments: basis.table(cuts.len()).into_iter().flatten().map(segment).collect(),
        degree: 0,
        root: false,
    }
}
