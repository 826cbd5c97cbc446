//! Draws who fails when, from a fitted model, with the times of events and of censoring kept.
//!
//! A row's exit, with its time and status, is a *slot*. Going forwards in time, each event's slot
//! goes to a subject at risk, drawn in proportion to risk: the law whose chances the partial
//! likelihood multiplies. Whoever held the slot takes over the drawn subject's. So every risk set
//! keeps its size, subjects keep their entry and stratum, and those who are not drawn keep their
//! time of censoring. It needs no baseline hazard, which small strata could not supply.

use crate::cohort::Cohort;
use crate::cohort::order::Stratum;
use crate::gradual::Point;
use crate::kernels::sum_tree::SumTree;
use crate::model::Model;
use crate::runtime::control::Control;
use crate::runtime::error::{Result, ensure};

/// Risks stay within exp(± this), so that their sums are finite and positive.
const LARGEST_PREDICTOR: f64 = 300.0;

/// For each slot, in the sweep's order, the row that now holds it. Each event uses one of
/// `uniforms`, which lie in [0, 1).
///
/// Unless the `exits_follow` the draws, every row stays at risk for as long as it was, and so may
/// hold several events' slots.
pub fn resample(
    model: &dyn Model,
    point: &Point,
    uniforms: &[f64],
    exits_follow: bool,
    control: &Control,
) -> Result<Vec<u32>> {
    let cohort = model.cohort();
    let events = cohort.events_before[cohort.times.len()] as usize;
    ensure(uniforms.len() == events, "One random number an event is needed.")?;
    let rows = cohort.order.strata.last().map_or(0, |stratum| stratum.rows.end) as u32;
    let mut draw = Draw {
        cohort,
        model,
        point,
        holders: (0..rows).collect(),
        slots: (0..rows).collect(),
        uniforms: uniforms.iter(),
        exits_follow,
    };
    for stratum in &cohort.order.strata {
        draw.stratum(stratum, control)?;
    }
    Ok(draw.holders)
}

struct Draw<'a> {
    cohort: &'a Cohort,
    model: &'a dyn Model,
    point: &'a Point<'a>,
    /// The subject in each slot, and the slot of each subject.
    holders: Vec<u32>,
    slots: Vec<u32>,
    uniforms: std::slice::Iter<'a, f64>,
    exits_follow: bool,
}

impl Draw<'_> {
    fn stratum(&mut self, stratum: &Stratum, control: &Control) -> Result<()> {
        let (order, first) = (&self.cohort.order, stratum.rows.start);
        let mut risks = SumTree::new(stratum.rows.clone().map(|_| 0.0));
        let pieces =
            self.model.fixed_rows(self.point.at.layout).map(|_| self.point.at.layout.pieces());
        let (mut predictors, mut until) = (self.model.predictors(self.point, 0.0), 0);
        for index in stratum.groups.clone().rev() {
            let group = order.groups[index];
            let changed = until <= group.time as usize;
            if changed || index % 1024 == 0 {
                control.check()?;
            }
            if changed {
                let ends = pieces.into_iter().flatten().map(|piece| piece.times.end);
                until = ends.filter(|&end| end > group.time as usize).min().unwrap_or(0);
                predictors = self.model.predictors(self.point, self.cohort.time_of(index));
            }
            let risk =
                |row: usize| predictors(row).clamp(-LARGEST_PREDICTOR, LARGEST_PREDICTOR).exp();
            if index + 1 == stratum.groups.end {
                let present = |&row: &usize| order.gone_at(stratum, row) > index;
                (first..group.end as usize)
                    .filter(present)
                    .for_each(|r| risks.set(r - first, risk(r)));
            } else {
                if changed {
                    let own =
                        |row: usize| if risks.get(row - first) > 0.0 { risk(row) } else { 0.0 };
                    risks = SumTree::new(stratum.rows.clone().map(own));
                }
                for &row in order.departures.iter().flat_map(|entries| entries.at(index + 1)) {
                    risks.set(row as usize - first, risk(row as usize));
                }
            }
            for slot in group.events() {
                let drawn = first + risks.draw(self.uniforms.next().copied().unwrap_or(0.0));
                let (displaced, vacated) = (self.holders[slot], self.slots[drawn]);
                (self.holders[slot], self.slots[drawn]) = (drawn as u32, slot as u32);
                if self.exits_follow {
                    (self.holders[vacated as usize], self.slots[displaced as usize]) =
                        (displaced, vacated);
                }
                risks.set(drawn - first, 0.0);
            }
            if !self.exits_follow {
                let drawn = self.holders[group.events()].iter().map(|&row| row as usize);
                drawn.for_each(|row| risks.set(row - first, risk(row)));
                group.events().for_each(|row| risks.set(row - first, 0.0));
            }
            for slot in order.first_row(stratum, index)..group.first_event as usize {
                risks.set(self.holders[slot] as usize - first, 0.0);
            }
        }
        Ok(())
    }
}
