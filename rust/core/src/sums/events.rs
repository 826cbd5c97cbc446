//! The events of a batch, each with the sums of its own risk set.
//!
//! Each event is one stage of the tie rule.

use std::ops::Range;

use crate::cohort::sparse::Entries;
use crate::kernels::elementary::ln;
use crate::kernels::lanes::{LANES, Lane, Shape, element, elements_mut};
use crate::risk::batch::{Batch, MOVES};
use crate::risk::ties::lacking;

pub struct Events {
    pub count: usize,
    moves: [u8; MOVES],
    /// The event's own weight, and the one that its stage has.
    pub own: [f64; MOVES],
    weights: [f64; MOVES],
    pub totals: [f64; MOVES],
    pub firsts: Vec<Lane>,
    /// Of sparse rows, the terms that have `firsts`.
    pub entries: Entries,
    /// Room for one running sum.
    running: Vec<Lane>,
    /// w / total, −w / total², and the stage's term of the log-likelihood.
    pub hazards: [f64; MOVES],
    pub square_weights: [f64; MOVES],
    pub terms: [f64; MOVES],
    /// The stages of each set of tied events.
    pub ties: Vec<Range<usize>>,
    /// For each move, its expected events: its risk × the hazard after it.
    pub expected: [f64; MOVES],
}

impl Events {
    pub fn new(width: usize) -> Self {
        let zeros = [0.0; MOVES];
        Self {
            count: 0,
            moves: [0; MOVES],
            own: zeros,
            weights: zeros,
            totals: zeros,
            firsts: vec![Lane::default(); MOVES * width.div_ceil(LANES)],
            entries: Entries::default(),
            running: vec![Lane::default(); width.div_ceil(LANES)],
            hazards: zeros,
            square_weights: zeros,
            terms: zeros,
            ties: Vec::new(),
            expected: zeros,
        }
    }

    /// Lists the stages of `batch`, given the first moments before it. Of sparse rows, only
    /// the first so many `kept` columns get their `firsts`.
    #[inline(always)]
    pub fn fill<S: Shape>(&mut self, shape: S, batch: &Batch, before: &[Lane], kept: usize) {
        let (mut count, mut is_event) = (0, [false; MOVES]);
        self.ties.clear();
        let mut add = |count: &mut usize, at: usize| {
            (self.moves[*count], is_event[at]) = (at as u8, true);
            (self.totals[*count], self.terms[*count]) = (batch.totals[at], batch.predictors[at]);
            *count += 1;
        };
        for (_, events) in batch.marks() {
            if events.len() > 1 {
                self.ties.push(count..count + events.len());
                (events.start..events.end - 1).for_each(|at| add(&mut count, at));
            }
            add(&mut count, events.end - 1);
        }
        self.count = count;
        self.running[..shape.lanes()].copy_from_slice(before);
        let (risks, running, firsts) =
            (&batch.risks[..batch.len], &mut self.running, &mut self.firsts);
        if let Some(sparse) = batch.sparse::<S>() {
            self.entries = sparse.entries(&batch.rows[..batch.len], kept);
            let mut copies = firsts.chunks_exact_mut(shape.lanes());
            for (at, (&risk, &event)) in risks.iter().zip(&is_event).enumerate() {
                self.entries.add_row(at, risk, elements_mut(running));
                if event && let Some(copy) = copies.next() {
                    copy[..kept.div_ceil(LANES)].copy_from_slice(&running[..kept.div_ceil(LANES)]);
                }
            }
        } else {
            run_firsts(shape, &batch.values, risks, &is_event, running, firsts);
        }
        match &batch.cohort.weights {
            None => self.own[..count].fill(1.0),
            Some(weights) => {
                for (own, &at) in self.own.iter_mut().zip(&self.moves[..count]) {
                    *own = weights[batch.rows[at as usize] as usize];
                }
            }
        }
        self.weights[..count].copy_from_slice(&self.own[..count]);
        for tie in 0..self.ties.len() {
            self.resolve(shape, batch, self.ties[tie].clone(), kept);
        }
        let whole = count.next_multiple_of(LANES).min(MOVES);
        self.totals[count..whole].fill(1.0);
        self.terms[count..whole].fill(0.0);
        for k in 0..whole {
            let inverse = self.totals[k].recip();
            self.hazards[k] = self.weights[k] * inverse;
            self.square_weights[k] = -self.hazards[k] * inverse;
            self.terms[k] = self.own[k] * self.terms[k] - self.weights[k] * ln::<S>(self.totals[k]);
        }
    }

