//! The visitor that sums the likelihood.
//!
//! The information of the moving columns is taken at each event time, from the interpolated second
//! moments. That among the other columns is regrouped by row: each row's xxᵀ counts with its
//! expected events.

use std::ops::Range;

use super::{Step, Sweep, Visitor};
use crate::cohort::Cohort;
use crate::fit::system::System;
use crate::gradual::{Sweeps, Totals};
use crate::kernels::lanes::{LANES, Lane, Shape, element, elements};
use crate::kernels::linear::Kahan;
use crate::kernels::outer::Squares;
use crate::layout::{Cursor, Link};
use crate::risk::ties::TieSums;
use crate::runtime::error::Result;

pub fn totals(mut sweep: Sweep, edges: &[usize]) -> Result<Totals> {
    let (along, width) = (&sweep.point.along, sweep.cohort.width());
    let mut totals = Totals::new(along, sweep.cohort.moving(sweep.point), edges);
    let columns = |&block: &usize| along.layout.blocks()[block].columns.clone();
    sweep.seconds = totals.moving.iter().flat_map(columns).collect();
    let parts = sweep.control.map(sweep.pieces(), |times| {
        let bin = |time: usize| edges.partition_point(|&edge| edge <= time) - 1;
        let mut part = Sums::new(&sweep, &totals, edges, bin(times.start)..bin(times.end - 1) + 1);
        sweep.piece(&times, &mut part)?;
        Ok((part.log_likelihood, part.own, part.first_bin, part.bins))
    })?;
    for (log_likelihood, own, first_bin, bins) in parts {
        totals.log_likelihood.merge(log_likelihood);
        totals.own.merge(&own);
        for (bin, mut part) in totals.bins[first_bin..].iter_mut().zip(bins) {
            let add = |sums: &mut [f64], lanes: &[Lane]| {
                sums.iter_mut().zip(elements(lanes)).for_each(|(sum, x)| *sum += x)
            };
            bin.weight += part.weight;
            add(&mut bin.scores, &part.scores);
            add(&mut bin.squared_means, &part.squared_means);
            let crosses = part.crosses.chunks(part.scores.len());
            for (sums, lanes) in bin.crosses.chunks_mut(width).zip(crosses) {
                add(sums, lanes);
            }
            part.squares.flush();
            for (at, cell) in bin.information.iter_mut().enumerate() {
                *cell += part.squares.cell(at / width, at % width);
            }
        }
    }
    Ok(totals)
}

/// As [`crate::gradual::Bin`], in lanes.
struct BinSums {
    weight: f64,
    scores: Vec<Lane>,
    squared_means: Vec<Lane>,
    crosses: Vec<Lane>,
    squares: Squares,
}

struct Sums<'a> {
    sweep: &'a Sweep<'a>,
    totals: &'a Totals,
    edges: &'a [usize],
    first_bin: usize,
    log_likelihood: Kahan,
    own: System,
    bins: Vec<BinSums>,
    /// Where each column is among the sweep's `seconds`.
    places: Vec<usize>,
    /// Room for one step: vectors of a row, of the tied events, of their score and of a mean.
    vector: Vec<Lane>,
    tied: Vec<Lane>,
    scores: Vec<Lane>,
    whole: Vec<Lane>,
    links: Cursor<'a>,
}

impl<'a> Sums<'a> {
    fn new(sweep: &'a Sweep, totals: &'a Totals, edges: &'a [usize], bins: Range<usize>) -> Self {
        let (width, count) = (sweep.cohort.width() + 1, totals.own.score.len());
        let zeros = |vectors: usize| vec![Lane::default(); vectors * width.div_ceil(LANES)];
        let bin = |_| BinSums {
            weight: 0.0,
            scores: zeros(1),
            squared_means: zeros(1),
            crosses: zeros(count),
            squares: Squares::new(width),
        };
        Self {
            first_bin: bins.start,
            log_likelihood: Kahan::default(),
            own: System::new(count),
            bins: bins.map(bin).collect(),
            places: (0..width).map(|j| sweep.seconds.partition_point(|&other| other < j)).collect(),
            vector: zeros(1 + sweep.seconds.len()),
            tied: zeros(1 + sweep.seconds.len()),
            scores: zeros(1),
            whole: zeros(1),
            links: Cursor::new(&sweep.point.along, &totals.moving),
            sweep,
            totals,
            edges,
        }
    }

    /// Whether any column does not move.
    fn has_others(&self) -> bool {
        self.sweep.seconds.len() < self.sweep.cohort.width()
    }

    /// Sums the step's events into `scores`, and if they are `several` into `tied`. Returns their
    /// weight and their weighted linear predictor.
    #[inline(always)]
    fn observe<S: Shape>(&mut self, shape: S, step: &Step, several: bool) -> (f64, f64) {
        let (cohort, lanes, mut weight, mut observed) =
            (self.sweep.cohort, shape.lanes(), 0.0, 0.0);
        self.scores[..lanes].fill(Lane::default());
        if several {
            self.tied.fill(Lane::default());
        }
        for row in cohort.order.groups[step.group].events() {
            let (own, predictor) = (cohort.weight(row), step.predictor(cohort, row));
            (weight, observed) = (weight + own, observed + own * predictor);
            self.sweep.columns(shape, row, &mut self.vector[..lanes]);
            for lane in 0..lanes {
                self.scores[lane] = S::axpy(own, self.vector[lane], self.scores[lane]);
            }
            if several {
                self.sweep.vector(shape, row, &mut self.vector);
                S::add_multiple(own * predictor.exp(), &self.vector, &mut self.tied);
            }
        }
        (weight, observed)
    }

