//! One panel of event times: its nodes, the rows' risks there, and their sums.

use std::array::from_fn;
use std::ops::Range;

use super::Sweep;
use crate::cohort::Cohort;
use crate::cohort::order::Stratum;
use crate::gradual::TOLERANCE;
use crate::gradual::chebyshev::{Chebyshev, polynomials};
use crate::kernels::elementary::exp;
use crate::kernels::lanes::{Lane, Plain, Shape};

/// The size of the Bernstein ellipse in [`Panel::is_smooth`]. Any gives a true bound, and this one
/// is near the best for lines and for cubics alike.
const ELLIPSE: f64 = 12.0;
/// The offset of a node that has no rows yet.
const EMPTY: f64 = -1e300;
/// A risk may exceed its offset by a factor of exp(this) before the sums are scaled again.
const HEADROOM: f64 = 20.0;

/// A row's linear predictor over a panel, as the coefficients of Chebyshev's first four
/// polynomials.
pub type Series = [f64; 4];

/// The series of the coefficients: each column's first term, and the others of those that have any.
pub struct Coefficients {
    means: Vec<f64>,
    curves: Vec<(usize, [f64; 3])>,
}

impl Coefficients {
    #[inline(always)]
    pub fn series(&self, cohort: &Cohort, row: usize) -> Series {
        let mut series = [cohort.predictor(row, &self.means), 0.0, 0.0, 0.0];
        for (column, terms) in &self.curves {
            let value = cohort.value(row, *column);
            for d in 0..3 {
                series[d + 1] += value * terms[d];
            }
        }
        series
    }

    #[inline(always)]
    pub fn predictor(&self, cohort: &Cohort, row: usize, place: f64) -> f64 {
        let (series, [first, second, third]) = (self.series(cohort, row), polynomials(place));
        series[0] + series[1] * first + series[2] * second + series[3] * third
    }
}

pub struct Panel<const K: usize> {
    pub groups: Range<usize>,
    /// Whether the nodes are the times of its groups.
    pub exact: bool,
    /// A time's place is (it or its `root` − `centre`) × `rate`, within ±1.
    root: bool,
    centre: f64,
    rate: f64,
    pub rule: Chebyshev<K>,
    pub places: [f64; K],
    polynomials: [[f64; K]; 3],
    pub coefficients: Coefficients,
    /// By how much each term of a series can raise the error of interpolation, and how much they
    /// may.
    growths: [f64; 3],
    allowed: f64,
}

impl<const K: usize> Panel<K> {
    pub fn new(sweep: &Sweep, groups: Range<usize>) -> Self {
        let (at, cohort) = (&sweep.point.at, sweep.cohort);
        let root = at.functions.iter().any(|functions| functions.root);
        let (first, last) = (cohort.time_of(groups.end - 1), cohort.time_of(groups.start));
        let [low, high] = [first, last].map(|time| if root { time.sqrt() } else { time });
        let (centre, half) = ((low + high) / 2.0, (high - low) / 2.0);
        // Every coefficient is a cubic in the place, so four values give its series.
        let nodes = Chebyshev::<4>::new().nodes;
        let values = nodes.map(|place| {
            let time = (centre + place * half).powi(1 + i32::from(root));
            at.coefficients(sweep.point.theta, time.clamp(first, last))
        });
        let (mut means, mut curves) = (values[0].clone(), Vec::new());
        for j in
            (0..means.len()).filter(|&j| K > 1 && values.iter().any(|own| own[j] != values[0][j]))
        {
            means[j] = values.iter().map(|own| own[j] / 4.0).sum();
            let term = |d: usize| {
                (0..4).map(|k| (values[k][j] - means[j]) * polynomials(nodes[k])[d] / 2.0).sum()
            };
            curves.push((j, from_fn(term)));
        }
        let rule = Chebyshev::new();
        let mut panel = Self {
            exact: groups.len() <= K,
            rate: if half > 0.0 { half.recip() } else { 0.0 },
            places: rule.nodes,
            rule,
            polynomials: [[0.0; K]; 3],
            growths: from_fn(|d| {
                1.0 + (ELLIPSE.powi(d as i32 + 1) + ELLIPSE.powi(-1 - d as i32)) / 2.0
            }),
            allowed: (TOLERANCE * (ELLIPSE - 1.0) * ELLIPSE.powi(K as i32 - 1) / 4.0).ln().max(0.0),
            groups,
            root,
            centre,
            coefficients: Coefficients { means, curves },
        };
        if panel.exact {
            let group = |k: usize| (panel.groups.start + k).min(panel.groups.end - 1);
            panel.places = from_fn(|k| panel.place(cohort.time_of(group(k))));
        }
        panel.polynomials = from_fn(|d| panel.places.map(|place| polynomials(place)[d]));
        panel
    }

    #[inline(always)]
    pub fn place(&self, time: f64) -> f64 {
        (if self.root { time.sqrt() } else { time } - self.centre) * self.rate
    }

    /// Halves of its event times; or of its length, if it is `too_long`.
    pub fn halves(&self, sweep: &Sweep, too_long: bool) -> [Range<usize>; 2] {
        let (cohort, Range { start, end }) = (sweep.cohort, self.groups.clone());
        let late = |time: u32| self.place(cohort.times[time as usize]) > 0.0;
        let by_length =
            start + cohort.order.groups[start..end].partition_point(|group| late(group.time));
        let middle = if too_long { by_length.clamp(start + 1, end - 1) } else { (start + end) / 2 };
        [start..middle, middle..end]
    }

