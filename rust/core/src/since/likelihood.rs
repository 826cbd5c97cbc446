//! The partial likelihood on the second clock.
//!
//! The constant terms' information is Σ hazard × S⁽²⁾ less the squares of the means. The first part
//! is regrouped by row: each row's xxᵀ counts with its expected weight of events. So the sweep
//! carries no matrix, and the rows' squares are summed afterwards, on all threads.

use super::SecondClock;
use super::hazards::Hazards;
use super::periods::{PeriodSums, constant_links};
use super::walk::Sweep;
use crate::cohort::Spread;
use crate::fit::likelihood::Likelihood;
use crate::fit::system::System;
use crate::gradual::Sweeps;
use crate::kernels::outer::Squares;
use crate::layout::Layout;
use crate::model::Model;
use crate::runtime::control::Control;
use crate::runtime::error::Result;

impl Likelihood for SecondClock {
    fn evaluate(&self, layout: &Layout, theta: &[f64], control: &Control) -> Result<System> {
        let swept =
            if self.has_running_sums(layout) { self.swept(layout, theta, control)? } else { None };
        swept.map_or_else(|| self.expand(&self.point(layout, theta, layout)?, control), Ok)
    }

    /// Those of steps. One curve alone has an event in each.
    fn eventless(&self, layout: &Layout) -> Vec<usize> {
        let mut found = Vec::new();
        for (curve, since) in self.events_by_curve.iter().enumerate() {
            let (b, limit) = (layout.block_of(curve), |&cut: &usize| self.limits[cut]);
            let block = &layout.blocks()[b];
            let table = block.basis.table(block.cuts.len()).unwrap_or_default();
            let mut used = vec![table.is_empty(); block.functions()];
            let mut first = 0;
            for (values, end) in table.iter().zip(block.cuts.iter().map(limit).chain([f64::MAX])) {
                let next = since.partition_point(|&own| own <= end);
                for (used, &value) in used.iter_mut().zip(values) {
                    *used |= value < 0.0 || (value > 0.0 && next > first);
                }
                first = next;
            }
            let unused = (0..used.len()).filter(|&function| !used[function]);
            found.extend(unused.map(|function| layout.parameter(b, function, curve)));
        }
        found
    }

    fn spreads(&self) -> &[Spread] {
        &self.data.spreads
    }

    fn unit(&self) -> f64 {
        self.data.cohort.unit()
    }
}

impl SecondClock {
    /// None where risks overflow, or a period's hazard ratio dwarfs another's.
    pub(super) fn swept(
        &self,
        layout: &Layout,
        theta: &[f64],
        control: &Control,
    ) -> Result<Option<System>> {
        let (data, limits) = (&*self.data, &self.limits_of(layout)?);
        let width = data.cohort.width();
        let risks = &data.risks(&layout.pieces()[0].coefficients(theta), control)?;
        let mut sums = PeriodSums::new(layout, theta, width);
        let parts = control.map(data.tasks.clone(), |strata| {
            let sweep = Sweep { data, risks, limits, strata, control };
            let mut part = Hazards::new(sums.clone(), &sweep);
            let observed = sweep.clone().run(&mut part)?;
            part.mend(&sweep)?;
            Ok((part, observed))
        })?;
        let (mut observed, mut means) = (vec![0.0; limits.len() + 1], Squares::new(width));
        for (part, events) in &parts {
            sums.merge(&part.sums);
            means.merge(&part.means);
            observed.iter_mut().zip(events).for_each(|(sum, weight)| *sum += weight);
        }
        let Some(mut system) = sums.system(data, layout, theta, &observed) else { return Ok(None) };
        let hazards = parts.iter().map(|(part, _)| (part.first_row, &part.of_rows[..]));
        let seconds = data.expected_squares(&risks.of_rows, hazards, control)?;
        let (links, weight) = (constant_links(layout), observed.iter().sum::<f64>());
        for (count, link) in links.iter().enumerate() {
            let (i, row) = (link.column, link.parameter);
            system.sizes[row] =
                seconds.cell(i, i) + weight * data.spreads[i].typical.min(1.0).powi(2);
            for other in &links[..=count] {
                system.information[row * theta.len() + other.parameter] =
                    seconds.cell(i, other.column) - means.cell(i, other.column);
            }
        }
        Ok(Some(system))
    }
}
