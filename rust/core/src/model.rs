//! What the searches need of a clock.

use std::sync::Arc;

use crate::fit::likelihood::Likelihood;
use crate::grid::{self, Segments};
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::scan::{self, Stepper};

/// A likelihood whose cuts can be searched for. Each clock has one.
pub trait Model: Likelihood {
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
