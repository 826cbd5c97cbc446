//! A cohort as plain columns again.

use super::{Cohort, Column};

/// Columns that rebuild an equivalent cohort. Times are moved back to event times, which changes
/// no risk set; a time before its stratum's first event is negative.
#[derive(Default)]
pub struct Rows {
    pub duration: Vec<f64>,
    pub event: Vec<bool>,
    pub entry: Option<Vec<f64>>,
    pub strata: Vec<u32>,
    pub weights: Option<Vec<f64>>,
    pub clusters: Option<Vec<u32>>,
    /// Numbers are standardized, as the cohort's spreads say.
    pub columns: Vec<Column<'static>>,
}

impl Cohort {
    pub fn export(&self) -> Rows {
        let order = &self.order;
        let mut rows = Rows {
            entry: order.departures.as_ref().map(|_| Vec::new()),
            weights: self.weights.clone(),
            clusters: self.clusters.clone(),
            ..Rows::default()
        };
        for (code, stratum) in order.strata.iter().enumerate() {
            let groups = &order.groups[..stratum.groups.end];
            let time = |group: usize| groups.get(group).map(|g| self.times[g.time as usize]);
            let mut group = stratum.groups.start;
            for row in stratum.rows.clone() {
                group += usize::from(groups.get(group).is_some_and(|g| g.end as usize == row));
                rows.duration.push(time(group).unwrap_or(-1.0));
                rows.event.push(groups.get(group).is_some_and(|g| g.events().contains(&row)));
                rows.strata.push(code as u32);
                if let Some(entry) = &mut rows.entry {
                    entry.push(time(order.gone_at(stratum, row).max(group)).unwrap_or(-2.0));
                }
            }
        }
        rows.columns = self.design.export(rows.duration.len());
        rows
    }
}
