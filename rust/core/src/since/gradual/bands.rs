//! Bands of time since exposure, in each of which every function is one polynomial.

use std::array::from_fn;

use super::tree::NODES;
use crate::basis::{Functions, Segment, cubic};
use crate::gradual::chebyshev::Chebyshev;
use crate::gradual::{Point, TOLERANCE};

/// A stretch of time is halved at most so often. The root of time is never smooth at 0, and below
/// this share of a segment bunches are taken one by one.
const MOST_HALVINGS: usize = 20;

/// One segment of the finer layout, for one curve.
pub struct Band<'a> {
    /// The exposure's column.
    pub curve: usize,
    /// It holds the times since exposure that exceed the last band's and are at most this.
    pub upper: f64,
    pub functions: &'a Functions,
    pub segment: &'a Segment,
    /// The parameter of each of the segment's functions.
    pub parameters: Vec<usize>,
    /// The log hazard ratio, as a cubic in the argument of the coarser layout's segment.
    pub coarse: &'a Segment,
    pub terms: [f64; 4],
    /// Stretches by their upper ends, each with the longest run that nodes can stand for from
    /// there.
    longest: Vec<(f64, f64)>,
}

impl<'a> Band<'a> {
    /// Those of one `curve`, whose times since exposure are at most `reach`.
    pub fn all(point: &'a Point, curve: usize, reach: f64, with_nodes: bool) -> Vec<Self> {
        let block = point.at.layout.block_of(curve);
        let (coarser, functions) = (&point.at.functions[block], &point.along.functions[block]);
        let (rule, mut bands) = (Chebyshev::new(), Vec::<Self>::new());
        for (k, segment) in functions.segments.iter().enumerate() {
            let upper = functions.breaks.get(k).copied().unwrap_or(f64::INFINITY);
            let coarse = &coarser.segments[coarser.segment(upper)];
            let share = |d: usize, (function, own): &(usize, [f64; 4])| {
                own[d] * point.theta[point.at.layout.parameter(block, *function, curve)]
            };
            let terms = from_fn(|d| coarse.cubics.iter().map(|own| share(d, own)).sum());
            let parameters = segment
                .cubics
                .iter()
                .map(|own| point.along.layout.parameter(block, own.0, curve))
                .collect();
            let mut band = Self {
                curve,
                upper,
                functions,
                segment,
                parameters,
                coarse,
                terms,
                longest: Vec::new(),
            };
            if with_nodes && functions.degree > 0 {
                let lower = bands.last().map_or(0.0, |last| last.upper);
                band.divide(&rule, [lower, upper.min(reach).max(lower)], 0);
                for k in 1..band.longest.len() {
                    band.longest[k - 1].1 = band.longest[k - 1].1.min(band.longest[k].1);
                }
            }
            bands.push(band);
        }
        bands
    }

    #[inline(always)]
    pub fn log_ratio(&self, since: f64) -> f64 {
        cubic(&self.terms, self.functions.local(self.coarse, since))
    }

    /// The longest run of times from `since` upwards for which nodes can stand.
    #[inline(always)]
    pub fn longest(&self, since: f64) -> f64 {
        let at = self.longest.partition_point(|stretch| stretch.0 < since);
        self.longest.get(at).or(self.longest.last()).map_or(f64::INFINITY, |stretch| stretch.1)
    }

    fn divide(&mut self, rule: &Chebyshev<NODES>, [low, high]: [f64; 2], halvings: usize) {
        let (centre, half) = ((low + high) / 2.0, (high - low) / 2.0);
        let level = self.log_ratio(centre);
        // The hazard ratio, and its product with the highest power that a function has.
        let values = |place: f64| {
            let since = centre + place * half;
            let (ratio, x) =
                ((self.log_ratio(since) - level).exp(), self.functions.local(self.coarse, since));
            [
                ratio,
                ratio
                    * (x / self.functions.local(self.coarse, high).abs().max(1.0))
                        .powi(self.functions.degree as i32),
            ]
        };
        let at_nodes = rule.nodes.map(values);
        // Interpolation errs most at the ends.
        let holds = [-1.0, 1.0].into_iter().all(|end| {
            let (exact, weights) = (values(end), rule.weights(end));
            let found =
                |which: usize| (0..NODES).map(|k| weights[k] * at_nodes[k][which]).sum::<f64>();
            (0..2).all(|which| (found(which) - exact[which]).abs() <= TOLERANCE * exact[0])
        });
        // Where the ratio is that steep, as towards an infinite coefficient, nodes would save
        // nothing.
        let hopeless = halvings >= MOST_HALVINGS
            || (halvings >= MOST_HALVINGS / 2 && low > 0.0 && low > 4.0 * half);
        if holds || hopeless {
            self.longest.push((high, if holds { high - low } else { 0.0 }));
        } else {
            self.divide(rule, [low, centre], halvings + 1);
            self.divide(rule, [centre, high], halvings + 1);
        }
    }
}