    /// Whether the nodes give this row's risk to the tolerance. On an ellipse of size ρ where the
    /// risk is at most M, the error is at most 4Mρ¹⁻ⁿ / (ρ − 1) (Trefethen, 2013, theorem 8.2).
    #[inline(always)]
    pub fn is_smooth(&self, series: &Series) -> bool {
        (0..3).map(|d| series[d + 1].abs() * self.growths[d]).sum::<f64>() <= self.allowed
    }

    /// A row's linear predictor at each node. In an exact panel it is −∞ where the row is not at
    /// risk.
    #[inline(always)]
    pub fn predictors<S: Shape>(
        &self,
        cohort: &Cohort,
        stratum: &Stratum,
        row: usize,
        series: &Series,
    ) -> [f64; K] {
        let mut predictors = [series[0]; K];
        for d in 0..3 {
            for (predictor, &value) in predictors.iter_mut().zip(&self.polynomials[d]) {
                *predictor = S::fma(series[d + 1], value, *predictor);
            }
        }
        if self.exact {
            let (groups, first) = (&cohort.order.groups[self.groups.clone()], self.groups.start);
            let joins = groups.partition_point(|group| group.end as usize <= row);
            predictors[..joins].fill(f64::NEG_INFINITY);
            predictors[(cohort.order.gone_at(stratum, row) - first).min(groups.len())..]
                .fill(f64::NEG_INFINITY);
        }
        predictors
    }
}

/// A row's weighted risks, from its `predictors`.
#[inline(always)]
pub fn risks<S: Shape, const K: usize>(
    predictors: &[f64; K],
    offsets: &[f64; K],
    weight: f64,
) -> [f64; K] {
    let mut risks = [0.0; K];
    for k in 0..K {
        // Far below the offset a risk counts for nothing, and its products would be slow
        // subnormals.
        let exponent = predictors[k] - offsets[k];
        risks[k] = exp::<S>(exponent) * if exponent > -500.0 { weight } else { 0.0 };
    }
    risks
}

/// For each lane and node, Σ risk × vector over some rows, divided by exp(its offset). The offsets
/// differ only in an exact panel.
#[derive(Clone)]
pub struct NodeSums<const K: usize> {
    pub lanes: Vec<[Lane; K]>,
    pub offsets: [f64; K],
}

impl<const K: usize> NodeSums<K> {
    pub fn new(lanes: usize) -> Self {
        Self { lanes: vec![[Lane::default(); K]; lanes], offsets: [EMPTY; K] }
    }

    /// Those of the `outer` panel, at the nodes of `panel`.
    pub fn inherited(sweep: &Sweep, panel: &Panel<K>, outer: Option<(&Panel<K>, &Self)>) -> Self {
        let Some((outer, known)) = outer else { return Self::new(sweep.lanes()) };
        let shares = shares(panel, outer);
        let lanes =
            known.lanes.iter().map(|own| from_fn(|k| interpolated::<Plain, K>(&shares[k], own)));
        Self { lanes: lanes.collect(), offsets: known.offsets }
    }

    /// The `weights` at the nodes of `panel`, whose sums these are, as weights at those of `outer`.
    pub fn weights_for(
        &self,
        panel: &Panel<K>,
        outer: (&Panel<K>, &Self),
        weights: &[[f64; K]],
    ) -> Vec<[f64; K]> {
        let shares = shares(panel, outer.0);
        let scales: [f64; K] = from_fn(|k| (outer.1.offsets[k] - self.offsets[k]).exp());
        let moved =
            |own: &[f64; K]| from_fn(|j| (0..K).map(|k| shares[k][j] * scales[k] * own[k]).sum());
        weights.iter().map(moved).collect()
    }

    /// Makes room for linear predictors up to these.
    pub fn raise(&mut self, highest: &[f64; K]) {
        for (k, (offset, &high)) in self.offsets.iter_mut().zip(highest).enumerate() {
            if high > *offset + HEADROOM {
                let scale = (std::mem::replace(offset, high) - high).exp();
                self.lanes.iter_mut().for_each(|nodes| nodes[k] = nodes[k].scaled(scale));
            }
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.raise(&other.offsets);
        for k in 0..K {
            let scale = (other.offsets[k] - self.offsets[k]).exp();
            self.lanes
                .iter_mut()
                .zip(&other.lanes)
                .for_each(|(sums, own)| sums[k].add(own[k].scaled(scale)));
        }
    }
}

/// One lane's value between the `nodes`, which have these `shares` in it.
#[inline(always)]
pub fn interpolated<S: Shape, const K: usize>(shares: &[f64; K], nodes: &[Lane; K]) -> Lane {
    let mut halves = [Lane::default(); 2];
    for k in 0..K {
        halves[k % 2] = S::axpy(shares[k], nodes[k], halves[k % 2]);
    }
    halves[0].add(halves[1]);
    halves[0]
}

/// For each node of `panel`, the share that each node of the `outer` one has in its values.
fn shares<const K: usize>(panel: &Panel<K>, outer: &Panel<K>) -> [[f64; K]; K] {
    let half = if panel.rate > 0.0 { panel.rate.recip() } else { 0.0 };
    panel
        .places
        .map(|place| outer.rule.weights((panel.centre - outer.centre + place * half) * outer.rate))
}
