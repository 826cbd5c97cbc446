//! The second clock: a log hazard ratio that is a function of the time since an exposure.
//!
//! The baseline hazard runs on the ordinary clock, so at each event time the risk set holds people
//! of every period. Rows are never split. Those exposed at one time form a *bunch*, and a sweep
//! moves each bunch's sums from one *band* of time since exposure to the next. With several
//! exposures, a row follows the *curve* of its latest.
//!
//! The first columns of the layout are the curves. Each is 1 while its curve applies, and is not
//! standardized. One curve of steps has running sums; all else takes the gradual sweep.

mod bunches;
mod candidates;
mod episodes;
mod gradual;
mod hazards;
mod interpolation;
mod likelihood;
mod periods;
mod rows;
mod segments;
mod stepper;
mod walk;

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use crate::cohort::{Cohort, Input, Spread};
use crate::fit::likelihood::Likelihood;
use crate::grid::{self, Segments};
use crate::layout::{Block, Layout};
use crate::model::Model;
use crate::runtime::control::Control;
use crate::runtime::error::{Result, ensure};
use crate::scan::{self, Stepper};
use bunches::Bunches;
pub use bunches::Exposures;
use episodes::Episodes;

const INDICATOR: Spread = Spread { centre: 0.0, scale: 1.0, typical: 1.0, range: 1.0, reach: 1.0 };

pub struct ExposedCohort {
    /// Its column 0 is all zeros, and keeps the place of all curves.
    pub cohort: Cohort,
    pub spreads: Vec<Spread>,
    bunches: Bunches,
    /// Runs of strata, each of which is one task of a sweep.
    tasks: Vec<Range<usize>>,
    /// Each column's weighted sum over the events.
    observed: Vec<f64>,
}

/// A cohort, and the places on the second clock at which a cut can lie.
pub struct SecondClock {
    data: Arc<ExposedCohort>,
    /// A row is exposed once its time since exposure exceeds `limits[0]`, and past cut c once that
    /// exceeds `limits[c]`. They ascend, and allow for the tie tolerance already.
    limits: Vec<f64>,
    /// The time of each cut from the first, and the end of the clock.
    times: Vec<f64>,
    episodes: OnceLock<Episodes>,
    /// The number of exposed events before each cut, and their weight.
    events_before: Vec<u32>,
    weights_before: Vec<f64>,
    /// If there are several curves, each one's events by their ascending times since exposure.
    events_by_curve: Vec<Vec<f64>>,
}

/// Each exposed event's time since the latest exposure, its weight and its curve.
#[derive(Default)]
pub struct Events {
    pub since: Vec<f64>,
    pub weights: Vec<f64>,
    pub curves: Vec<u16>,
}

impl ExposedCohort {
    /// The `input` has a column of zeros for each curve.
    pub fn new(input: Input, exposures: Exposures, control: &Control) -> Result<Self> {
        exposures.check(input.duration.len())?;
        let lengths = [input.columns.len(), input.spreads.map_or(usize::MAX, <[_]>::len)];
        ensure(lengths.iter().all(|&own| own >= exposures.count), "A curve has no column.")?;
        let (extra, mut bunches) = (exposures.count - 1, Bunches::default());
        let (columns, spreads) = (&input.columns[extra..], input.spreads.map(|own| &own[extra..]));
        let arrange = |exits: &mut _, sizes: &_| {
            Bunches::new(exits, sizes, exposures, control).map(|found| bunches = found)
        };
        let cohort = Cohort::arranged(Input { columns, spreads, ..input }, arrange, control)?;
        ensure(cohort.design.sparse.is_none(), "The second clock needs every column as numbers.")?;
        let spreads = [&vec![INDICATOR; exposures.count], &cohort.spreads()[1..]].concat();
        let mut tasks: Vec<_> = cohort.order.parts.iter().map(|part| part.strata.clone()).collect();
        tasks.dedup();
        let mut observed = vec![0.0; cohort.width()];
        for row in cohort.order.groups.iter().flat_map(|group| group.events()) {
            cohort.add_row(row, cohort.weight(row), &mut observed);
        }
        Ok(Self { cohort, spreads, bunches, tasks, observed })
    }

    #[inline(always)]
    fn curves(&self) -> usize {
        self.bunches.curves
    }

    /// From a coefficient for each column, those of the columns as they are stored.
    fn stored_coefficients(&self, coefficients: &[f64]) -> Vec<f64> {
        [&[0.0], &coefficients[self.curves()..]].concat()
    }

