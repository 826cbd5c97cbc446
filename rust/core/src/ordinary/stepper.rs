//! The anchors of one scan on the ordinary clock.

use std::sync::Arc;

use super::anchor::Anchor;
use super::nodes;
use super::outliers::Outliers;
use super::sides::Sides;
use crate::cohort::Cohort;
use crate::layout::{Layout, MovingCut};
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::scan::estimate::Estimate;
use crate::scan::table::Table;
use crate::scan::wanted::Wanted;
use crate::scan::{Setup, Stepper};

pub struct AnchorStepper {
    cohort: Arc<Cohort>,
    layout: Layout,
    moving: MovingCut,
    outliers: Outliers,
}

impl AnchorStepper {
    pub fn new(cohort: Arc<Cohort>, setup: &Setup) -> Result<Self> {
        let (layout, moving) = (setup.layout.clone(), setup.layout.moving(setup.cut)?);
        let outliers = Outliers::find(&cohort);
        Ok(Self { cohort, layout, moving, outliers })
    }
}

impl Stepper for AnchorStepper {
    fn step(
        &mut self,
        table: &mut Table,
        theta: &[f64],
        wanted: &Wanted,
        control: &Control,
    ) -> Result<()> {
        let (open, cohort, layout) = (wanted.all(), &*self.cohort, &self.layout);
        let (moving, outliers) = (&self.moving, &self.outliers);
        let outside = &cohort.evaluate_pieces(&moving.outside, theta, control)?;
        // The sums have a kink where another block has a cut. No candidate may borrow across that.
        let kinks = moving.before.iter().skip(1).map(|piece| piece.times.start);
        let most = nodes::affordable(cohort, table.cuts.len(), theta.len());
        let nodes = &nodes::choose(wanted, most, &moving.times, kinks);
        let detail = if open.len() > most { nodes[0]..nodes[nodes.len() - 1] } else { 0..0 };
        let sides = Sides::new(cohort, moving, theta, nodes, detail, control)?;
        let anchor = Anchor { cohort, layout, moving, outliers, theta, nodes, outside, sides };
        let nodes = anchor.solve_nodes(control)?;
        let [before, after] = moving.first_coefficients(theta);
        let coefficients = |new: Estimate, step: &[f64]| {
            let error = step[0].abs().max(step[1].abs()) * f64::from(new.fit_error);
            [before + step[0], after + step[1], error]
        };
        control.map(table.parts().collect(), |mut part| {
            let place = |cut: usize| open.partition_point(|&open| (open as usize) < cut);
            let cuts = &open[place(part.cuts.start)..place(part.cuts.end)];
            anchor.estimate(&nodes, cuts, |cut: usize, new: Estimate, step: &[f64]| {
                part.record(cut, new, || coefficients(new, step));
            });
            Ok(())
        })?;
        for node in &nodes {
            let new = anchor.at_node(node);
            if table.record(node.cut, new, node.fit())
                && let Some(kept) = table.coefficients.get_mut(node.cut - table.cuts.start)
            {
                *kept = coefficients(new, &node.step);
            }
        }
        Ok(())
    }
}