    /// Adds the step to the moving parameters. `vector` has each moving column's information.
    #[inline(always)]
    fn add_moving<S: Shape>(
        &mut self,
        shape: S,
        bin: usize,
        time: f64,
        size: impl Fn(usize, usize) -> f64,
    ) {
        let (lanes, own, count) = (shape.lanes(), &mut self.own, self.totals.own.score.len());
        self.links.move_to(time);
        for (k, &Link { column, parameter, weight }) in self.links.links.iter().enumerate() {
            let row = &self.vector[(1 + self.places[column]) * lanes..][..lanes];
            own.score[parameter] += weight * element(&self.scores, column);
            own.sizes[parameter] += weight * weight * size(column, 1 + self.places[column]);
            let crosses = &mut self.bins[bin].crosses[parameter * lanes..][..lanes];
            for lane in 0..lanes {
                crosses[lane] = S::axpy(weight, row[lane], crosses[lane]);
            }
            let information = &mut own.information[parameter * count..][..count];
            for other in &self.links.links[..=k] {
                information[other.parameter] += weight * other.weight * element(row, other.column);
            }
        }
    }
}

impl Step<'_> {
    /// A row's linear predictor at this time, less the offset.
    #[inline(always)]
    pub(super) fn predictor(&self, cohort: &Cohort, row: usize) -> f64 {
        self.coefficients.predictor(cohort, row, self.place) - self.offset
    }
}

impl Visitor for Sums<'_> {
    const HOT: bool = true;

    fn width(&self) -> usize {
        if self.has_others() { self.bins.len() } else { 0 }
    }

    fn fork(&self) -> Option<Self> {
        Some(Self::new(
            self.sweep,
            self.totals,
            self.edges,
            self.first_bin..self.first_bin + self.bins.len(),
        ))
    }

    fn merge(&mut self, other: Self) {
        self.log_likelihood.merge(other.log_likelihood);
        self.own.merge(&other.own);
        for (bin, part) in self.bins.iter_mut().zip(other.bins) {
            let add = |sums: &mut [Lane], lanes: Vec<Lane>| {
                sums.iter_mut().zip(lanes).for_each(|(sum, lane)| sum.add(lane))
            };
            bin.weight += part.weight;
            add(&mut bin.scores, part.scores);
            add(&mut bin.squared_means, part.squared_means);
            add(&mut bin.crosses, part.crosses);
            bin.squares.merge(&part.squares);
        }
    }

    #[inline(always)]
    fn visit<S: Shape>(&mut self, shape: S, step: &Step, weights: &mut [f64]) {
        let (sweep, cohort, lanes) = (self.sweep, self.sweep.cohort, shape.lanes());
        let (group, last) = (cohort.order.groups[step.group], shape.width() - 1);
        let several = cohort.efron && group.size() > 1;
        let (weight, observed) = self.observe(shape, step, several);
        let (stages, tied) =
            if several { (group.size(), element(&self.tied, last)) } else { (1, 0.0) };
        let total = element(step.sums, last);
        let ties = if several {
            TieSums::new(weight, stages, total, tied)
        } else {
            TieSums::single::<S>(weight, total)
        };
        self.log_likelihood.add(observed - ties.log_total);
        let inner = &self.edges[self.first_bin + 1..self.first_bin + self.bins.len()];
        let at = inner.partition_point(|&edge| edge <= group.time as usize);
        let (others, bin, (share, rest)) = (self.has_others(), &mut self.bins[at], ties.squares());
        bin.weight += weight;
        for lane in 0..lanes {
            self.scores[lane] = S::axpy(-ties.a, step.sums[lane], self.scores[lane]);
            self.whole[lane] = step.sums[lane];
            if several {
                self.scores[lane] = S::axpy(ties.ua, self.tied[lane], self.scores[lane]);
                self.whole[lane] = S::axpy(-share, self.tied[lane], self.whole[lane]);
            }
            bin.scores[lane].add(self.scores[lane]);
            bin.squared_means[lane] = S::product(
                self.whole[lane].scaled(ties.aa),
                self.whole[lane],
                bin.squared_means[lane],
            );
        }
        if others {
            weights[at] = ties.a;
            bin.squares.push(shape, self.whole.iter().copied(), -ties.aa);
        }
        if others && several {
            bin.squares.push(shape, self.tied.iter().copied(), -rest);
            for row in group.events() {
                sweep.columns(shape, row, &mut self.vector[..lanes]);
                let risk = cohort.weight(row) * step.predictor(cohort, row).exp();
                bin.squares.push(shape, self.vector.iter().copied(), -ties.ua * risk);
            }
        }
        for (start, &column) in (lanes..).step_by(lanes).zip(&sweep.seconds) {
            let (mean, own) =
                (-ties.aa * element(&self.whole, column), -rest * element(&self.tied, column));
            for lane in 0..lanes {
                let mut cells =
                    S::axpy(mean, self.whole[lane], step.sums[start + lane].scaled(ties.a));
                if several {
                    cells = S::axpy(
                        own,
                        self.tied[lane],
                        S::axpy(-ties.ua, self.tied[start + lane], cells),
                    );
                }
                self.vector[start + lane] = cells;
            }
        }
        let size = |column: usize, place: usize| {
            let typical = cohort.design.spreads[column].typical;
            ties.a * element(&step.sums[place * lanes..], column)
                + weight * (typical * typical).min(1.0)
        };
        self.add_moving(shape, at, cohort.time_of(step.group), size);
    }

    #[inline(always)]
    fn gather<S: Shape>(&mut self, shape: S, row: usize, sums: &[f64]) {
        self.sweep.columns(shape, row, &mut self.vector[..shape.lanes()]);
        for (bin, &expected) in self.bins.iter_mut().zip(sums).filter(|pair| *pair.1 != 0.0) {
            bin.squares.push(shape, self.vector.iter().copied(), expected);
        }
    }
}
