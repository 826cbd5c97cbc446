//! The anchors of one scan: each projects to some of the wanted candidates, the *nodes*, and the
//! rest are interpolated between those.

use std::iter::successors;
use std::sync::Arc;

use super::{Expansion, Projected};
use crate::gradual::Sweeps;
use crate::layout::{CutId, Layout};
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::scan::estimate::Estimate;
use crate::scan::fits::CandidateFit;
use crate::scan::table::Table;
use crate::scan::wanted::Wanted;
use crate::scan::{NEGLIGIBLE, Setup, Stepper};

/// With the cube root of the rows as their number, the nodes cost about as much as the sweep.
const FEWEST_NODES: usize = 16;
const MOST_NODES: usize = 96;
/// Towards the focus or an end of the candidates, each node is this many times nearer than the
/// last. A gap in the wanted ones that is so many times the nodes' spacing gets a node on each
/// side.
const GRADING: usize = 4;
/// Between two nodes, the profile of steps is a Brownian bridge, which all but never strays further
/// than so many of its standard deviations.
const DEVIATIONS: f64 = 4.0;
/// That of lines is its integral. It is allowed this many times the largest curvature among the
/// nearest so many nodes on each side.
const CURVATURE_MARGIN: f64 = 4.0;
const NEAREST: usize = 3;

pub struct ProjectionStepper {
    model: Arc<dyn Sweeps>,
    layout: Layout,
    cut: CutId,
}

struct Node {
    cut: usize,
    estimate: Estimate,
    fit: Projected,
}

impl ProjectionStepper {
    pub fn new(model: Arc<dyn Sweeps>, setup: &Setup) -> Self {
        Self { model, layout: setup.layout.clone(), cut: setup.cut }
    }

    fn nodes(&self, table: &Table, wanted: &Wanted) -> Vec<usize> {
        let columns = self.layout.blocks()[self.cut.block].columns.len();
        let most =
            ((self.model.cohort().rows() as f64).cbrt() as usize).clamp(FEWEST_NODES, MOST_NODES);
        let (most, mut nodes) =
            ((most / columns.isqrt()).max(FEWEST_NODES / 2), vec![wanted.focus]);
        let widened = Some(wanted.all()).filter(|all| all.len() > wanted.open.len());
        for cuts in [wanted.open].into_iter().chain(widened) {
            let (last, stride) = (cuts.len() - 1, cuts.len().div_ceil(most));
            let mut chosen: Vec<usize> = (0..last).step_by(stride).chain([last]).collect();
            let near = || {
                successors(Some(stride / GRADING), |near| Some(near / GRADING))
                    .take_while(|&near| near > 0)
            };
            chosen.extend(near().filter(|_| cuts[0] as usize == table.cuts.start));
            chosen.extend(
                near()
                    .filter(|_| cuts[last] as usize + 1 == table.cuts.end)
                    .map(|near| last - near),
            );
            let gaps = (0..last).filter(|&k| (cuts[k + 1] - cuts[k]) as usize > GRADING * stride);
            chosen.extend(gaps.take(FEWEST_NODES).flat_map(|k| [k, k + 1]));
            let focus = cuts.partition_point(|&cut| (cut as usize) < wanted.focus);
            chosen.extend(
                near().flat_map(|near| [focus.saturating_sub(near), last.min(focus + near)]),
            );
            nodes.extend(chosen.into_iter().map(|k| cuts[k] as usize));
        }
        nodes.sort_unstable();
        nodes.dedup();
        nodes
    }

