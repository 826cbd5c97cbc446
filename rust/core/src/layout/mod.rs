//! The parameters of a model: which of them make up each column's coefficient, and when.
//!
//! Nothing else in the core works out a parameter's index.

mod timed;

use std::ops::Range;
use std::sync::Arc;

pub use timed::{Cursor, Timed};

use crate::basis::{Basis, NoEffect, Steps};
use crate::runtime::error::{Result, ensure};

/// Neighbouring columns whose coefficients follow one basis, with the same cuts. Each column has a
/// parameter for each function.
#[derive(Clone)]
pub struct Block {
    pub columns: Range<usize>,
    /// Each cut counts the times of the block's clock that lie before it. There are `end` in all.
    pub cuts: Vec<usize>,
    pub end: usize,
    pub basis: Arc<dyn Basis>,
}

/// A share of one column's coefficient: `weight` × one parameter.
#[derive(Clone, Copy)]
pub struct Link {
    pub column: usize,
    pub parameter: usize,
    pub weight: f64,
}

/// Event times during which no coefficient changes.
#[derive(Clone)]
pub struct Piece {
    pub times: Range<usize>,
    /// In ascending order of their parameters.
    pub links: Vec<Link>,
    width: usize,
}

/// A range of event times, and the coefficient of each column during it.
pub struct Span {
    pub coefficients: Vec<f64>,
    pub times: Range<usize>,
}

/// Cut number `index` of a block.
#[derive(Clone, Copy)]
pub struct CutId {
    pub block: usize,
    pub index: usize,
}

/// What stays and what changes as one cut moves between its neighbours.
pub struct MovingCut {
    pub columns: Range<usize>,
    /// The event times between the neighbours.
    pub times: Range<usize>,
    /// The parameter of each column before the cut, then of each after it. None has no effect.
    pub parameters: Vec<Option<usize>>,
    /// The pieces that the cut cannot reach.
    pub outside: Vec<Piece>,
    /// The rest, divided by other blocks' cuts: once as before the cut, and once as after it.
    pub before: Vec<Piece>,
    pub after: Vec<Piece>,
}

/// Parameters run block by block, within a block by basis function, and then by column.
#[derive(Clone)]
pub struct Layout {
    blocks: Vec<Block>,
    /// That of the first block.
    pub end: usize,
    /// Each block's first parameter, and their number last.
    offsets: Vec<usize>,
    /// The column of each parameter.
    columns: Vec<usize>,
    /// Each block's [`Basis::table`], and the pieces. Unless the layout is stepwise there are none.
    tables: Vec<Vec<Vec<f64>>>,
    pieces: Vec<Piece>,
}

impl Block {
    pub fn steps(columns: Range<usize>, cuts: Vec<usize>, end: usize) -> Self {
        Self { columns, cuts, end, basis: Arc::new(Steps(NoEffect::Nowhere)) }
    }

    pub fn functions(&self) -> usize {
        self.basis.count(self.cuts.len())
    }
}

impl Piece {
    /// The coefficient of each column.
    pub fn coefficients(&self, theta: &[f64]) -> Vec<f64> {
        let mut coefficients = vec![0.0; self.width];
        for link in &self.links {
            coefficients[link.column] += link.weight * theta[link.parameter];
        }
        coefficients
    }
}

impl MovingCut {
    /// The first moving column's coefficient before the cut, and after it.
    pub fn first_coefficients(&self, theta: &[f64]) -> [f64; 2] {
        [0, self.columns.len()].map(|at| self.parameters[at].map_or(0.0, |own| theta[own]))
    }
}

impl Layout {
    /// `blocks` hold all columns in order.
    pub fn new(blocks: Vec<Block>) -> Result<Self> {
        let (mut offsets, mut columns, mut width, mut tables) =
            (vec![0], Vec::new(), 0, Vec::new());
        for block in &blocks {
            ensure(block.columns.start == width, "The blocks must hold the columns in order.")?;
            let bounds = [&[0], &block.cuts[..], &[block.end]].concat();
            ensure(bounds.is_sorted_by(|a, b| a < b), "Every segment needs an event.")?;
            if let Some(table) = block.basis.table(block.cuts.len()) {
                let even = table.iter().all(|row| row.len() == block.functions());
                ensure(even && table.len() == block.cuts.len() + 1, "A basis is misshapen.")?;
                tables.push(table);
            }
            (0..block.functions()).for_each(|_| columns.extend(block.columns.clone()));
            offsets.push(columns.len());
            width += block.columns.len();
        }
        let end = blocks.first().map_or(0, |block| block.end);
        let stepwise = tables.len() == blocks.len()
            && blocks.iter().all(|block| block.cuts.is_empty() || block.end == end);
        let mut layout = Self { blocks, end, offsets, columns, tables, pieces: Vec::new() };
        if stepwise {
            layout.pieces = layout.divide(0..end, None);
        }
        Ok(layout)
    }

