//! The baseline hazard.

use crate::cohort::Cohort;
use crate::control::Control;
use crate::error::Result;
use crate::layout::Layout;
use crate::risk::step::{Step, Visitor};
use crate::risk::sweep;

/// The jumps of the cumulative hazard at standardized covariates of zero, by stratum and then time.
pub struct Baseline {
    /// Where each stratum's jumps start, and their number last.
    pub starts: Vec<u32>,
    pub times: Vec<u32>,
    /// Logarithms, because a jump may overflow where a coefficient is infinite.
    pub log_jumps: Vec<f64>,
}

/// Breslow's estimator, or its Efron form under that tie rule.
pub fn baseline(
    cohort: &Cohort,
    layout: &Layout,
    theta: &[f64],
    control: &Control,
) -> Result<Baseline> {
    layout.check(theta, cohort.width())?;
    let spans = layout.spans(theta);
    let order = &cohort.order;
    let mut log_jumps = vec![0.0; order.groups.len()];
    let parts = sweep(cohort, &spans, |_, _| Jumps(Vec::new()), control)?;
    for (group, log_jump) in parts.into_iter().flatten().flat_map(|part| part.0) {
        log_jumps[group] = log_jump;
    }
    let mut times: Vec<u32> = order.groups.iter().map(|group| group.time).collect();
    let mut starts = vec![0];
    for stratum in &order.strata {
        times[stratum.groups.clone()].reverse();
        log_jumps[stratum.groups.clone()].reverse();
        starts.push(stratum.groups.end as u32);
    }
    Ok(Baseline { starts, times, log_jumps })
}

struct Jumps(Vec<(usize, f64)>);

impl Visitor for Jumps {
    fn visit(&mut self, step: &Step) {
        self.0.push((step.index, step.stages().a.ln() - step.offset));
    }
}
