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

/// Breslow's estimator, or its Efron form under that tie rule.
pub fn baseline(
    cohort: &Cohort,
    layout: &Layout,
    theta: &[f64],
    control: &Control,
) -> Result<Baseline> {
    layout.check(theta, cohort.width())?;
    let (mut baseline, places) = Baseline::blank(cohort);
    let parts = sweep(cohort, &layout.spans(theta), |_, _| Jumps(Vec::new()), control)?;
    for (group, log_jump) in parts.into_iter().flatten().flat_map(|part| part.0) {
        baseline.log_jumps[places[group]] = log_jump;
    }
    Ok(baseline)
}

/// The same with its moments, from one sweep.
pub fn linearized_baseline(
    cohort: &Cohort,
    layout: &Layout,
    theta: &[f64],
    control: &Control,
) -> Result<(Baseline, JumpMoments)> {
    layout.check(theta, cohort.width())?;
    let ((mut baseline, places), width) = (Baseline::blank(cohort), cohort.width());
    let mut moments = JumpMoments {
        variances: memory::zeros(places.len()),
        event_variances: memory::zeros(places.len()),
        means: memory::zeros(places.len() * width),
    };
    let parts = sweep(cohort, &layout.spans(theta), |_, _| FullJumps::default(), control)?;
    for part in parts.into_iter().flatten() {
        control.check()?;
        for (jump, means) in part.jumps.iter().zip(part.means.chunks(width)) {
            let place = places[jump.group];
            baseline.log_jumps[place] = jump.log_jump;
            moments.variances[place] = jump.variance;
            moments.event_variances[place] = jump.event_variance;
            moments.means[place * width..][..width].copy_from_slice(means);
        }
    }
    Ok((baseline, moments))
}

impl Baseline {
    /// One whose jumps are yet to be filled in, and the place in it of each of the sweep's groups.
    fn blank(cohort: &Cohort) -> (Self, Vec<usize>) {
        let order = &cohort.order;
        let places: Vec<usize> = order.strata.iter().flat_map(|s| s.groups.clone().rev()).collect();
        let ends = order.strata.iter().map(|stratum| stratum.groups.end as u32);
        let baseline = Self {
            starts: [0].into_iter().chain(ends).collect(),
            times: places.iter().map(|&group| order.groups[group].time).collect(),
            log_jumps: vec![0.0; places.len()],
        };
        (baseline, places)
    }
}

struct Jumps(Vec<(usize, f64)>);

impl Visitor for Jumps {
    fn visit(&mut self, step: &Step) {
        self.0.push((step.index, step.stages().a.ln() - step.offset));
    }
}

struct FullJump {
    group: usize,
    log_jump: f64,
    variance: f64,
    event_variance: f64,
}

#[derive(Default)]
struct FullJumps {
    jumps: Vec<FullJump>,
    means: Vec<f64>,
}

impl Visitor for FullJumps {
    fn visit(&mut self, step: &Step) {
        let stages = step.stages();
        let (of_whole, of_tied) = (stages.aa / stages.a, stages.uaa / stages.a);
        self.jumps.push(FullJump {
            group: step.index,
            log_jump: stages.a.ln() - step.offset,
            variance: of_whole / stages.a,
            event_variance: (of_whole - of_tied) / stages.a,
        });
        self.means.extend((0..step.cohort.width()).map(|j| step.first(j, of_whole, of_tied)));
    }
}