    /// Whether the coefficients change only at cuts, and those are counted alike. Only then has it
    /// pieces.
    pub fn is_stepwise(&self) -> bool {
        !self.pieces.is_empty()
    }

    /// Whether it has the blocks of `other`, with their cuts and perhaps more.
    pub fn refines(&self, other: &Self) -> bool {
        let refines = |(own, other): (&Block, &Block)| {
            own.columns == other.columns
                && other.cuts.iter().all(|cut| own.cuts.binary_search(cut).is_ok())
        };
        self.blocks.len() == other.blocks.len()
            && self.blocks.iter().zip(&other.blocks).all(refines)
    }

    /// Fails unless `theta` holds the parameters of this layout, for `width` columns.
    pub fn check(&self, theta: &[f64], width: usize) -> Result<()> {
        ensure(self.width() == width, "The layout does not fit the columns.")?;
        ensure(theta.len() == self.dimension(), "The coefficients do not fit the segments.")?;
        ensure(theta.iter().all(|value| value.is_finite()), "A coefficient is not finite.")
    }

    /// The number of parameters.
    pub fn dimension(&self) -> usize {
        self.columns.len()
    }

    pub fn width(&self) -> usize {
        self.blocks.iter().map(|block| block.columns.len()).sum()
    }

    #[inline(always)]
    pub fn column_of(&self, parameter: usize) -> usize {
        self.columns[parameter]
    }

    pub fn block(&self, block: usize) -> Result<&Block> {
        ensure(block < self.blocks.len(), "There is no such block.")?;
        Ok(&self.blocks[block])
    }

    pub fn blocks(&self) -> &[Block] {
        &self.blocks
    }

    #[inline(always)]
    pub fn block_of(&self, column: usize) -> usize {
        self.blocks.partition_point(|block| block.columns.end <= column)
    }

    pub fn parameters(&self, block: usize) -> Range<usize> {
        self.offsets[block]..self.offsets[block + 1]
    }

    #[inline(always)]
    pub fn parameter(&self, block: usize, function: usize, column: usize) -> usize {
        let columns = &self.blocks[block].columns;
        self.offsets[block] + function * columns.len() + column - columns.start
    }

    /// For each parameter, the number of its function among those of all blocks.
    pub fn function_indices(&self) -> impl Iterator<Item = usize> {
        let widths =
            self.blocks.iter().flat_map(|block| vec![block.columns.len(); block.functions()]);
        widths.enumerate().flat_map(|(function, width)| vec![function; width])
    }

    pub fn pieces(&self) -> &[Piece] {
        &self.pieces
    }

    pub fn spans(&self, theta: &[f64]) -> Vec<Span> {
        let span = |piece: &Piece| Span {
            coefficients: piece.coefficients(theta),
            times: piece.times.clone(),
        };
        self.pieces.iter().map(span).collect()
    }

    /// The same parameters, with one cut at `place`.
    pub fn with_cut(&self, cut: CutId, place: usize) -> Result<Self> {
        let mut cuts = self.block(cut.block)?.cuts.clone();
        ensure(cut.index < cuts.len(), "There is no such cut.")?;
        cuts[cut.index] = place;
        self.with_cuts(cut.block, &cuts)
    }

    pub fn with_cuts(&self, block: usize, cuts: &[usize]) -> Result<Self> {
        self.with_block(block, Block { cuts: cuts.to_vec(), ..self.block(block)?.clone() })
    }

    pub fn with_block(&self, block: usize, to: Block) -> Result<Self> {
        let mut blocks = self.blocks.clone();
        blocks[block] = to;
        Self::new(blocks)
    }

    /// The times between a cut's neighbours.
    pub fn around(&self, cut: CutId) -> Result<Range<usize>> {
        let block = self.block(cut.block)?;
        ensure(cut.index < block.cuts.len(), "There is no such cut.")?;
        let start = cut.index.checked_sub(1).map_or(0, |earlier| block.cuts[earlier]);
        Ok(start..block.cuts.get(cut.index + 1).copied().unwrap_or(block.end))
    }

