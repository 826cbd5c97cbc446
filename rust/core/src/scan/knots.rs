//! Knots: the candidates at which an anchor solves for every parameter.

use super::fits::CandidateFit;
use crate::linear::dot;
use crate::sums::Sums;

/// The result of the step at a knot.
#[derive(Clone, Default)]
pub struct Knot {
    pub cut: usize,
    pub theta: Vec<f64>,
    pub variance: Vec<f64>,
    pub stretch: f64,
    pub value: f64,
    pub gain: f64,
    /// The stretch that comes from all parameters but the two neighbouring βs.
    pub other_stretch: f64,
    /// For the parameters of other columns, their information up to the cut.
    pub passed_information: Vec<f64>,
    /// The step, and the inverse information, of the two neighbouring βs.
    pub step: Vec<f64>,
    pub inverse: Vec<f64>,
}

impl Knot {
    pub fn fit(&self) -> CandidateFit<'_> {
        let Self { theta, variance, stretch, other_stretch, .. } = self;
        CandidateFit { theta, variance, stretch: *stretch, other_stretch: *other_stretch }
    }

    /// Corrects the β on one `side` for the change of curvature along its step δ: the information
    /// I changes by the share c = δ I′/I, so β moves by −δc/2 and its variance is divided by 1 + c.
    ///
    /// I′ is known only for the column as it is, not once others are adjusted for, so c is also
    /// multiplied by 1/(I × variance), the share that adjusting leaves. No bound relies on this.
    pub fn allow_for_skew<'a>(
        &mut self,
        parameter: Option<usize>,
        side: usize,
        sums: impl Iterator<Item = Sums<'a>>,
    ) {
        let Some(parameter) = parameter else { return };
        let (information, slope) =
            sums.fold((0.0, 0.0), |(a, b), sums| (a + sums.information(0, 0), b + sums.skew()));
        let step = self.step[side];
        let own_share = (information * self.variance[parameter]).recip();
        let change = own_share * step * slope / information;
        if change.abs() < 0.5 {
            self.theta[parameter] -= step * change / 2.0;
            self.variance[parameter] /= 1.0 + change;
        }
    }

    /// The step of a candidate that differs from this knot by `change` alone: adds `share` of it
    /// to `step`, and returns the value reached and the gain.
    #[inline(always)]
    pub fn borrow_for(&self, change: &[f64], share: f64, step: &mut [f64]) -> (f64, f64) {
        let (score, mut more) = (&change[1..], 0.0);
        let (n, inverse) = (score.len(), &self.inverse[..score.len().pow(2)]);
        for i in 0..n {
            let further = dot(&inverse[i * n..][..n], score);
            more += score[i] * (self.step[i] + further / 2.0);
            step[i] += share * (self.step[i] + further);
        }
        (self.value + change[0] + more, self.gain + more)
    }
}

/// The knots that an anchor can afford among so many `candidates`: fewer as the model grows.
///
/// Each costs a factorization, and 2·10⁸ operations are about one sweep of a million rows. More than
/// 512 no longer tighten the bounds.
pub fn affordable(candidates: usize, dimension: usize) -> usize {
    let useful = if candidates <= 128 { 128 } else { (candidates / 16).clamp(64, 512) };
    (200_000_000 / dimension.pow(3)).clamp(8, useful)
}

/// All of `open` if they are few; else its ends, an even spread, those nearest to `focus`, and
/// the `bends` among them.
pub fn choose(
    open: &[u32],
    focus: usize,
    most: usize,
    bends: impl Iterator<Item = usize>,
) -> Vec<usize> {
    if open.len() <= most {
        return open.iter().map(|&cut| cut as usize).collect();
    }
    let (at, radius, even) =
        (open.partition_point(|&cut| (cut as usize) < focus), most / 8, most * 3 / 4);
    let near = at.saturating_sub(radius)..open.len().min(at + radius);
    let spread = (0..=even).map(|k| k * (open.len() - 1) / even);
    let mut knots: Vec<usize> = near.chain(spread).map(|at| open[at] as usize).collect();
    let within = open[0] as usize..open[open.len() - 1] as usize;
    knots.extend(bends.filter(|bend| within.contains(bend)));
    knots.sort_unstable();
    knots.dedup();
    knots
}
