//! The rule for tied events (Efron, 1977, JASA 72, 557–565).
//!
//! Each of d tied events is one *stage*, and stage k lacks the share u = k/d of the events' own
//! risk. Under Breslow's rule, and without ties, there is one stage, which lacks nothing.

use crate::kernels::elementary::ln;
use crate::kernels::lanes::Shape;

/// The series is used below this f, where its terms fall under rounding error within `TERMS`.
const SMALL_SHARE: f64 = 0.125;
const TERMS: usize = 20;

/// The u of one of so many `stages`.
#[inline(always)]
pub fn lacking(stage: usize, stages: usize) -> f64 {
    stage as f64 / stages as f64
}

/// Sums over the stages, each with the events' mean weight. With a = 1 / (the stage's total risk),
/// field `uaa` holds Σua², and so on.
#[derive(Default)]
pub struct TieSums {
    pub log_total: f64,
    pub a: f64,
    pub ua: f64,
    pub aa: f64,
    pub uaa: f64,
    pub uuaa: f64,
}

impl TieSums {
    /// For events of this total `weight`, which hold `tied` of a risk set's `total` risk.
    #[inline(always)]
    pub fn new(weight: f64, stages: usize, total: f64, tied: f64) -> Self {
        let (mut sums, each) = (Self::default(), weight / stages as f64);
        for u in (0..stages).map(|stage| lacking(stage, stages)) {
            let a = (total - u * tied).recip();
            sums.log_total -= each * a.ln();
            sums.a += each * a;
            sums.ua += each * u * a;
            sums.aa += each * a * a;
            sums.uaa += each * u * a * a;
            sums.uuaa += each * u * u * a * a;
        }
        sums
    }

    /// Without ties, or under Breslow's rule.
    #[inline(always)]
    pub fn single<S: Shape>(weight: f64, total: f64) -> Self {
        let (inverse, log_total) = (total.recip(), weight * ln::<S>(total));
        Self { log_total, a: weight * inverse, aa: weight * inverse * inverse, ..Self::default() }
    }

    /// With S and T the first moments of the risk set and of its events, the stages' squared means
    /// sum to `aa` × (S − the first × T)² + the second × T².
    #[inline(always)]
    pub fn squares(&self) -> (f64, f64) {
        let share = self.uaa / self.aa;
        (share, self.uuaa - share * self.uaa)
    }
}

/// The events of one stratum at one time, for many risk sets that share them.
///
/// A day of a large cohort has thousands of stages, and a scan needs them at every candidate. But
/// the events then hold a small share f of the risk, and each sum over stages is a short power
/// series in f whose coefficients, the sums of uᵐ, serve all candidates.
pub struct Ties {
    /// Their total weight.
    weight: f64,
    /// One, unless Efron's rule applies to several.
    stages: usize,
    /// The mean of uᵐ over the stages, for each m.
    powers: [f64; TERMS + 2],
}

impl Ties {
    pub fn new() -> Self {
        Self { weight: 0.0, stages: 1, powers: [0.0; TERMS + 2] }
    }

    #[inline(always)]
    pub fn set(&mut self, weight: f64, stages: usize) {
        (self.weight, self.stages) = (weight, stages);
        if stages > 1 {
            self.powers.fill(0.0);
            let share = (stages as f64).recip();
            for u in (0..stages).map(|stage| lacking(stage, stages)) {
                let mut power = share;
                for mean in &mut self.powers {
                    *mean += power;
                    power *= u;
                }
            }
        }
    }

    #[inline(always)]
    pub fn several(&self) -> bool {
        self.stages > 1
    }

    /// For a risk set of this `total` risk, of which the events hold `tied`.
    #[inline(always)]
    pub fn sums<S: Shape>(&self, total: f64, tied: f64) -> TieSums {
        if !self.several() {
            return TieSums::single::<S>(self.weight, total);
        }
        let inverse = total.recip();
        let a = self.weight * inverse;
        let share = tied * inverse;
        let means = if share < SMALL_SHARE {
            self.series(share)
        } else {
            TieSums::new(1.0, self.stages, 1.0, share)
        };
        TieSums {
            log_total: self.weight * (ln::<S>(total) + means.log_total),
            a: a * means.a,
            ua: a * means.ua,
            aa: a * inverse * means.aa,
            uaa: a * inverse * means.uaa,
            uuaa: a * inverse * means.uuaa,
        }
    }

    /// The means over stages, for a total risk of 1.
    #[inline(always)]
    fn series(&self, share: f64) -> TieSums {
        let (mut means, mut power) = (TieSums::default(), 1.0);
        for (m, powers) in self.powers.windows(3).enumerate() {
            let count = (m + 1) as f64;
            means.log_total -= power * share * powers[1] / count;
            means.a += power * powers[0];
            means.ua += power * powers[1];
            means.aa += count * power * powers[0];
            means.uaa += count * power * powers[1];
            means.uuaa += count * power * powers[2];
            power *= share;
            if power < f64::EPSILON / 4.0 {
                break;
            }
        }
        means
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_agrees_with_the_stages() {
        let fields = |s: TieSums| [s.log_total, s.a, s.ua, s.aa, s.uaa, s.uuaa];
        let mut ties = Ties::new();
        for stages in [2, 3, 17, 500] {
            ties.set(1.0, stages);
            for share in [1e-9, 1e-3, 0.05, SMALL_SHARE] {
                let (fast, slow) =
                    (fields(ties.series(share)), fields(TieSums::new(1.0, stages, 1.0, share)));
                assert!(fast.iter().zip(slow).all(|(a, b)| (a - b).abs() < 1e-14));
            }
        }
    }
}
