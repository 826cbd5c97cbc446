//! The value of any period on the second clock.
//!
//! With the baseline hazard and the constant terms held, a period's likelihood is Poisson's, in its
//! observed and expected events (Holford, 1980, Biometrics 36, 299–305). One sweep gives the
//! expected events between the points of the grid, and they are interpolated in time from there.

use super::SecondClock;
use super::walk::{Step, Sweep, Visitor};
use crate::grid::{Segments, Setup, Valuer};
use crate::kernels::lanes::{Lane, Shape};
use crate::runtime::control::Control;
use crate::runtime::error::Result;

/// A period without expected events has an infinite β. This one stands for it, and is as far as a
/// β can be from 0 and leave the sums precise.
const LARGEST_BETA: f64 = 8.0;

pub struct PoissonSegments<'a> {
    /// Before each cut: the events' weight, and what would be expected if exposure had no effect.
    observed: &'a [f64],
    expected: Vec<f64>,
}

impl<'a> PoissonSegments<'a> {
    pub fn new(
        clock: &'a SecondClock,
        setup: &Setup,
        theta: &[f64],
        control: &Control,
    ) -> Result<Self> {
        let (data, points, spans) = (&*clock.data, &setup.points, setup.layout.spans(theta));
        clock.limits_of(&setup.layout)?;
        let risks = &data.risks(&spans[0].coefficients, control)?;
        let starts = &points[..points.len() - 1];
        let limits = &starts.iter().map(|&cut| clock.limits[cut]).collect::<Vec<f64>>();
        let beta =
            |&cut: &usize| spans[spans.partition_point(|s| s.times.end <= cut)].coefficients[0];
        let betas = [0.0].into_iter().chain(starts.iter().map(beta));
        let ratios =
            &betas.map(|beta| beta.clamp(-LARGEST_BETA, LARGEST_BETA).exp()).collect::<Vec<f64>>();
        let parts = control.map(data.tasks.clone(), |strata| {
            let mut part = Expected { ratios, by_band: vec![0.0; ratios.len()] };
            Sweep { data, risks, limits, strata, control }.run(&mut part)?;
            Ok(part.by_band)
        })?;
        let mut expected = vec![0.0];
        for (band, ends) in (1..).zip(points.windows(2)) {
            // Risks that overflow leave no number, and then any guess will do.
            let own = parts.iter().map(|part| part[band]).sum::<f64>().max(0.0);
            let passed = |cut: usize| clock.limits[cut] - clock.limits[ends[0]];
            let before = expected[ends[0]];
            expected.extend(
                (ends[0] + 1..=ends[1])
                    .map(|cut| before + own * (passed(cut) / passed(ends[1])).min(1.0)),
            );
        }
        Ok(Self { observed: &clock.weights_before, expected })
    }
}

impl Segments for PoissonSegments<'_> {
    fn valuer(&self) -> Valuer<'_> {
        Box::new(|times, has_effect, beta| {
            let [observed, expected] =
                [self.observed, &self.expected].map(|sums| sums[times.end] - sums[times.start]);
            let ratio = if has_effect { observed / expected } else { 1.0 };
            beta[0] = ratio.ln().clamp(-LARGEST_BETA, LARGEST_BETA);
            observed * beta[0] - expected * beta[0].exp()
        })
    }
}

/// The visitor that sums, for each band, the baseline hazard × its risk without its ratio.
struct Expected<'a> {
    ratios: &'a [f64],
    by_band: Vec<f64>,
}

impl Visitor for Expected<'_> {
    #[inline(always)]
    fn visit<S: Shape>(&mut self, shape: S, step: &Step) {
        let total = |vectors| {
            risks(shape, vectors).zip(self.ratios).map(|(risk, ratio)| risk * ratio).sum()
        };
        let tied = if step.ties.several() { total(step.tied) } else { 0.0 };
        let hazard = step.ties.sums::<S>(total(step.at_risk), tied);
        let bands =
            self.by_band.iter_mut().zip(risks(shape, step.at_risk).zip(risks(shape, step.tied)));
        bands.for_each(|(sum, (at_risk, tied))| *sum += hazard.a * at_risk - hazard.ua * tied);
    }
}

/// The risk of each band.
#[inline(always)]
fn risks<S: Shape>(shape: S, vectors: &[Lane]) -> impl Iterator<Item = f64> {
    vectors.chunks_exact(shape.lanes()).map(|vector| vector[0].0[0])
}
