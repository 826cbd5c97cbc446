//! The baseline hazard, and what its sampling error is made of.

use std::sync::atomic::AtomicU64;

use crate::cohort::Cohort;
use crate::gradual::{self, Point};
use crate::layout::Piece;
use crate::model::Model;
use crate::risk::step::{Step, Visitor};
use crate::risk::sweep;
use crate::risk::ties::TieSums;
use crate::runtime::control::Control;
use crate::runtime::error::{Result, ensure};
use crate::runtime::memory::{self, store};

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
    pub variances: Vec<f64>,
    /// Minus the gradient of the log jump in the parameters, row-major: the risk set's mean.
    pub means: Vec<f64>,
}

/// The place of each group's jump. The groups run backwards in time within each stratum.
pub(super) fn places(cohort: &Cohort) -> Vec<usize> {
    cohort.order.strata.iter().flat_map(|stratum| stratum.groups.clone().rev()).collect()
}

/// Breslow's estimator, or its Efron form under that tie rule. The moments are empty unless the
/// baseline is to be `linearized`.
pub fn baseline(
    model: &dyn Model,
    point: &Point,
    linearized: bool,
    control: &Control,
) -> Result<(Baseline, JumpMoments)> {
    let (cohort, layout, places) = (model.cohort(), point.at.layout, &places(model.cohort()));
    let ends = cohort.order.strata.iter().map(|stratum| stratum.groups.end as u32);
    let mut baseline = Baseline {
        starts: [0].into_iter().chain(ends).collect(),
        times: places.iter().map(|&group| cohort.order.groups[group].time).collect(),
        log_jumps: memory::zeros(places.len()),
    };
    let zeros = |each: usize| memory::zeros(if linearized { places.len() * each } else { 0 });
    let mut moments = JumpMoments { variances: zeros(1), means: zeros(layout.dimension()) };
    let [log_jumps, variances, means] =
        [&mut baseline.log_jumps, &mut moments.variances, &mut moments.means]
            .map(|own| memory::shared(own));
    let jumps =
        &Jumps { cohort, places, log_jumps, variances, means, dimension: layout.dimension() };
    if model.fixed_rows(layout).is_some() {
        sweep(
            cohort,
            &layout.spans(point.theta),
            |k, _| InPiece { jumps, piece: &layout.pieces()[k] },
            control,
        )?;
    } else {
        model.walk(point, jumps, control)?;
    }
    Ok((baseline, moments))
}

/// At each jump, the log of the total risk of those `members` who are at risk, and their mean
/// features.
pub fn risk_among(
    model: &dyn Model,
    point: &Point,
    members: &[bool],
    control: &Control,
) -> Result<(Vec<f64>, Vec<f64>)> {
    ensure(members.len() == model.cohort().rows(), "Each row is a member or not.")?;
    let places = &places(model.cohort());
    let (mut logs, mut means) =
        (memory::zeros(places.len()), memory::zeros(places.len() * point.theta.len()));
    model.walk(
        point,
        &Among {
            members,
            places,
            logs: memory::shared(&mut logs),
            means: memory::shared(&mut means),
        },
        control,
    )?;
    Ok((logs, means))
}

struct Jumps<'a> {
    cohort: &'a Cohort,
    places: &'a [usize],
    dimension: usize,
    log_jumps: &'a [AtomicU64],
    variances: &'a [AtomicU64],
    means: &'a [AtomicU64],
}

impl<'a> Jumps<'a> {
    /// If the jump is to be linearized, returns where its means go, and what the first moments of
    /// the risk set and of its events count in those.
    fn record(
        &self,
        group: usize,
        offset: f64,
        ties: &TieSums,
    ) -> Option<(&'a [AtomicU64], [f64; 2])> {
        let place = self.places[group];
        store(&self.log_jumps[place], ties.a.ln() - offset);
        store(self.variances.get(place)?, ties.aa / ties.a / ties.a);
        Some((&self.means[place * self.dimension..], [ties.aa / ties.a, ties.uaa / ties.a]))
    }
}

impl gradual::Visitor for Jumps<'_> {
    fn visit(&self, step: &gradual::Step, _: &mut [f64]) -> f64 {
        let ties = step.ties(self.cohort);
        if let Some((means, [whole, tied])) = self.record(step.group, step.offset, &ties) {
            (0..self.dimension).for_each(|i| store(&means[i], step.first(i, whole, tied)));
        }
        ties.a
    }
}

struct InPiece<'a> {
    jumps: &'a Jumps<'a>,
    piece: &'a Piece,
}

impl Visitor for InPiece<'_> {
    fn visit(&mut self, step: &Step) {
        if let Some((means, [whole, tied])) =
            self.jumps.record(step.index, step.offset, &step.stages())
        {
            for link in &self.piece.links {
                store(&means[link.parameter], link.weight * step.first(link.column, whole, tied));
            }
        }
    }
}

struct Among<'a> {
    members: &'a [bool],
    places: &'a [usize],
    logs: &'a [AtomicU64],
    means: &'a [AtomicU64],
}

impl gradual::Visitor for Among<'_> {
    fn members(&self) -> Option<&[bool]> {
        Some(self.members)
    }

    fn visit(&self, step: &gradual::Step, _: &mut [f64]) -> f64 {
        let place = self.places[step.group];
        store(&self.logs[place], step.total.ln() + step.offset);
        for (mean, first) in self.means[place * step.firsts.len()..]
            .iter()
            .zip(step.firsts)
            .filter(|_| step.total > 0.0)
        {
            store(mean, first / step.total);
        }
        0.0
    }
}