    /// Gives tied events their risk sets: each lacks a share of the tied events' own sums.
    #[inline(always)]
    fn resolve<S: Shape>(&mut self, shape: S, batch: &Batch, tie: Range<usize>, kept: usize) {
        let (moves, last) = (self.moves[tie.start] as usize, tie.end - 1);
        let (risks, lanes) = (&batch.risks[moves..][..tie.len()], shape.lanes());
        let weight = self.own[tie.clone()].iter().sum::<f64>() / tie.len() as f64;
        self.weights[tie.clone()].fill(weight);
        let total: f64 = risks.iter().sum();
        for k in tie.start..last {
            self.totals[k] = self.totals[last] - absent(batch, &tie, k) * total;
        }
        let used = if batch.sparse::<S>().is_some() { kept.div_ceil(LANES) } else { lanes };
        self.running[..used].fill(Lane::default());
        if batch.sparse::<S>().is_some() {
            for (at, &risk) in (moves..).zip(risks) {
                self.entries.add_row(at, risk, elements_mut(&mut self.running));
            }
        } else {
            shape.add_vectors(&batch.values[moves * lanes..], risks, &mut self.running);
        }
        for (lane, &first) in self.running[..used].iter().enumerate() {
            for k in tie.start..last {
                let whole = self.firsts[last * lanes + lane];
                self.firsts[k * lanes + lane] = S::axpy(-absent(batch, &tie, k), first, whole);
            }
        }
    }

    /// Stage `k`'s term of the score of column `j`.
    #[inline(always)]
    pub fn score<S: Shape>(&self, shape: S, batch: &Batch, k: usize, j: usize) -> f64 {
        let observed = batch.value(shape, self.moves[k] as usize, j);
        self.own[k] * observed - self.hazards[k] * element(&self.firsts[k * shape.lanes()..], j)
    }

    /// The moves that lead up to `stages`.
    #[inline(always)]
    pub fn moves_of(&self, stages: Range<usize>) -> Range<usize> {
        let after = |stage: usize| stage.checked_sub(1).map_or(0, |k| self.moves[k] as usize + 1);
        after(stages.start)..after(stages.end)
    }

    /// Sets the expected events of `moves` at `stages`, and returns the hazard of them all.
    #[inline(always)]
    pub fn expect(&mut self, batch: &Batch, stages: Range<usize>, moves: Range<usize>) -> f64 {
        self.expected[moves.clone()].fill(0.0);
        for (&at, &hazard) in self.moves[stages.clone()].iter().zip(&self.hazards[stages.clone()]) {
            self.expected[at as usize] = hazard;
        }
        let mut hazard = 0.0;
        let risks = &batch.risks[moves.clone()];
        for (events, risk) in self.expected[moves].iter_mut().zip(risks).rev() {
            hazard += *events;
            *events = risk * hazard;
        }
        // A tied event was given its own and the later stages whole; it has a share in each.
        for tie in self.ties.iter().filter(|tie| stages.contains(&tie.start)) {
            let mut change: f64 =
                tie.clone().map(|k| -absent(batch, tie, k) * self.hazards[k]).sum();
            for k in tie.clone() {
                let at = self.moves[k] as usize;
                self.expected[at] += batch.risks[at] * change;
                change += self.hazards[k];
            }
        }
        hazard
    }

    /// Turns the expected events into minus the martingale residuals.
    #[inline(always)]
    pub fn subtract_events(&mut self, stages: Range<usize>) {
        for (&at, own) in self.moves[stages.clone()].iter().zip(&self.own[stages]) {
            self.expected[at as usize] -= own;
        }
    }
}

/// The share of the tied events that stage `k` lacks: none under Breslow's rule.
#[inline(always)]
pub fn absent(batch: &Batch, tie: &Range<usize>, k: usize) -> f64 {
    if batch.cohort.efron { lacking(tie.end - 1 - k, tie.len()) } else { 0.0 }
}

/// Moves `running` on through the rows, and leaves a copy of it in `firsts` after each event.
#[inline(always)]
fn run_firsts<S: Shape>(
    shape: S,
    values: &[Lane],
    risks: &[f64],
    is_event: &[bool],
    running: &mut [Lane],
    firsts: &mut [Lane],
) {
    let (lanes, mut stage) = (shape.lanes(), 0);
    shape.in_registers(
        running,
        #[inline(always)]
        |running| {
            for ((row, &risk), &event) in values.chunks_exact(lanes).zip(risks).zip(is_event) {
                let copy = &mut firsts[stage * lanes..][..lanes];
                for lane in 0..lanes {
                    running[lane] = S::axpy(risk, row[lane], running[lane]);
                    copy[lane] = running[lane];
                }
                stage += usize::from(event);
            }
        },
    );
}
