//! The searches on the ordinary clock, where each event time belongs to one segment.

mod anchor;
mod nodes;
mod outliers;
mod roughness;
mod segments;
mod sides;
mod stepper;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use crate::cohort::Cohort;
use crate::grid::{self, Segments};
use crate::model::Model;
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::scan::{self, Stepper};

impl Model for Cohort {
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
