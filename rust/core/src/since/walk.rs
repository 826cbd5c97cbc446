//! The sweep of the second clock: the risk set's sums by band of time since exposure.
//!
//! It runs backwards in time, in the cohort's own order. Band 0 is unexposed, and band b + 1 holds
//! those whose time since exposure exceeds `limits[b]`. A *vector* is Σ risk × (1, x), for the
//! constant terms x: its element 0 takes the exposure's place.

use std::ops::Range;

use super::ExposedCohort;
use super::rows::Risks;
use crate::cohort::order::Stratum;
use crate::kernels::lanes::{LANES, Lane, Shape};
use crate::kernels::{Kernel, dispatch};
use crate::risk::ties::Ties;
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::runtime::memory;

/// The sums are taken afresh once rows that left have taken three digits with them.
const STALE_SHARE: f64 = 1e-3;
/// Bunches' sums are fetched this many rows, or bunches, before they are needed.
const LOOK_AHEAD: usize = 16;
/// About a millisecond of rows.
const ROWS_PER_CHECK: usize = 1 << 15;

/// The events of one stratum at one time, and their risk set.
pub struct Step<'a> {
    pub events: Range<usize>,
    pub ties: &'a Ties,
    /// A vector for each band: of the risk set, and if the ties are `several` of the events alone.
    pub at_risk: &'a [Lane],
    pub tied: &'a [Lane],
    /// The rounding error of each band's risk is a share of this.
    pub peak: f64,
    /// Of any row in the cohort.
    pub least_risk: f64,
    /// The bunch of every row, and the band of each of the stratum's bunches.
    pub bunches: &'a [u32],
    pub bands: &'a [u32],
}

pub trait Visitor {
    fn visit<S: Shape>(&mut self, shape: S, step: &Step);

    /// A stratum with so many bunches begins.
    fn begin(&mut self, _bunches: usize) {}

    /// A row joins the risk set, or with a `sign` of −1 leaves it. Every row leaves in the end.
    fn moved(&mut self, _row: usize, _bunch: usize, _band: usize, _sign: f64) {}

    /// A bunch has moved down into `band`.
    fn crossed(&mut self, _bunch: usize, _band: usize) {}
}

#[derive(Clone)]
pub struct Sweep<'a> {
    pub data: &'a ExposedCohort,
    pub risks: &'a Risks,
    pub limits: &'a [f64],
    pub strata: Range<usize>,
    pub control: &'a Control<'a>,
}

impl Sweep<'_> {
    /// Shows every step to `visitor`, and returns the events' weight in each band.
    pub fn run(self, visitor: &mut impl Visitor) -> Result<Vec<f64>> {
        let width = self.data.cohort.width();
        let walk = Walk {
            crossed: vec![0; self.limits.len()],
            observed: vec![0.0; self.limits.len() + 1],
            sweep: self,
            visitor,
            bunch_sums: Vec::new(),
            bands: Vec::new(),
            at_risk: Vec::new(),
            tied: Vec::new(),
            moving: vec![Lane::default(); width.div_ceil(LANES)],
            total: 0.0,
        };
        dispatch(walk, width)
    }
}

struct Walk<'a, V> {
    sweep: Sweep<'a>,
    visitor: &'a mut V,
    /// For each bunch of the stratum, the vector of its rows at risk, and its band.
    bunch_sums: Vec<Lane>,
    bands: Vec<u32>,
    /// For each limit, the number of bunches that do not exceed it.
    crossed: Vec<usize>,
    at_risk: Vec<Lane>,
    tied: Vec<Lane>,
    /// The sum of the bunches that are crossing a limit.
    moving: Vec<Lane>,
    total: f64,
    observed: Vec<f64>,
}

impl<V: Visitor> Kernel for Walk<'_, V> {
    const HOT: bool = true;
    type Output = Result<Vec<f64>>;

    #[inline(always)]
    fn run<S: Shape>(mut self, shape: S) -> Self::Output {
        let Sweep { data, control, .. } = self.sweep;
        let most = self.sweep.strata.clone().map(|s| data.bunches.times(s).len()).max();
        self.bunch_sums = memory::reserved(most.unwrap_or(0) * shape.lanes());
        self.at_risk = vec![Lane::default(); self.observed.len() * shape.lanes()];
        self.tied = self.at_risk.clone();
        for s in self.sweep.strata.clone() {
            let stratum = &data.cohort.order.strata[s];
            if s % 64 == 63 {
                control.check()?;
            }
            if !stratum.groups.is_empty() {
                self.stratum(shape, stratum, data.bunches.times(s))?;
            }
        }
        Ok(self.observed)
    }
}

