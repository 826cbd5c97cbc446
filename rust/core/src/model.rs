//! What the searches and the estimators need of a clock.

use std::sync::Arc;

use crate::cohort::Cohort;
use crate::gradual::Sweeps;
use crate::grid::{self, Proposal, Segments};
use crate::layout::Layout;
use crate::projection::{self, ProjectionStepper};
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::scan::{self, Scan, Stepper};

/// Each clock has one. Besides its gradual sweep, which serves any layout, it has faster ways for
/// steps.
pub trait Model: Sweeps {
    /// Whether those serve `layout`.
    fn has_running_sums(&self, layout: &Layout) -> bool;

    /// The rows, if `layout` is one of steps on the ordinary clock.
    fn fixed_rows(&self, _layout: &Layout) -> Option<&Cohort> {
        None
    }

    /// What estimates the candidates of one scan.
    fn stepper(self: Arc<Self>, setup: &scan::Setup) -> Result<Box<dyn Stepper>>;

    /// What values the segments of one block, while all else is held at `theta`.
    fn segments<'a>(
        &'a self,
        setup: &'a grid::Setup,
        theta: &'a [f64],
        control: &Control,
    ) -> Result<Box<dyn Segments + 'a>>;
}

pub fn scan(
    model: Arc<dyn Model>,
    setup: scan::Setup,
    theta: &[f64],
    control: &Control,
) -> Result<Scan> {
    setup.layout.around(setup.cut)?;
    let stepper = match model.has_running_sums(&setup.layout) {
        true => model.clone().stepper(&setup)?,
        false => Box::new(ProjectionStepper::new(model.clone(), &setup)),
    };
    Scan::new(model, stepper, setup, theta, control)
}

/// Sets of `count` cuts, best first: the `peaks` of an approximate likelihood, or else the best set
/// with each cut at each point of the grid.
pub fn proposals(
    model: &dyn Model,
    setup: &grid::Setup,
    theta: &[f64],
    count: usize,
    peaks: bool,
    control: &Control,
) -> Result<Vec<Proposal>> {
    setup.check(theta, model.spreads().len(), count)?;
    if !model.has_running_sums(&setup.layout) {
        return projection::proposals(model, setup, theta, count, peaks, control);
    }
    let propose = if peaks { grid::peaks } else { grid::through_each_point };
    propose(&mut *model.segments(setup, theta, control)?, setup, theta, count, control)
}
