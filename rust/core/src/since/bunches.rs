//! Bunches: the rows of one stratum that are exposed at one time.

use crate::cohort::sort::sorted;
use crate::cohort::timeline::Exit;
use crate::runtime::control::Control;
use crate::runtime::error::Result;

/// The sums of more bunches than this do not fit in the processor's cache.
const CACHED: usize = 1 << 13;

#[derive(Default)]
pub struct Bunches {
    /// Each bunch's time of exposure: by stratum, and from the latest. Each stratum's first bunch
    /// holds the rows that are never exposed, and its time is infinite.
    times: Vec<f64>,
    /// Where each stratum's bunches end.
    ends: Vec<usize>,
    /// The bunch of each row of the sweep, counted within its stratum.
    pub of_rows: Vec<u32>,
}

impl Bunches {
    /// Those of the `exits`, in strata of these `sizes`. `exposure` is by row of the input.
    pub fn form(
        &mut self,
        mut exits: &mut [Exit],
        sizes: &[usize],
        exposure: &[f64],
        control: &Control,
    ) -> Result<()> {
        self.of_rows.reserve(exits.len());
        for &size in sizes {
            let own = exits.split_off_mut(..size).unwrap_or_default();
            let times = own.iter().map(|exit| exposure[exit.row as usize]);
            let (rows, times): (Vec<u32>, Vec<f64>) =
                (0..).zip(times).filter(|row| row.1.is_finite()).unzip();
            let (first, first_row) = (self.times.len(), self.of_rows.len());
            self.of_rows.resize(first_row + size, 0);
            self.times.push(f64::INFINITY);
            let bunches = &mut self.of_rows[first_row..];
            for stamp in sorted(&times, |_| false, control)?.into_iter().rev() {
                if self.times.last() != Some(&stamp.time()) {
                    self.times.push(stamp.time());
                }
                bunches[rows[stamp.row as usize] as usize] = (self.times.len() - 1 - first) as u32;
            }
            self.ends.push(self.times.len());
            if self.times.len() - first > CACHED {
                sort_by_bunch(own, bunches, control)?;
            }
        }
        Ok(())
    }

    pub fn count(&self) -> usize {
        self.times.len()
    }

    /// The bunches that a row passes through, from the latest.
    #[inline(always)]
    pub fn of_row(&self, row: usize) -> impl Iterator<Item = u32> {
        Some(self.of_rows[row]).into_iter().filter(|&bunch| bunch > 0)
    }

    /// The bunches of each curve in a stratum.
    pub fn curves(&self, stratum: usize) -> impl Iterator<Item = std::ops::Range<usize>> {
        std::iter::once(1..self.times(stratum).len())
    }

    pub fn earliest(&self) -> f64 {
        self.times.iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// The times of exposure of one stratum's bunches.
    pub fn times(&self, stratum: usize) -> &[f64] {
        let start = stratum.checked_sub(1).map_or(0, |earlier| self.ends[earlier]);
        &self.times[start..self.ends[stratum]]
    }
}

/// Sorts rows that leave together, as most of a cohort does at the end of a study, so that a sweep
/// meets their bunches in the order in which they lie in memory.
fn sort_by_bunch(exits: &mut [Exit], mut bunches: &mut [u32], control: &Control) -> Result<()> {
    for run in exits.chunk_by_mut(|a, b| (a.passed, a.event) == (b.passed, b.event)) {
        let own = bunches.split_off_mut(..run.len()).unwrap_or_default();
        if run.len() > CACHED {
            let keys: Vec<f64> = own.iter().map(|&bunch| f64::from(bunch)).collect();
            let before = run.to_vec();
            for (at, stamp) in sorted(&keys, |_| false, control)?.into_iter().enumerate() {
                (run[at], own[at]) = (before[stamp.row as usize], stamp.time() as u32);
            }
        }
    }
    Ok(())
}