    fn interpolate(
        &self,
        table: &mut Table,
        expansion: &Expansion,
        nodes: &[Node],
        wanted: &[u32],
        control: &Control,
    ) -> Result<()> {
        let block = &self.layout.blocks()[self.cut.block];
        let (jumps, times) = (block.basis.table(0).is_some(), self.model.clock(block).times);
        let place = |cut: usize| if jumps { cut as f64 } else { times[cut - 1] };
        let slope = |pair: &[Node]| {
            (pair[1].estimate.value - pair[0].estimate.value)
                / (place(pair[1].cut) - place(pair[0].cut))
        };
        // Over a shorter span noise shows more curvature, by the root of the ratio.
        let curvature = |three: &[Node], width: f64| {
            let span = place(three[2].cut) - place(three[0].cut);
            (slope(&three[1..]) - slope(&three[..2])).abs() / span.max((span * width).sqrt())
        };
        let second = |three: &[Node]| {
            (slope(&three[1..]) - slope(&three[..2])) / (place(three[2].cut) - place(three[0].cut))
        };
        let stretches: Vec<_> = (1..nodes.len())
            .map(|k| {
                let (early, late) = (&nodes[k - 1], &nodes[k]);
                let near = &nodes[k.saturating_sub(NEAREST + 1)..nodes.len().min(k + NEAREST + 1)];
                let (distance, width) =
                    (expansion.distance(&early.fit, &late.fit), place(late.cut) - place(early.cut));
                // At a share u of the way the allowance is the first × u(1 − u), and the second ×
                // its root.
                let allowance = match jumps || near.len() < 3 {
                    true => [2.0 * distance * distance, DEVIATIONS * distance],
                    false => [
                        CURVATURE_MARGIN
                            * near
                                .windows(3)
                                .map(|three| curvature(three, width))
                                .fold(0.0, f64::max)
                            * width
                            * width,
                        0.0,
                    ],
                };
                // Lines have all but a parabola, whose vertex is the best next focus.
                let bends = [k - 1, k].map(|at| nodes.get(at.wrapping_sub(1)..at + 2).map(second));
                let bulge = match bends {
                    [Some(a), Some(b)] if !jumps && a * b > 0.0 => {
                        -a.signum() * a.abs().min(b.abs()) * width * width
                    }
                    _ => 0.0,
                };
                (early, late, width, distance, bulge, allowance)
            })
            .collect();
        let parts = control.map(table.parts().collect(), |mut part| {
            let (first, mut k) =
                (wanted.partition_point(|&cut| (cut as usize) < part.cuts.start), 0);
            let end = part.cuts.end;
            for cut in wanted[first..].iter().map(|&cut| cut as usize).take_while(|&cut| cut < end)
            {
                k += stretches[k..].partition_point(|stretch| stretch.1.cut <= cut);
                let Some(&(early, late, width, distance, bulge, [curved, rough])) =
                    stretches.get(k)
                else {
                    break;
                };
                if cut > early.cut {
                    let (a, b, share) =
                        (early.estimate, late.estimate, (place(cut) - place(early.cut)) / width);
                    let inside = share * (1.0 - share);
                    let error =
                        f64::from(a.error.max(b.error)) + curved * inside + rough * inside.sqrt();
                    // Fits that lie a standard error apart stand for those between to about a
                    // quarter.
                    let fit_error = f64::from(a.fit_error.max(b.fit_error)).max(distance / 4.0);
                    let value = a.value + share * (b.value - a.value) + bulge * inside;
                    part.record(
                        cut,
                        Estimate::new(value, error.max(f32::MIN_POSITIVE.into()), fit_error),
                        || [0.0; 3],
                    );
                }
            }
            Ok(())
        });
        parts.map(drop)
    }
}

impl Stepper for ProjectionStepper {
    fn step(
        &mut self,
        table: &mut Table,
        theta: &[f64],
        wanted: &Wanted,
        control: &Control,
    ) -> Result<()> {
        let (layout, places) =
            (self.layout.with_cut(self.cut, wanted.focus)?, self.nodes(table, wanted));
        let expansion =
            Expansion::new(&*self.model, (&layout, theta), self.cut.block, &places, control)?;
        let (mut cuts, mut nodes) = (layout.blocks()[self.cut.block].cuts.clone(), Vec::new());
        for cut in places {
            control.check()?;
            cuts[self.cut.index] = cut;
            let mut fit = expansion.project(&cuts);
            let Projected { log_likelihood, error, stretch, .. } = fit;
            let resolution = self.model.resolution(log_likelihood);
            let settled = cut == wanted.focus
                && log_likelihood - expansion.system.log_likelihood < NEGLIGIBLE * resolution;
            let estimate = match settled || error < resolution / 4.0 {
                true => Estimate::new(log_likelihood, 0.0, if settled { 0.0 } else { stretch }),
                false => Estimate::new(log_likelihood, error, stretch),
            };
            let (theta, covariance) = (fit.theta.clone(), expansion.covariance(&mut fit));
            let variance: Vec<f64> = (0..theta.len()).map(|i| covariance(i, i)).collect();
            drop(covariance);
            if theta.iter().all(|value| value.is_finite()) {
                table.record(
                    cut,
                    estimate,
                    CandidateFit { theta: &theta, variance: &variance, stretch },
                );
            }
            nodes.push(Node { cut, estimate, fit });
        }
        self.interpolate(table, &expansion, &nodes, wanted.all(), control)
    }
}
