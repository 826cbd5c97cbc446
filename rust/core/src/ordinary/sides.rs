//! An anchor's sums on either side of each node.

use std::ops::Range;

use crate::cohort::Cohort;
use crate::layout::{MovingCut, Piece};
use crate::runtime::control::Control;
use crate::runtime::error::Result;
use crate::sums::{Bins, Detail, Request, Sums, join_details, sum};

/// The sums of one piece, binned by the nodes that lie strictly inside it.
struct PieceSums {
    /// The places of those nodes among all.
    nodes: Range<usize>,
    /// Running totals: up to the end of each bin, and from its start.
    before: Bins,
    after: Bins,
}

pub struct Sides {
    pieces: Vec<PieceSums>,
    /// For each time from `detail_start`, the log-likelihood and then the moving columns' scores:
    /// as before the cut, and as after it.
    details: [Vec<f64>; 2],
    detail_start: usize,
}

impl Sides {
    /// Sums at `theta` up to and from the ascending `nodes`, and singly at the times of `detail`.
    pub fn new(
        cohort: &Cohort,
        moving: &MovingCut,
        theta: &[f64],
        nodes: &[usize],
        detail: Range<usize>,
        control: &Control,
    ) -> Result<Self> {
        let inside = |times: &Range<usize>| {
            nodes.partition_point(|&node| node <= times.start)
                ..nodes.partition_point(|&node| node < times.end)
        };
        // Times outside `needed` fall into an empty bin, which keeps both sides' bins in step.
        let request = |piece: &Piece, needed: Range<usize>| {
            let clamp = |time: usize| time.clamp(piece.times.start, piece.times.end);
            let (start, end) = ([clamp(needed.start)], [clamp(needed.end)]);
            Request {
                coefficients: piece.coefficients(theta),
                edges: [&start, &nodes[inside(&piece.times)], &end].concat(),
                detail: Detail {
                    times: clamp(detail.start)..clamp(detail.end),
                    columns: moving.columns.clone(),
                },
            }
        };
        let all = |pieces: &[Piece], needed: Range<usize>| -> Vec<Request> {
            pieces.iter().map(|piece| request(piece, needed.clone())).collect()
        };
        let (mut before, mut after);
        if moving.before[0].coefficients(theta) == moving.after[0].coefficients(theta) {
            before = sum(cohort, &all(&moving.before, moving.times.clone()), control)?;
            after = before.clone();
        } else {
            let mut requests = all(&moving.before, moving.times.start..nodes[nodes.len() - 1]);
            requests.extend(all(&moving.after, nodes[0]..moving.times.end));
            before = sum(cohort, &requests, control)?;
            after = before.split_off(moving.before.len());
        }
        let details = [join_details(&mut before), join_details(&mut after)];
        let sums = before.into_iter().zip(after).zip(&moving.before);
        let pieces = sums.map(|((mut before, mut after), piece)| {
            before.accumulate_forwards();
            after.accumulate_backwards();
            PieceSums { nodes: inside(&piece.times), before, after }
        });
        Ok(Self { pieces: pieces.collect(), details, detail_start: detail.start })
    }

    /// Each piece that starts before node `k`, with its sums up to there.
    #[inline(always)]
    pub fn before<'a>(
        &'a self,
        moving: &'a MovingCut,
        k: usize,
    ) -> impl Iterator<Item = (&'a Piece, Sums<'a>)> {
        let started = moving.before.iter().zip(&self.pieces).filter(move |p| p.1.nodes.start <= k);
        started.map(move |(piece, s)| (piece, s.before.bin(k.min(s.nodes.end) - s.nodes.start)))
    }

    /// Each piece that ends after node `k`, with its sums from there.
    #[inline(always)]
    pub fn after<'a>(
        &'a self,
        moving: &'a MovingCut,
        k: usize,
    ) -> impl Iterator<Item = (&'a Piece, Sums<'a>)> {
        let unfinished = moving.after.iter().zip(&self.pieces).filter(move |p| k < p.1.nodes.end);
        unfinished
            .map(move |(piece, s)| (piece, s.after.bin((k + 1).saturating_sub(s.nodes.start))))
    }

    /// The log-likelihood and `q` scores of one time: as before the cut, and as after it.
    #[inline(always)]
    pub fn detail(&self, time: usize, q: usize) -> [&[f64]; 2] {
        let at = (time - self.detail_start) * (1 + q);
        [&self.details[0][at..][..1 + q], &self.details[1][at..][..1 + q]]
    }
}