    /// A row's curve at `time` and the time since that began, if this exceeds `onset`.
    fn latest(&self, row: usize, time: f64, onset: f64) -> Option<(usize, f64)> {
        let stratum = self.cohort.order.strata.partition_point(|stratum| stratum.rows.end <= row);
        let since = |bunch: u32| time - self.bunches.times(stratum)[bunch as usize];
        let bunch = self.bunches.of_row(row).find(|&bunch| since(bunch) > onset)?;
        Some((self.bunches.curve(stratum, bunch), since(bunch)))
    }

    /// The times and curves of [`Exposures`], with the rows in the order of [`Cohort::export`].
    pub fn exposures(&self) -> (Vec<f64>, Vec<u16>) {
        let (bunches, mut found) = (&self.bunches, (Vec::new(), Vec::new()));
        for of_rows in bunches.of_rows.chunks(self.cohort.rows()) {
            for (s, stratum) in self.cohort.order.strata.iter().enumerate() {
                let own = |&b: &u32| (bunches.times(s)[b as usize], bunches.curve(s, b) as u16);
                found.extend(of_rows[stratum.rows.clone()].iter().map(own));
            }
        }
        found
    }

    pub fn events(&self, onset: f64) -> Events {
        let (cohort, mut events) = (&self.cohort, Events::default());
        for (index, group) in cohort.order.groups.iter().enumerate() {
            for row in group.events() {
                if let Some((curve, since)) = self.latest(row, cohort.time_of(index), onset) {
                    events.since.push(since);
                    events.weights.push(cohort.weight(row));
                    events.curves.push(curve as u16);
                }
            }
        }
        events
    }

    /// So many candidates take about as long as the sweep that serves them. This only chooses how
    /// work is divided; the factors are nanoseconds, as measured on ten columns.
    fn candidates_per_sweep(&self) -> usize {
        let sweep = 30 * self.bunches.of_rows.len() + 60 * self.bunches.count();
        sweep / (80 * self.cohort.order.groups.len() + 8 * self.bunches.count())
    }
}

impl SecondClock {
    pub fn new(
        data: Arc<ExposedCohort>,
        times: Vec<f64>,
        limits: Vec<f64>,
        events_before: Vec<u32>,
        weights_before: Vec<f64>,
    ) -> Result<Self> {
        let alike =
            [events_before.len(), weights_before.len(), times.len() + 1] == [limits.len(); 3];
        ensure(alike && limits.is_sorted(), "The clock needs ascending limits, each with events.")?;
        let (mut events_by_curve, episodes) = (Vec::new(), OnceLock::new());
        if data.curves() > 1 {
            let Events { since, curves, .. } = data.events(limits[0]);
            events_by_curve.resize(data.curves(), Vec::new());
            for (since, curve) in since.into_iter().zip(curves) {
                events_by_curve[usize::from(curve)].push(since);
            }
            events_by_curve.iter_mut().for_each(|own| own.sort_unstable_by(f64::total_cmp));
        }
        Ok(Self { data, limits, times, episodes, events_before, weights_before, events_by_curve })
    }

    fn episodes(&self) -> &Episodes {
        self.episodes.get_or_init(|| Episodes::new(&self.data, self.limits[0]))
    }

    /// The limit at which each piece of `layout` starts.
    fn limits_of(&self, layout: &Layout) -> Result<Vec<f64>> {
        let pieces = layout.pieces();
        ensure(self.has_running_sums(layout), "Only the exposure has steps.")?;
        ensure(layout.end + 1 == self.limits.len(), "The layout does not fit the clock.")?;
        Ok(pieces.iter().map(|piece| self.limits[piece.times.start]).collect())
    }
}

impl Model for SecondClock {
    fn has_running_sums(&self, layout: &Layout) -> bool {
        let (blocks, uncut) = (layout.blocks(), |block: &Block| block.cuts.is_empty());
        layout.is_stepwise()
            && blocks[0].columns == (0..self.data.curves())
            && self.data.curves() == 1
            && blocks[1..].iter().all(uncut)
    }

    fn stepper(self: Arc<Self>, setup: &scan::Setup) -> Result<Box<dyn Stepper>> {
        Ok(Box::new(stepper::BandStepper::new(self, setup)?))
    }

    fn segments<'a>(
        &'a self,
        setup: &'a grid::Setup,
        theta: &'a [f64],
        control: &Control,
    ) -> Result<Box<dyn Segments + 'a>> {
        Ok(Box::new(segments::PoissonSegments::new(self, setup, theta, control)?))
    }
}
