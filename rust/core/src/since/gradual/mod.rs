//! The gradual sweep on the second clock.
//!
//! At each event time a bunch has one hazard ratio, so a risk set's sums are a sum over bunches.
//! Where those are many, a `tree` lets a few nodes stand for each run of neighbouring bunches over
//! which the ratio is smooth. A bunch or a node is a *source*.

mod bands;
mod moments;
mod plan;
mod sweep;
#[cfg(test)]
mod tests;
mod totals;
mod tree;
mod walk;

use super::SecondClock;
use crate::basis::Clock;
use crate::cohort::Cohort;
use crate::gradual::{self, Point, Sweeps, Totals};
use crate::kernels::linear::dot;
use crate::layout::Block;
use crate::runtime::control::Control;
use crate::runtime::error::{Result, ensure};
use plan::Plan;

impl Sweeps for SecondClock {
    fn cohort(&self) -> &Cohort {
        &self.data.cohort
    }

    fn clock(&self, block: &Block) -> Clock<'_> {
        match self.has_indicators(block) {
            true => Clock { times: &self.times, limits: &self.limits[1..] },
            false => self.data.cohort.clock(block),
        }
    }

    fn has_indicators(&self, block: &Block) -> bool {
        block.columns.start < self.data.curves()
    }

    fn moving(&self, point: &Point) -> Vec<usize> {
        let blocks = point.at.layout.blocks();
        (0..blocks.len()).filter(|&block| self.has_indicators(&blocks[block])).collect()
    }

    fn totals(&self, point: &Point, edges: &[usize], control: &Control) -> Result<Totals> {
        totals::totals(&Plan::new(self, point, control)?, edges)
    }

    fn walk(&self, point: &Point, visitor: &dyn gradual::Visitor, control: &Control) -> Result<()> {
        ensure(visitor.members().is_none(), "The second clock sums whole risk sets.")?;
        walk::walk(&Plan::new(self, point, control)?, visitor)
    }

    fn predictors<'a>(&'a self, point: &'a Point, time: f64) -> Box<dyn Fn(usize) -> f64 + 'a> {
        let (data, constants) =
            (&*self.data, self.data.stored_coefficients(&point.at.coefficients(point.theta, time)));
        Box::new(move |row| {
            let own = data
                .latest(row, time, self.limits[0])
                .map_or(0.0, |(curve, since)| point.at.coefficient(point.theta, curve, since));
            own + dot(data.cohort.design.stored(row), &constants)
        })
    }
}