impl<V: Visitor> Walk<'_, V> {
    #[inline(always)]
    fn stratum<S: Shape>(&mut self, shape: S, stratum: &Stratum, exposures: &[f64]) -> Result<()> {
        let Sweep { data, control, .. } = self.sweep;
        let order = &data.cohort.order;
        let time = |group: usize| data.cohort.times[order.groups[group].time as usize];
        self.place_bunches(time(stratum.groups.start), exposures);
        self.clear(shape);
        self.visitor.begin(exposures.len());
        let (mut ties, mut peak) = (Ties::new(), 0.0_f64);
        for index in stratum.groups.clone() {
            if index % 256 == 255 {
                control.check()?;
            }
            for &row in order.departures.as_ref().map_or(&[][..], |leaving| leaving.at(index)) {
                self.add(shape, row as usize, -1.0);
                self.announce(row as usize, -1.0);
            }
            let joining = order.joining(stratum, index);
            for row in joining.clone().filter(|&row| order.gone_at(stratum, row) > index) {
                if row % ROWS_PER_CHECK == 0 {
                    control.check()?;
                }
                let soon =
                    data.bunches.of_rows.get(row + LOOK_AHEAD).map_or(0, |&bunch| bunch as usize);
                let sums = self.bunch_sums.as_ptr().wrapping_add(soon * shape.lanes());
                memory::prefetch(sums, shape.lanes());
                memory::prefetch(self.bands.as_ptr().wrapping_add(soon), 1);
                self.add(shape, row, 1.0);
                self.announce(row, 1.0);
            }
            let events = order.groups[index].events();
            peak = peak.max(self.total);
            self.cross(shape, time(index), exposures);
            if self.total < STALE_SHARE * peak {
                control.check()?;
                self.clear(shape);
                for row in stratum.rows.start..joining.end {
                    if order.gone_at(stratum, row) > index {
                        self.add(shape, row, 1.0);
                    }
                }
                peak = self.total;
            }
            let (weight, stages) = self.count_events(shape, events.clone());
            ties.set(weight, stages);
            let (at_risk, tied, bands) = (&self.at_risk, &self.tied, &self.bands);
            let (bunches, least_risk) = (&data.bunches.of_rows, self.sweep.risks.least);
            let step =
                Step { events, ties: &ties, at_risk, tied, peak, least_risk, bunches, bands };
            self.visitor.visit(shape, &step);
        }
        for row in stratum.rows.start..order.groups[stratum.groups.end - 1].end as usize {
            if order.gone_at(stratum, row) >= stratum.groups.end {
                self.announce(row, -1.0);
            }
        }
        Ok(())
    }

    /// Gives each bunch its band at `time`.
    fn place_bunches(&mut self, time: f64, exposures: &[f64]) {
        self.bands.clear();
        for (band, limit) in self.sweep.limits.iter().enumerate() {
            self.crossed[band] = exposures.partition_point(|exposure| time - exposure <= *limit);
            self.bands.resize(self.crossed[band], band as u32);
        }
        self.bands.resize(exposures.len(), self.sweep.limits.len() as u32);
    }

    #[inline(always)]
    fn clear<S: Shape>(&mut self, shape: S) {
        self.bunch_sums.clear();
        self.bunch_sums.resize(self.bands.len() * shape.lanes(), Lane::default());
        self.at_risk.fill(Lane::default());
        self.total = 0.0;
    }

    /// Moves down the bunches that no longer exceed a limit at `time`.
    #[inline(always)]
    fn cross<S: Shape>(&mut self, shape: S, time: f64, exposures: &[f64]) {
        let lanes = shape.lanes();
        for (band, limit) in self.sweep.limits.iter().enumerate().rev() {
            let crosses = |bunch: usize| exposures.get(bunch).is_some_and(|e| time - e <= *limit);
            let mut bunch = self.crossed[band];
            if !crosses(bunch) {
                continue;
            }
            self.moving.fill(Lane::default());
            shape.in_registers(
                &mut self.moving,
                #[inline(always)]
                |moving| {
                    while crosses(bunch) {
                        let sums = &self.bunch_sums[bunch * lanes..][..lanes];
                        memory::prefetch(sums.as_ptr().wrapping_add(LOOK_AHEAD * lanes), lanes);
                        (0..lanes).for_each(|lane| moving[lane].add(sums[lane]));
                        self.bands[bunch] = band as u32;
                        self.visitor.crossed(bunch, band);
                        bunch += 1;
                    }
                },
            );
            self.crossed[band] = bunch;
            let both = &mut self.at_risk[band * lanes..][..2 * lanes];
            for (lane, &moving) in self.moving[..lanes].iter().enumerate() {
                both[lane].add(moving);
                both[lanes + lane].add(moving.scaled(-1.0));
            }
        }
    }

    #[inline(always)]
    fn add<S: Shape>(&mut self, shape: S, row: usize, sign: f64) {
        let (data, lanes) = (self.sweep.data, shape.lanes());
        let (bunch, risk) =
            (data.bunches.of_rows[row] as usize, sign * self.sweep.risks.of_rows[row]);
        let own = &mut self.bunch_sums[bunch * lanes..][..lanes];
        let band = &mut self.at_risk[self.bands[bunch] as usize * lanes..][..lanes];
        for (lane, values) in data.vector(shape, row).enumerate() {
            own[lane] = S::axpy(risk, values, own[lane]);
            band[lane] = S::axpy(risk, values, band[lane]);
        }
        self.total += risk;
    }

    #[inline(always)]
    fn announce(&mut self, row: usize, sign: f64) {
        let bunch = self.sweep.data.bunches.of_rows[row] as usize;
        self.visitor.moved(row, bunch, self.bands[bunch] as usize, sign);
    }

    /// Returns their weight, and the stages of the tie rule.
    #[inline(always)]
    fn count_events<S: Shape>(&mut self, shape: S, events: Range<usize>) -> (f64, usize) {
        let (data, mut weight) = (self.sweep.data, 0.0);
        let stages = if data.cohort.efron { events.len() } else { 1 };
        if stages > 1 {
            self.tied.fill(Lane::default());
        }
        for row in events {
            let band = self.bands[data.bunches.of_rows[row] as usize] as usize;
            weight += data.cohort.weight(row);
            self.observed[band] += data.cohort.weight(row);
            if stages > 1 {
                let tied = &mut self.tied[band * shape.lanes()..];
                for (sum, values) in tied.iter_mut().zip(data.vector(shape, row)) {
                    *sum = S::axpy(self.sweep.risks.of_rows[row], values, *sum);
                }
            }
        }
        (weight, stages)
    }
}
