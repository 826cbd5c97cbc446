//! Blocks: runs of untied events over which a large risk set hardly changes.
//!
//! A sweep's time grows as event times × bands. Information on a fine grid, and a curve of many
//! small steps, need no more than one risk set from the middle of each block. With a million people
//! that moves a log-likelihood by some hundredths. The steps of a fit never use it.

use super::ExposedCohort;

/// A block has at most one event for every so many people at risk, or bunches, and this many in all.
const PEOPLE_PER_EVENT: usize = 8192;
const LONGEST: usize = 63;

impl ExposedCohort {
    /// For each group: the weight of its block's events if it is the middle one, and otherwise 0.
    pub(super) fn block_weights(&self) -> Vec<f64> {
        let (cohort, order) = (&self.cohort, &self.cohort.order);
        let mut weights = vec![0.0; order.groups.len()];
        for (s, stratum) in order.strata.iter().enumerate() {
            let (mut at_risk, mut first) = (0, stratum.groups.start);
            let (mut length, mut weight) = (1, 0.0);
            for index in stratum.groups.clone() {
                let present = |&row: &usize| order.gone_at(stratum, row) > index;
                at_risk += order.joining(stratum, index).filter(present).count();
                at_risk -= order.departures.as_ref().map_or(0, |leaving| leaving.at(index).len());
                if index == first {
                    let people = at_risk.min(self.bunches.times(s).len());
                    // An odd number has a middle.
                    length = (people / PEOPLE_PER_EVENT).clamp(1, LONGEST).saturating_sub(1) | 1;
                }
                weight += order.groups[index].events().map(|row| cohort.weight(row)).sum::<f64>();
                let tied = |group: usize| order.groups[group].size() > 1;
                if index + 1 == (first + length).min(stratum.groups.end)
                    || tied(index)
                    || tied(index + 1)
                {
                    weights[first.midpoint(index)] = weight;
                    (first, weight) = (index + 1, 0.0);
                }
            }
        }
        weights
    }
}
