//! The visitor that sums the likelihood: where most of the time goes.
//!
//! Each event is one *stage*, with a risk set of its own under Efron's rule. The information is
//! Σ w (S⁽²⁾/S⁽⁰⁾ − EEᵀ) over stages. Over a batch its first term is regrouped by row: each row's
//! xxᵀ counts with its risk times the hazard Σ w/S⁽⁰⁾ of the stages after its move. That leaves
//! three weighted sums of squares, which run in registers, and no matrix work for a single event.

use std::ops::Range;

use super::bins::Bins;
use super::events::Events;
use super::sparse::SparseSums;
use super::{Detail, Request};
use crate::cohort::Cohort;
use crate::cohort::order::Group;
use crate::kernels::lanes::{Plain, Shape, Width, elements_mut, total};
use crate::risk::batch::Batch;
use crate::risk::moments::{Moments, cubes};
use crate::risk::step::{Step, Visitor};

pub struct LikelihoodSums<'a> {
    request: &'a Request,
    pub bins: Bins,
    pub first_bin: usize,
    last_used: usize,
    /// The time of each entry of `bins.detail`.
    pub times: Vec<u32>,
    events: Box<Events>,
    sparse: SparseSums,
}

impl<'a> LikelihoodSums<'a> {
    /// `times` holds every time that will be visited.
    pub fn new(cohort: &Cohort, request: &'a Request, times: Range<usize>) -> Self {
        let first_bin = bin_of(&request.edges, times.start);
        let last_used = bin_of(&request.edges, times.end - 1);
        let mut bins = Bins::new(cohort, last_used + 1 - first_bin);
        let Detail { times: wanted, columns } = &request.detail;
        let detailed = times.end.min(wanted.end).saturating_sub(times.start.max(wanted.start));
        let room = if cohort.order.strata.len() == 1 { detailed } else { 0 };
        bins.detail.reserve(room * (1 + columns.len()));
        let events = Box::new(Events::new(cohort.width()));
        let sparse = SparseSums::new(cohort.design.sparse.as_ref().map_or(0, |_| cohort.width()));
        Self {
            request,
            bins,
            first_bin,
            last_used,
            times: Vec::with_capacity(room),
            events,
            sparse,
        }
    }

    /// The bin of `time`; most often it is the one last used, or the one before.
    #[inline(always)]
    fn seek(&mut self, time: usize) -> usize {
        let edges = &self.request.edges;
        let near = self.last_used.saturating_sub(usize::from(time < edges[self.last_used]));
        let found = (edges[near]..edges[near + 1]).contains(&time);
        self.last_used = if found { near } else { bin_of(edges, time) };
        self.last_used
    }

    #[inline(always)]
    fn add_to_bin<S: Shape>(
        &mut self,
        shape: S,
        batch: &Batch,
        bin: usize,
        stages: Range<usize>,
        sums: &mut Moments,
    ) {
        if let Some(design) = batch.sparse::<S>() {
            self.sparse.waiting.turn_to(bin - self.first_bin, design, sums, &mut self.bins);
        }
        let moves = self.events.moves_of(stages.clone());
        let hazard = self.events.expect(batch, stages.clone(), moves.clone());
        let mut bin = self.bins.open(shape, bin - self.first_bin);
        let (all, last, lanes) = (&mut self.events, stages.end - 1, shape.lanes());
        for lane in 0..lanes {
            bin.shortfall[lane] = S::axpy(hazard, sums.firsts[lane], bin.shortfall[lane]);
        }
        if let Some(design) = batch.sparse::<S>() {
            self.sparse.add(shape, (design, batch), (all, stages.clone(), hazard), sums, &mut bin);
        } else {
            let values = &batch.values[moves.start * lanes..];
            let firsts = &all.firsts[stages.start * lanes..];
            S::add_multiple(hazard, &sums.seconds, bin.information);
            shape.add_squares(values, &all.expected[moves.clone()], bin.information);
            shape.add_squares(firsts, &all.square_weights[stages.clone()], bin.information);
            shape.add_squares(values, &batch.risks[moves.clone()], &mut sums.seconds);
            sums.firsts[..lanes].copy_from_slice(&all.firsts[last * lanes..][..lanes]);
            all.subtract_events(stages.clone());
            shape.add_vectors(values, &all.expected[moves.clone()], bin.shortfall);
            sums.third += cubes(shape, values, &batch.risks[moves]);
        }
        // The last stage's mean and skew stand for all: neither needs to be exact.
        let squares = -all.square_weights[last] * stages.len() as f64;
        for (sum, &after) in bin.squared_means.iter_mut().zip(&sums.firsts[..shape.lanes()]) {
            *sum = S::product(after.scaled(squares), after, *sum);
        }
        sums.total = all.totals[last];
        let skew = sums.skew(self.sparse.waiting.square);
        bin.add_events(total(&all.terms[stages.clone()]), total(&all.own[stages]), skew);
    }

