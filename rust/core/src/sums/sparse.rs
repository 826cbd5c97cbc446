//! The score and information of a batch's stages, where rows are sparse.
//!
//! The first term of the information is a sum over rows, and can wait. The second,
//! Σ −w S⁽¹⁾S⁽¹⁾ᵀ / S⁽⁰⁾², is dense, and there are two ways around a whole matrix for each stage.

use std::ops::Range;

use super::bins::Open;
use super::events::{Events, absent};
use super::waiting::Waiting;
use crate::cohort::bundle::Entry;
use crate::cohort::sparse::Sparse;
use crate::kernels::lanes::{LANES, Lane, Shape, element, elements, elements_mut, total};
use crate::risk::batch::{Batch, MOVES};
use crate::risk::moments::Moments;
use crate::risk::tables;

/// A batch is *calm* if it moves at most this share f of its risk set. The mean of the risk set
/// then hardly changes, and one mean serves all stages. That overstates the batch's information
/// by about f²/12 × the variance of the log risks: 10⁻⁶ at the most, and far less over a cohort.
const CALM: f64 = 1.0 / 256.0;
/// Nor may one row have more than this share s. If it is alone in its level, that level's
/// information is overstated by up to s² × a quarter of the batch's events, which is as little.
const LARGEST_SHARE: f64 = 1.0 / 4096.0;

pub struct SparseSums {
    calm: bool,
    /// Σ weight × the risk set's mean, over the stages.
    means: Vec<Lane>,
    /// Σ −w S⁽¹⁾ / S⁽⁰⁾², over the stages that a move is at risk for.
    weighted_firsts: Vec<Lane>,
    /// For each column, Σ x times the moves' expected events, risks and negative residuals.
    gathered: Vec<[f64; LANES]>,
    pub waiting: Waiting,
}

impl SparseSums {
    pub fn new(width: usize) -> Self {
        let zeros = vec![Lane::default(); width.div_ceil(LANES)];
        Self {
            calm: false,
            means: zeros.clone(),
            weighted_firsts: zeros,
            gathered: vec![[0.0; LANES]; width],
            waiting: Waiting::default(),
        }
    }

    /// Looks at the next batch, and returns the number of columns whose S⁽¹⁾ its stages must keep.
    #[inline(always)]
    pub fn prepare(&mut self, batch: &Batch) -> usize {
        let risks = batch.risks[..batch.len].iter().map(|risk| risk.abs());
        let (moved, largest) = risks.fold((0.0, 0.0), |(sum, top), r| (sum + r, r.max(top)));
        let total = batch.totals[batch.len - 1];
        self.calm = moved <= CALM * total && largest <= LARGEST_SHARE * total;
        if self.calm { batch.cohort.varying } else { batch.cohort.width() }
    }

    /// Adds the stages `own`, which have this `hazard`, to `bin`, and makes their moves in `sums`.
    #[inline(always)]
    pub fn add<S: Shape>(
        &mut self,
        shape: S,
        (design, batch): (&Sparse, &Batch),
        (stages, own, hazard): (&mut Events, Range<usize>, f64),
        sums: &mut Moments,
        bin: &mut Open,
    ) {
        let moves = stages.moves_of(own.clone());
        let (rows, risks) = (&batch.rows[moves.clone()], &batch.risks[moves.clone()]);
        let weights = &mut [[0.0; LANES]; MOVES][..rows.len()];
        let expected = &stages.expected[moves.clone()];
        for (all, (&events, &risk)) in weights.iter_mut().zip(expected.iter().zip(risks)) {
            *all = [events, risk, 0.0, 0.0];
        }
        self.waiting.add_run(rows, expected, risks, hazard);
        stages.subtract_events(own.clone());
        weights.iter_mut().zip(&stages.expected[moves.clone()]).for_each(|(all, e)| all[2] = *e);
        tables::vectors(design, rows, weights, |column, sums| self.gathered[column] = sums);
        let (squares, cubes) = batch.sparse_powers(moves);
        self.waiting.square += squares;
        sums.third += cubes;
        let (left, right, factor) = if self.calm {
            let means = elements_mut(&mut self.means).iter_mut().zip(elements(&sums.firsts));
            for ((mean, &first), &[of_moves, ..]) in means.zip(&self.gathered) {
                *mean = S::fma(hazard, first, of_moves);
            }
            (&self.means, &self.means, -total(&stages.own[own]).recip())
        } else {
            self.add_squares_of_moves(shape, batch, stages, own, bin.information);
            (&sums.firsts, &self.weighted_firsts, 1.0)
        };
        for i in 0..shape.width() {
            S::add_multiple(factor * element(left, i), right, &mut bin.information[shape.line(i)]);
        }
        let vectors = elements_mut(&mut sums.firsts).iter_mut().zip(elements_mut(bin.shortfall));
        for ((first, shortfall), [_, risks, residuals, _]) in vectors.zip(&self.gathered) {
            (*first, *shortfall) = (*first + risks, *shortfall + residuals);
        }
    }

    /// The exact way regroups the second term by row. Its left factor is S⁽¹⁾ before the moves,
    /// plus each move's risk × x. This adds the moves' part, risk × x `weighted_firsts`ᵀ, which
    /// touches one line of the matrix for each of a row's terms.
    #[inline(always)]
    fn add_squares_of_moves<S: Shape>(
        &mut self,
        shape: S,
        batch: &Batch,
        stages: &Events,
        own: Range<usize>,
        information: &mut [Lane],
    ) {
        let mut ties = stages.ties.iter().rev().skip_while(|tie| tie.end > own.end).peekable();
        let mut end = own.end;
        self.weighted_firsts.fill(Lane::default());
        while end > own.start {
            let tie = ties.next_if(|tie| tie.end == end).cloned().unwrap_or(end - 1..end);
            let moves = stages.moves_of(tie.clone());
            let first_event = moves.end - tie.len();
            // The events meet their own stages only in part. The rows before them meet the rest
            // too.
            for (events, moves) in
                [(true, first_event..moves.end), (false, moves.start..first_event)]
            {
                for k in tie.clone() {
                    let lacking = absent(batch, &tie, k);
                    let share = if events { 1.0 - lacking } else { lacking };
                    if share > 0.0 {
                        let firsts = &stages.firsts[k * shape.lanes()..];
                        S::add_multiple(
                            share * stages.square_weights[k],
                            firsts,
                            &mut self.weighted_firsts,
                        );
                    }
                }
                for at in moves {
                    let entries = stages.entries.row(at).iter();
                    for &Entry { column, value } in entries.filter(|entry| entry.value != 0.0) {
                        let (line, factor) = (shape.line(column), batch.risks[at] * value);
                        for (sum, &weighted_firsts) in
                            information[line].iter_mut().zip(&self.weighted_firsts)
                        {
                            *sum = S::axpy(factor, weighted_firsts, *sum);
                        }
                    }
                }
            }
            end = tie.start;
        }
    }
}
