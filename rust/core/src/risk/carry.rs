//! What one part of a large stratum hands on to its later parts, so that all can run at once.

use super::batch::Batch;
use super::moments::Moments;
use crate::cohort::Cohort;
use crate::cohort::order::Part;
use crate::layout::Span;
use crate::runtime::control::Control;
use crate::runtime::error::Result;

pub struct Carry<'a> {
    pub cohort: &'a Cohort,
    pub span: &'a Span,
    pub part: &'a Part,
    /// The later parts of the same stratum.
    pub later: &'a [Part],
    pub control: &'a Control<'a>,
}

impl Carry<'_> {
    /// For each later part, the sums over this part's rows that are at risk where it starts.
    pub fn run(self) -> Result<Vec<Moments>> {
        let order = &self.cohort.order;
        let stratum = &order.strata[self.part.strata.start];
        let rows = order.first_row(stratum, self.part.groups.start)
            ..order.first_row(stratum, self.part.groups.end);
        let mut batch = Batch::new(self.cohort, &self.span.coefficients);
        let mut sums = Moments::new(self.cohort.width());
        let Some(departures) = &order.departures else {
            batch.sum(rows, 1.0, &mut sums, self.control)?;
            return Ok(vec![sums; self.later.len()]);
        };
        let start = |part| order.groups_within(stratum, part, &self.span.times).start as u32;
        let starts: Vec<u32> = self.later.iter().map(start).collect();
        let mut by_reach = vec![Vec::new(); starts.len() + 1];
        for row in rows {
            let gone = departures.gone_at[row];
            by_reach[starts.iter().filter(|&&start| start < gone).count()].push(row);
        }
        let mut gifts = Vec::new();
        for rows in by_reach.into_iter().skip(1).rev() {
            batch.sum(rows.into_iter(), 1.0, &mut sums, self.control)?;
            gifts.push(sums.clone());
        }
        gifts.reverse();
        Ok(gifts)
    }
}