    #[inline(always)]
    fn add_detail<S: Shape>(&mut self, shape: S, batch: &Batch) {
        let (all, mut stage) = (&self.events, 0);
        let groups = &batch.cohort.order.groups[batch.groups.clone()];
        let Detail { times, columns } = &self.request.detail;
        let wanted = |group: &Group| times.contains(&(group.time as usize));
        let inside = groups.first().is_some_and(wanted) && groups.last().is_some_and(wanted);
        if inside && groups.len() == all.count && columns.len() == 1 {
            self.times.extend(groups.iter().map(|group| group.time));
            let start = self.bins.detail.len();
            self.bins.detail.resize(start + 2 * all.count, 0.0);
            for (k, pair) in self.bins.detail[start..].as_chunks_mut().0.iter_mut().enumerate() {
                *pair = [all.terms[k], all.score(shape, batch, k, columns.start)];
            }
            return;
        }
        for (group, events) in batch.marks() {
            let stages = stage..stage + events.len();
            stage = stages.end;
            if wanted(&group) {
                self.times.push(group.time);
                self.bins.detail.push(all.terms[stages.clone()].iter().sum());
                for j in columns.clone() {
                    self.bins
                        .detail
                        .push(stages.clone().map(|k| all.score(shape, batch, k, j)).sum());
                }
            }
        }
    }
}

fn bin_of(edges: &[usize], time: usize) -> usize {
    edges.partition_point(|&edge| edge <= time) - 1
}

impl Visitor for LikelihoodSums<'_> {
    const HOT: bool = true;

    fn visit(&mut self, step: &Step) {
        let (time, stages) = (step.group.time as usize, step.stages());
        let (shape, bin): (Plain, _) = (Width(step.cohort.width()), self.seek(time));
        let mut bin = self.bins.open(shape, bin - self.first_bin);
        let log_likelihood = step.predictor() - stages.log_total - step.weight * step.offset;
        bin.add_events(log_likelihood, step.weight, step.at_risk.skew(0.0));
        let detailed = self.request.detail.times.contains(&time);
        let mut observed = vec![0.0; shape.width()];
        for row in step.group.events() {
            step.cohort.add_row(row, step.cohort.weight(row), &mut observed);
        }
        self.times.extend(detailed.then_some(step.group.time));
        let mut detail = Vec::from_iter(detailed.then_some(log_likelihood));
        for (i, observed) in observed.into_iter().enumerate() {
            let expected = step.expected(&stages, i);
            let score = observed - expected;
            elements_mut(bin.shortfall)[i] -= score;
            elements_mut(bin.squared_means)[i] += expected * expected / step.weight;
            detail.extend((detailed && self.request.detail.columns.contains(&i)).then_some(score));
        }
        step.add_information(&stages, bin.information);
        self.bins.detail.extend(detail);
    }

    #[inline(always)]
    fn visit_batch<S: Shape>(
        &mut self,
        shape: S,
        batch: &Batch,
        sums: &mut Moments,
        _: &mut Moments,
    ) {
        let groups = &batch.cohort.order.groups[batch.groups.clone()];
        let (Some(latest), Some(earliest)) = (groups.first(), groups.last()) else { return };
        let kept = batch.sparse::<S>().map_or(shape.width(), |_| self.sparse.prepare(batch));
        self.events.fill(shape, batch, &sums.firsts, kept);
        let (mut rest, mut stage) = (groups, 0);
        while let Some(next) = rest.first() {
            let (bin, start) = (self.seek(next.time as usize), stage);
            let edge = self.request.edges[bin] as u32;
            if earliest.time >= edge {
                (rest, stage) = (&[], self.events.count);
            }
            while let Some((group, later)) = rest.split_first().filter(|(g, _)| g.time >= edge) {
                (rest, stage) = (later, stage + group.size());
            }
            self.add_to_bin(shape, batch, bin, start..stage, sums);
        }
        let detail = &self.request.detail.times;
        if detail.start <= latest.time as usize && (earliest.time as usize) < detail.end {
            self.add_detail(shape, batch);
        }
    }

    fn catch_up(&mut self, cohort: &Cohort, sums: &mut Moments) {
        if let Some(design) = &cohort.design.sparse {
            self.sparse.waiting.catch_up(design, sums, &mut self.bins);
        }
    }
}
