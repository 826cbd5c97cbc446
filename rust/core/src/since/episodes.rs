//! Episodes: the stretches of time for which a row belongs to one bunch.
//!
//! They hold no covariates, so they cost a fraction of what split rows would.

use std::ops::Range;

use super::ExposedCohort;
use crate::runtime::memory;

/// It is at risk from a group of the sweep up to the group `stop`.
#[derive(Clone, Copy, Default)]
pub struct Episode {
    pub row: u32,
    /// Within the stratum. Bunch 0 is unexposed.
    pub bunch: u32,
    pub stop: u32,
}

/// Items that are listed by group of the sweep.
pub struct ByGroup<T> {
    pub items: Vec<T>,
    starts: Vec<u32>,
}

pub struct Episodes {
    /// By the group at which they join.
    pub joining: ByGroup<Episode>,
    /// The places of those whose row entered during them, by their `stop`. The others end as their
    /// whole bunch does, when the sweep comes to its time of exposure.
    pub leaving: ByGroup<u32>,
}

impl<T: Copy + Default> ByGroup<T> {
    /// `each` shows every item with its group, in the same order each time.
    fn new(groups: usize, each: impl Fn(&mut dyn FnMut(usize, T))) -> Self {
        let mut starts = memory::filled(groups + 2, 0_u32);
        each(&mut |group, _| starts[group + 2] += 1);
        (2..starts.len()).for_each(|group| starts[group] += starts[group - 1]);
        let mut items = memory::filled(starts[groups + 1] as usize, T::default());
        each(&mut |group, item| {
            items[starts[group + 1] as usize] = item;
            starts[group + 1] += 1;
        });
        Self { items, starts }
    }

    /// The places of the items of these `groups`.
    #[inline(always)]
    pub fn of(&self, groups: Range<usize>) -> Range<usize> {
        self.starts[groups.start] as usize..self.starts[groups.end] as usize
    }
}

impl Episodes {
    /// A row is exposed once its time since an exposure exceeds `onset`.
    pub fn new(data: &ExposedCohort, onset: f64) -> Self {
        let (cohort, order) = (&data.cohort, &data.cohort.order);
        let mut ends: Vec<Vec<u32>> = Vec::new();
        for (s, stratum) in order.strata.iter().enumerate() {
            let groups = &order.groups[stratum.groups.clone()];
            let exposed = |exposure: &f64| {
                groups.partition_point(|group| cohort.times[group.time as usize] - exposure > onset)
            };
            ends.push(
                data.bunches
                    .times(s)
                    .iter()
                    .map(|time| (stratum.groups.start + exposed(time)) as u32)
                    .collect(),
            );
        }
        let joining = ByGroup::new(order.groups.len(), |show| {
            for (stratum, ends) in order.strata.iter().zip(&ends) {
                for group in stratum.groups.clone() {
                    for row in order.joining(stratum, group) {
                        let (mut start, gone) = (group as u32, order.gone_at(stratum, row) as u32);
                        let exposed = data
                            .bunches
                            .of_row(row)
                            .map(|bunch| (bunch, ends[bunch as usize].min(gone)));
                        for (bunch, stop) in exposed.chain([(0, gone)]) {
                            if start < stop {
                                show(start as usize, Episode { row: row as u32, bunch, stop });
                                start = stop;
                            }
                        }
                    }
                }
            }
        });
        let leaving = ByGroup::new(order.groups.len(), |show| {
            for (stratum, ends) in
                order.strata.iter().zip(&ends).filter(|_| order.departures.is_some())
            {
                for place in joining.of(stratum.groups.clone()) {
                    let Episode { bunch, stop, .. } = joining.items[place];
                    if stop
                        < if bunch == 0 { stratum.groups.end as u32 } else { ends[bunch as usize] }
                    {
                        show(stop as usize, place as u32);
                    }
                }
            }
        });
        Self { joining, leaving }
    }
}
