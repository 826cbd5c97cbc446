//! The ordinary clock, where each event time belongs to one segment.

mod anchor;
mod nodes;
mod outliers;
mod panels;
mod roughness;
mod segments;
mod sides;
mod stepper;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use crate::cohort::{Cohort, Spread};
use crate::fit::likelihood::Likelihood;
use crate::fit::system::System;
use crate::gradual::Sweeps;
use crate::grid::{self, Segments};
use crate::layout::Layout;
use crate::model::Model;
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::scan::{self, Stepper};

impl Likelihood for Cohort {
    fn evaluate(&self, layout: &Layout, theta: &[f64], control: &Control) -> Result<System> {
        match layout.is_stepwise() {
            true => self.evaluate_pieces(layout.pieces(), theta, control),
            false => self.expand(&self.point(layout, theta, layout)?, control),
        }
    }

    #[inline(always)]
    fn spreads(&self) -> &[Spread] {
        &self.design.spreads
    }

    #[inline(always)]
    fn unit(&self) -> f64 {
        self.unit
    }
}

impl Model for Cohort {
    fn has_running_sums(&self, layout: &Layout) -> bool {
        layout.is_stepwise()
    }

    fn fixed_rows(&self, layout: &Layout) -> Option<&Cohort> {
        layout.is_stepwise().then_some(self)
    }

    fn stepper(self: Arc<Self>, setup: &scan::Setup) -> Result<Box<dyn Stepper>> {
        Ok(Box::new(stepper::AnchorStepper::new(self, setup)?))
    }

    fn segments<'a>(
        &'a self,
        setup: &'a grid::Setup,
        theta: &'a [f64],
        control: &Control,
    ) -> Result<Box<dyn Segments + 'a>> {
        Ok(Box::new(segments::QuadraticSegments::new(self, setup, theta, control)?))
    }
}
