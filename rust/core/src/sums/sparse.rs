//! The information of a batch's stages, where rows are sparse.
//!
//! The first term of the information touches one cell for each pair of a row's terms. The second,
//! Σ pull × S⁽¹⁾S⁽¹⁾ᵀ, is dense, and there are two ways around a whole matrix for each stage.

use std::ops::Range;

use super::stages::{Stages, absent};
use crate::risk::batch::Batch;
use crate::risk::lanes::{LANES, Lane, Shape, element, elements, elements_mut, total};
use crate::risk::moments::Moments;
use crate::risk::sparse::add_squares;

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
    expected: Vec<Lane>,
    /// Σ pull × S⁽¹⁾, over the stages that a move is at risk for.
    pulled: Vec<Lane>,
}

impl SparseSums {
    pub fn new(width: usize) -> Self {
        let zeros = vec![Lane::default(); width.div_ceil(LANES)];
        Self { calm: false, expected: zeros.clone(), pulled: zeros }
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

    /// Adds the `information` of the stages `own`, which have this `hazard`, and makes their moves
    /// in the second moments of `sums`.
    #[inline(always)]
    pub fn add<S: Shape>(
        &mut self,
        shape: S,
        batch: &Batch,
        (stages, own, hazard): (&Stages, Range<usize>, f64),
        sums: &mut Moments,
        information: &mut [Lane],
    ) {
        let moves = stages.moves_of(own.clone());
        let (exposures, risks) = (&stages.exposures[moves.clone()], &batch.risks[moves.clone()]);
        let (left, right, factor) = if self.calm {
            self.expected
                .iter_mut()
                .zip(&sums.firsts)
                .for_each(|(to, from)| *to = from.scaled(hazard));
            batch.add_vectors(shape, moves.start, exposures, &mut self.expected);
            (&self.expected, &self.expected, -total(&stages.own[own.clone()]).recip())
        } else {
            self.add_pulls_of_moves(shape, batch, stages, own.clone(), information);
            (&sums.firsts, &self.pulled, 1.0)
        };
        for i in 0..shape.width() {
            let (line, left) = (shape.line(i), factor * element(left, i));
            let parts = elements(&sums.seconds[line.clone()]).iter().zip(elements(right));
            let cells = elements_mut(&mut information[line]).iter_mut();
            for (cell, (&second, &right)) in cells.zip(parts) {
                *cell = S::fma(hazard, second, S::fma(left, right, *cell));
            }
        }
        let triangles = [information, &mut sums.seconds];
        add_squares(&batch.cohort.design, &batch.rows[moves], [exposures, risks], triangles);
    }

    /// The exact way regroups the second term by row. Its left factor is S⁽¹⁾ before the moves,
    /// plus each move's risk × x. This adds the moves' part, risk × x `pulled`ᵀ, which touches one
    /// line of the matrix for each of a row's terms.
    #[inline(always)]
    fn add_pulls_of_moves<S: Shape>(
        &mut self,
        shape: S,
        batch: &Batch,
        stages: &Stages,
        own: Range<usize>,
        information: &mut [Lane],
    ) {
        let mut ties = stages.ties.iter().rev().skip_while(|tie| tie.end > own.end).peekable();
        let mut end = own.end;
        self.pulled.fill(Lane::default());
        while end > own.start {
            let tie = ties.next_if(|tie| tie.end == end).cloned().unwrap_or(end - 1..end);
            let moves = stages.moves_of(tie.clone());
            let first_event = moves.end - tie.len();
            // The events meet their own stages only in part. The rows before them meet the rest too.
            for (events, moves) in
                [(true, first_event..moves.end), (false, moves.start..first_event)]
            {
                for k in tie.clone() {
                    let lacking = absent(batch, &tie, k);
                    let share = if events { 1.0 - lacking } else { lacking };
                    if share > 0.0 {
                        let firsts = &stages.firsts[k * shape.lanes()..];
                        S::add_multiple(share * stages.pulls[k], firsts, &mut self.pulled);
                    }
                }
                for at in moves {
                    let entries = batch.cohort.design.entries(batch.rows[at] as usize);
                    for (column, value) in entries.filter(|entry| entry.1 != 0.0) {
                        let (line, factor) = (shape.line(column), batch.risks[at] * value);
                        for (sum, &pulled) in information[line].iter_mut().zip(&self.pulled) {
                            *sum = S::axpy(factor, pulled, *sum);
                        }
                    }
                }
            }
            end = tie.start;
        }
    }
}
