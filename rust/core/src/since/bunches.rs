//! Bunches: the rows of one stratum that are exposed at one time, and then follow one curve.

use std::ops::Range;

use crate::cohort::sort::{Stamp, sorted};
use crate::cohort::timeline::Exit;
use crate::runtime::control::Control;
use crate::runtime::error::{Result, ensure};

/// The sums of more bunches than this do not fit in the processor's cache.
const CACHED: usize = 1 << 13;

/// For each of several exposures in turn, every row's time and curve. A row's times ascend, and are
/// infinite from the first that it lacks.
#[derive(Clone, Copy)]
pub struct Exposures<'a> {
    pub times: &'a [f64],
    pub curves: &'a [u16],
    /// The number of all curves.
    pub count: usize,
}

#[derive(Default)]
pub struct Bunches {
    /// Each bunch's time of exposure: by stratum, by curve, and from the latest. Each stratum's
    /// first bunch holds the rows that are not yet exposed, and its time is infinite.
    times: Vec<f64>,
    /// For each stratum: where its first bunch ends, and where those of each curve do.
    ends: Vec<usize>,
    pub curves: usize,
    pub exposures: usize,
    /// For each exposure in turn, the bunch of each row of the sweep, counted within its stratum.
    pub of_rows: Vec<u32>,
    rows: usize,
}

impl Exposures<'_> {
    pub fn check(&self, rows: usize) -> Result<()> {
        let whole = !self.times.is_empty() && self.times.len().is_multiple_of(rows);
        ensure(whole && self.curves.len() == self.times.len(), "Columns differ in length.")?;
        ensure(
            self.times.iter().all(|&time| time > f64::NEG_INFINITY),
            "An exposure has no time.",
        )?;
        let known = self.curves.iter().all(|&curve| usize::from(curve) < self.count);
        ensure(known, "An exposure has no curve.")
    }
}

impl Bunches {
    /// Those of the `exits`, in strata of these `sizes`.
    pub fn new(
        mut exits: &mut [Exit],
        sizes: &[usize],
        exposures: Exposures,
        control: &Control,
    ) -> Result<Self> {
        let (rows, curves) = (exits.len(), exposures.count);
        let (of_rows, mut first_row) = (vec![0; exposures.times.len()], 0);
        let mut all =
            Self { exposures: of_rows.len() / rows, of_rows, rows, curves, ..Self::default() };
        for &size in sizes {
            let (own, first) = (exits.split_off_mut(..size).unwrap_or_default(), all.times.len());
            // For each curve, its places in `of_rows` and their times.
            let mut members = vec![(Vec::new(), Vec::new()); curves];
            for start in (0..exposures.times.len()).step_by(rows) {
                for (place, exit) in (start + first_row..).zip(own.iter()) {
                    let at = start + exit.row as usize;
                    if exposures.times[at].is_finite() {
                        let (places, times) = &mut members[usize::from(exposures.curves[at])];
                        places.push(place);
                        times.push(exposures.times[at]);
                    }
                }
            }
            all.times.push(f64::INFINITY);
            all.ends.push(all.times.len());
            for (places, times) in members {
                let mut last = f64::INFINITY;
                for stamp in sorted(&times, |_| false, control)?.into_iter().rev() {
                    if last != stamp.time() {
                        last = stamp.time();
                        all.times.push(last);
                    }
                    all.of_rows[places[stamp.row as usize]] = (all.times.len() - 1 - first) as u32;
                }
                all.ends.push(all.times.len());
            }
            if all.exposures > 1 || all.times.len() - first > CACHED {
                let bunches = all.of_rows.chunks_mut(rows).map(|of| &mut of[first_row..][..size]);
                sort_by_bunch(own, bunches.collect(), control)?;
            }
            first_row += size;
        }
        Ok(all)
    }

    pub fn count(&self) -> usize {
        self.times.len()
    }

    /// The bunches that a row passes through, from the latest.
    #[inline(always)]
    pub fn of_row(&self, row: usize) -> impl Iterator<Item = u32> {
        let all = (0..self.exposures).rev().map(move |k| self.of_rows[k * self.rows + row]);
        all.filter(|&bunch| bunch > 0)
    }

    /// The bunches of each curve in a stratum.
    pub fn curves(&self, stratum: usize) -> impl Iterator<Item = Range<usize>> {
        let ends = self.ends_of(stratum);
        ends.windows(2).map(|pair| pair[0] + 1 - ends[0]..pair[1] + 1 - ends[0])
    }

    /// The curve of any of a stratum's bunches but the first.
    pub fn curve(&self, stratum: usize, bunch: u32) -> usize {
        let ends = self.ends_of(stratum);
        ends[1..].partition_point(|&end| end + 1 - ends[0] <= bunch as usize)
    }

    pub fn earliest(&self) -> f64 {
        self.times.iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// The times of exposure of one stratum's bunches.
    pub fn times(&self, stratum: usize) -> &[f64] {
        let ends = self.ends_of(stratum);
        &self.times[ends[0] - 1..ends[self.curves]]
    }

    fn ends_of(&self, stratum: usize) -> &[usize] {
        &self.ends[stratum * (self.curves + 1)..][..=self.curves]
    }
}

/// Sorts rows that leave together, as most of a cohort does at the end of a study, by the `bunches`
/// of their exposures. A sweep then meets bunches, and the rows of later episodes, in about the
/// order in which they lie in memory.
fn sort_by_bunch(
    exits: &mut [Exit],
    mut bunches: Vec<&mut [u32]>,
    control: &Control,
) -> Result<()> {
    for run in exits.chunk_by_mut(|a, b| (a.passed, a.event) == (b.passed, b.event)) {
        let own: Vec<_> =
            bunches.iter_mut().filter_map(|of| of.split_off_mut(..run.len())).collect();
        if run.len() > CACHED {
            // The first two are all that a float can tell apart.
            let key =
                |at: usize| own.iter().take(2).fold(0.0, |key, of| key * 2e7 + f64::from(of[at]));
            let order = sorted(&(0..run.len()).map(key).collect::<Vec<f64>>(), |_| false, control)?;
            permute(run, &order);
            own.into_iter().for_each(|of| permute(of, &order));
        }
    }
    Ok(())
}

fn permute<T: Copy>(items: &mut [T], order: &[Stamp]) {
    let before = items.to_vec();
    items.iter_mut().zip(order).for_each(|(item, stamp)| *item = before[stamp.row as usize]);
}
