//! A layout as functions of time.

use super::{Block, Layout, Link};
use crate::basis::{Clock, Functions, Segment, cubic};

pub struct Timed<'a> {
    pub layout: &'a Layout,
    /// Those of each block.
    pub functions: Vec<Functions>,
}

impl<'a> Timed<'a> {
    pub fn new<'b>(layout: &'a Layout, clock: impl Fn(&Block) -> Clock<'b>) -> Self {
        let functions = |block: &Block| block.basis.functions(&block.cuts, clock(block));
        Self { layout, functions: layout.blocks.iter().map(functions).collect() }
    }

    /// Appends what makes up the coefficients of these `blocks`, at a `time` on their clock.
    #[inline(always)]
    pub fn links(&self, blocks: &[usize], time: f64, links: &mut Vec<Link>) {
        for &block in blocks {
            for (function, weight) in self.functions[block].at(time) {
                for column in self.layout.blocks[block].columns.clone() {
                    let parameter = self.layout.parameter(block, function, column);
                    links.push(Link { column, parameter, weight });
                }
            }
        }
    }

    /// The same for all blocks.
    pub fn all_links(&self, time: f64, links: &mut Vec<Link>) {
        (0..self.functions.len()).for_each(|block| self.links(&[block], time, links));
    }

    /// The coefficient of each column, at a `time` on its block's clock.
    pub fn coefficients(&self, theta: &[f64], time: f64) -> Vec<f64> {
        let (mut links, mut coefficients) = (Vec::new(), vec![0.0; self.layout.width()]);
        self.all_links(time, &mut links);
        links
            .iter()
            .for_each(|link| coefficients[link.column] += link.weight * theta[link.parameter]);
        coefficients
    }

    /// That of one `column`.
    pub fn coefficient(&self, theta: &[f64], column: usize, time: f64) -> f64 {
        let block = self.layout.block_of(column);
        let term = |(function, value): (usize, f64)| {
            value * theta[self.layout.parameter(block, function, column)]
        };
        self.functions[block].at(time).map(term).sum()
    }

    /// The indices among the ascending `times` at which a segment of one of these `blocks` starts,
    /// from 0 and up to their number.
    pub fn edges(&self, blocks: impl Iterator<Item = usize>, times: &[f64]) -> Vec<usize> {
        let breaks = blocks.flat_map(|block| &self.functions[block].breaks);
        let inner = breaks.map(|limit| times.partition_point(|time| time <= limit));
        let mut edges: Vec<usize> = inner.chain([0, times.len()]).collect();
        edges.sort_unstable();
        edges.dedup();
        edges
    }
}

/// The [`Timed::links`] of some blocks at one time after another, most of which share their
/// segments.
pub struct Cursor<'a> {
    timed: &'a Timed<'a>,
    blocks: &'a [usize],
    /// They hold above the first time and up to the second.
    segments: Vec<(&'a Functions, &'a Segment, usize)>,
    holds: [f64; 2],
    pub links: Vec<Link>,
}

impl<'a> Cursor<'a> {
    pub fn new(timed: &'a Timed, blocks: &'a [usize]) -> Self {
        Self { timed, blocks, segments: Vec::new(), holds: [0.0; 2], links: Vec::new() }
    }

    #[inline(always)]
    pub fn move_to(&mut self, time: f64) {
        if !(self.holds[0] < time && time <= self.holds[1]) {
            return self.seek(time);
        }
        let mut links = self.links.iter_mut();
        for &(functions, segment, width) in &self.segments {
            let x = functions.local(segment, time);
            for (_, terms) in &segment.cubics {
                let weight = cubic(terms, x);
                for link in links.by_ref().take(width) {
                    link.weight = weight;
                }
            }
        }
    }

    #[cold]
    fn seek(&mut self, time: f64) {
        self.links.clear();
        self.timed.links(self.blocks, time, &mut self.links);
        self.segments.clear();
        self.holds = [f64::NEG_INFINITY, f64::INFINITY];
        for &block in self.blocks {
            let functions = &self.timed.functions[block];
            let at = functions.segment(time);
            self.segments.push((
                functions,
                &functions.segments[at],
                self.timed.layout.blocks[block].columns.len(),
            ));
            self.holds[0] = functions.breaks[..at]
                .last()
                .map_or(self.holds[0], |limit| limit.max(self.holds[0]));
            self.holds[1] =
                functions.breaks.get(at).map_or(self.holds[1], |limit| limit.min(self.holds[1]));
        }
    }
}