    /// For a cut between two steps.
    pub fn moving(&self, cut: CutId) -> Result<MovingCut> {
        let (block, times) = (self.block(cut.block)?, self.around(cut)?);
        ensure(self.is_stepwise(), "Only a cut between steps can move.")?;
        let mut parameters = Vec::new();
        for segment in [cut.index, cut.index + 1] {
            let links: Vec<Link> = self.links(cut.block, segment).collect();
            let step = links.len() <= block.columns.len() && links.iter().all(|l| l.weight == 1.0);
            ensure(step, "Only a cut between steps can move.")?;
            parameters.extend((0..block.columns.len()).map(|j| links.get(j).map(|l| l.parameter)));
        }
        let outside = self.pieces.iter().filter(|piece| !times.contains(&piece.times.start));
        Ok(MovingCut {
            columns: block.columns.clone(),
            outside: outside.cloned().collect(),
            before: self.divide(times.clone(), Some((cut.block, cut.index))),
            after: self.divide(times.clone(), Some((cut.block, cut.index + 1))),
            parameters,
            times,
        })
    }

    /// The pieces that are left if `block` keeps its first segment throughout.
    pub fn pieces_without(&self, block: usize) -> Vec<Piece> {
        self.divide(0..self.end, Some((block, 0)))
    }

    /// The pieces of `times`. With `pinned`, that block stays in that segment.
    fn divide(&self, times: Range<usize>, pinned: Option<(usize, usize)>) -> Vec<Piece> {
        let pin = |block: usize| pinned.filter(|pin| pin.0 == block).map(|pin| pin.1);
        let free = self.blocks.iter().enumerate().filter(|(b, _)| pin(*b).is_none());
        let cuts = free.flat_map(|(_, block)| &block.cuts).filter(|cut| times.contains(cut));
        let mut bounds: Vec<usize> = cuts.copied().chain([times.start, times.end]).collect();
        bounds.sort_unstable();
        bounds.dedup();
        let piece = |ends: &[usize]| {
            let segment = |b: usize| {
                pin(b).unwrap_or_else(|| self.blocks[b].cuts.partition_point(|&cut| cut <= ends[0]))
            };
            let links = (0..self.blocks.len()).flat_map(|b| self.links(b, segment(b))).collect();
            Piece { times: ends[0]..ends[1], links, width: self.width() }
        };
        bounds.windows(2).map(piece).collect()
    }

    fn links(&self, block: usize, segment: usize) -> impl Iterator<Item = Link> {
        let used =
            self.tables[block][segment].iter().enumerate().filter(|(_, weight)| **weight != 0.0);
        used.flat_map(move |(function, &weight)| {
            let link = move |column| Link {
                column,
                parameter: self.parameter(block, function, column),
                weight,
            };
            self.blocks[block].columns.clone().map(link)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::basis::Staircase;

    /// Column 0 has no effect after 6, columns 1 and 2 follow a line, and column 3 is constant.
    fn layout() -> Layout {
        let line = Arc::new(Staircase(vec![vec![1.0, -0.5], vec![1.0, 0.5]]));
        let blocks = vec![
            Block { basis: Arc::new(Steps(NoEffect::After)), ..Block::steps(0..1, vec![6], 10) },
            Block { basis: line, ..Block::steps(1..3, vec![3], 10) },
            Block::steps(3..4, vec![], 10),
        ];
        Layout::new(blocks).unwrap()
    }

    #[test]
    fn pieces_combine_every_blocks_cuts() {
        let spans = layout().spans(&[7.0, 1.0, 2.0, 10.0, 20.0, 9.0]);
        let found: Vec<_> = spans.into_iter().map(|s| (s.times, s.coefficients)).collect();
        let expected = [
            (0..3, vec![7.0, -4.0, -8.0, 9.0]),
            (3..6, vec![7.0, 6.0, 12.0, 9.0]),
            (6..10, vec![0.0, 6.0, 12.0, 9.0]),
        ];
        assert_eq!(found, expected);
        assert_eq!(layout().columns, [0, 1, 2, 1, 2, 3]);
    }

    #[test]
    fn a_cut_moves_past_those_of_other_blocks() {
        let moving = layout().moving(CutId { block: 0, index: 0 }).unwrap();
        assert_eq!((moving.times, moving.parameters), (0..10, vec![Some(0), None]));
        let first = |pieces: &[Piece]| -> Vec<_> {
            pieces.iter().map(|p| (p.times.clone(), p.coefficients(&[7.0; 6])[0])).collect()
        };
        assert_eq!(first(&moving.before), [(0..3, 7.0), (3..10, 7.0)]);
        assert_eq!(first(&moving.after), [(0..3, 0.0), (3..10, 0.0)]);
        assert!(layout().moving(CutId { block: 1, index: 0 }).is_err());
    }
}
