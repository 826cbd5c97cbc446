//! The scan over a profile that is known, through a stepper that understates its errors.

use super::*;
use crate::cohort::Spread;
use crate::fit::system::System;
use crate::layout::Block;
use crate::testing::serially;

/// A broad hump at 20, and a higher spike at 70.
fn profile(cut: usize) -> f64 {
    if cut == 70 { 0.5 } else { -(cut.abs_diff(20) as f64 / 50.0).powi(2) }
}

struct Unused;

impl Likelihood for Unused {
    fn evaluate(&self, _: &Layout, _: &[f64], _: &Control) -> Result<System> {
        unreachable!("every focus is exact at once")
    }

    fn spreads(&self) -> &[Spread] {
        &[Spread { centre: 0.0, scale: 1.0, typical: 1.0, range: 1.0, reach: 1.0 }]
    }

    fn unit(&self) -> f64 {
        1.0
    }
}

/// Exact at the focus. It misses the spike by 1.5 and others by `bias`, and claims an error of 0.1.
struct Careless {
    bias: f64,
}

impl Stepper for Careless {
    fn step(
        &mut self,
        table: &mut Table,
        theta: &[f64],
        wanted: &Wanted,
        _: &Control,
    ) -> Result<()> {
        for cut in wanted.all().iter().map(|&cut| cut as usize) {
            let estimate = match cut {
                _ if cut == wanted.focus => Estimate::new(profile(cut), 0.0, 0.0),
                70 => Estimate::new(-1.0, 0.1, 0.1),
                _ => Estimate::new(profile(cut) + self.bias, 0.1, 0.1),
            };
            let fit = CandidateFit { theta, variance: theta, stretch: 0.0 };
            table.record(cut, estimate, fit);
        }
        Ok(())
    }
}

fn peak(bias: f64) -> usize {
    let layout = Layout::new(vec![Block::steps(0..1, vec![5], 100)]).unwrap();
    let cut = CutId { block: 0, index: 0 };
    let setup = Setup { layout, cut, candidates: 1..100, keep_coefficients: false };
    let goal = Goal {
        floor: f64::MIN,
        depth: None,
        edge_error: 0.0,
        tolerance: None,
        design_effect: 1.0,
        everywhere: None,
    };
    serially(|control| {
        let stepper = Box::new(Careless { bias });
        let mut scan = Scan::new(Arc::new(Unused), stepper, setup, &[0.0; 2], control)?;
        scan.settle(&goal, control)?;
        Ok(scan.best().unwrap().cut)
    })
}

#[test]
fn bounds_that_no_estimate_contradicts_are_trusted() {
    assert_eq!(peak(0.05), 20);
}

#[test]
fn a_contradicted_bound_widens_all_others() {
    assert_eq!(peak(0.8), 70);
}
