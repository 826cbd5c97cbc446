//! The baseline hazard, and what its sampling error is made of.

use crate::cohort::Cohort;
use crate::layout::Layout;
use crate::risk::step::{Step, Visitor};
use crate::risk::sweep;
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::runtime::memory;

/// The jumps of the cumulative hazard at standardized covariates of zero, by stratum and then time.
pub struct Baseline {
    /// Where each stratum's jumps start, and their number last.
    pub starts: Vec<u32>,
    pub times: Vec<u32>,
    /// Logarithms, because a jump may overflow where a coefficient is infinite.
    pub log_jumps: Vec<f64>,
}

/// How each jump of a [`Baseline`] depends on the rows and on the coefficients (Tsiatis, 1981).
pub struct JumpMoments {
    /// The variance of the log jump at known coefficients. For one untied event it is 1 / weight.
    /// A row at risk lowers the log jump by this × its own expected events.
    pub variances: Vec<f64>,
    /// What takes the place of that for the events themselves, whom Efron's rule keeps at risk for
    /// only part of the jump.
    pub event_variances: Vec<f64>,
    /// The risk set's mean of each column, row-major: minus the gradient of the log jump.
    pub means: Vec<f64>,
}

/// Breslow's estimator, or its Efron form under that tie rule. The moments are empty unless the
/// baseline is to be `linearized`.
pub fn baseline(
    cohort: &Cohort,
    layout: &Layout,
    theta: &[f64],
    linearized: bool,
    control: &Control,
) -> Result<(Baseline, JumpMoments)> {
    layout.check(theta, cohort.width())?;
    let (order, width) = (&cohort.order, cohort.width());
    // The sweep's groups run backwards in time within each stratum.
    let places: Vec<usize> = order.strata.iter().flat_map(|s| s.groups.clone().rev()).collect();
    let ends = order.strata.iter().map(|stratum| stratum.groups.end as u32);
    let mut baseline = Baseline {
        starts: [0].into_iter().chain(ends).collect(),
        times: places.iter().map(|&group| order.groups[group].time).collect(),
        log_jumps: memory::zeros(places.len()),
    };
    let zeros = |each: usize| memory::zeros(if linearized { places.len() * each } else { 0 });
    let mut all =
        JumpMoments { variances: zeros(1), event_variances: zeros(1), means: zeros(width) };
    let visitor = |_, _| Jumps { linearized, log_jumps: Vec::new(), moments: Vec::new() };
    for part in sweep(cohort, &layout.spans(theta), visitor, control)?.into_iter().flatten() {
        control.check()?;
        part.log_jumps.iter().for_each(|&(group, log)| baseline.log_jumps[places[group]] = log);
        for (&(group, _), moments) in part.log_jumps.iter().zip(part.moments.chunks(2 + width)) {
            let place = places[group];
            (all.variances[place], all.event_variances[place]) = (moments[0], moments[1]);
            all.means[place * width..][..width].copy_from_slice(&moments[2..]);
        }
    }
    Ok((baseline, all))
}

struct Jumps {
    linearized: bool,
    /// Each with its group.
    log_jumps: Vec<(usize, f64)>,
    /// For each jump, its two variances and then its means.
    moments: Vec<f64>,
}

impl Visitor for Jumps {
    fn visit(&mut self, step: &Step) {
        let stages = step.stages();
        self.log_jumps.push((step.index, stages.a.ln() - step.offset));
        if self.linearized {
            let (of_whole, of_tied) = (stages.aa / stages.a, stages.uaa / stages.a);
            self.moments.extend([of_whole / stages.a, (of_whole - of_tied) / stages.a]);
            self.moments.extend((0..step.cohort.width()).map(|j| step.first(j, of_whole, of_tied)));
        }
    }
}
