//! The anchors of one scan on the ordinary clock.

use std::sync::Arc;

use super::anchor::Anchor;
use super::nodes;
use super::outliers::Outliers;
use super::sides::Sides;
use crate::cohort::Cohort;
use crate::fit::system::System;
use crate::layout::{Layout, MovingCut};
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::scan::estimate::Estimate;
use crate::scan::fits::CandidateFit;
use crate::scan::table::Table;
use crate::scan::wanted::Wanted;
use crate::scan::{Setup, Stepper};

/// The other parameters are left where they are while they make up at most this share of a step.
/// The error that remains is then about a hundredth of what the anchor removes.
const SPARED_SHARE: f64 = 0.2;

pub struct AnchorStepper {
    cohort: Arc<Cohort>,
    layout: Layout,
    moving: MovingCut,
    outliers: Outliers,
    /// The sums of the pieces that the cut cannot reach, and the parameters they were taken at.
    outside: Option<(Vec<f64>, System)>,
    information: Vec<f64>,
}

impl AnchorStepper {
    pub fn new(cohort: Arc<Cohort>, setup: &Setup) -> Result<Self> {
        let (layout, moving) = (setup.layout.clone(), setup.layout.moving(setup.cut)?);
        let outliers = Outliers::find(&cohort);
        Ok(Self { cohort, layout, moving, outliers, outside: None, information: Vec::new() })
    }

    fn sum_outside(&mut self, theta: &[f64], control: &Control) -> Result<System> {
        let pieces = &self.moving.outside;
        let same =
            |kept: &[f64]| pieces.iter().all(|p| p.coefficients(kept) == p.coefficients(theta));
        if let Some((_, system)) = self.outside.as_ref().filter(|(kept, _)| same(kept)) {
            return Ok(system.clone());
        }
        let system = self.cohort.evaluate_pieces(pieces, theta, control)?;
        self.outside = Some((theta.to_vec(), system.clone()));
        Ok(system)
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
        let (open, outside) = (wanted.all(), &self.sum_outside(theta, control)?);
        let (cohort, layout) = (&*self.cohort, &self.layout);
        let (moving, outliers) = (&self.moving, &self.outliers);
        // The sums have a kink where another block has a cut. No candidate may borrow across that.
        let kinks = moving.before.iter().skip(1).map(|piece| piece.times.start);
        let most = nodes::affordable(cohort, table.cuts.len(), theta.len());
        let nodes = &nodes::choose(wanted, most, &moving.times, kinks);
        let detail = if open.len() > most { nodes[0]..nodes[nodes.len() - 1] } else { 0..0 };
        let sides = Sides::new(cohort, moving, theta, nodes, detail, control)?;
        if self.information.is_empty() {
            self.information = sides.information(moving, nodes.len());
        }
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

    /// All but the moving parameters stay as they were while that costs little accuracy, so that
    /// the sums outside need not be taken again.
    fn anchor_near(&self, fit: CandidateFit) -> Vec<f64> {
        let spare = fit.other_stretch < SPARED_SHARE * fit.stretch;
        match &self.outside {
            Some((kept, _)) if spare && !self.moving.outside.is_empty() => {
                let mut theta = kept.clone();
                self.moving.parameters.iter().flatten().for_each(|&i| theta[i] = fit.theta[i]);
                theta
            }
            _ => fit.theta.to_vec(),
        }
    }

    fn information(&self) -> &[f64] {
        &self.information
    }
}
