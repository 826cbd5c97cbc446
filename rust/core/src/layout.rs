//! The parameters of a model: which of them make up each column's coefficient, and when.
//!
//! Nothing else in the core works out a parameter's index.

use std::ops::Range;

use crate::runtime::error::{Result, ensure};

/// Neighbouring columns whose coefficients change at the same cuts.
#[derive(Clone)]
pub struct Block {
    pub columns: Range<usize>,
    /// Each cut counts the event times before it.
    pub cuts: Vec<usize>,
    /// In segment k a column's coefficient is Σ `basis[k][m]` × its m-th parameter. Steps have the
    /// identity here, a segment without effect has a row of zeros, and a curve has its basis
    /// functions, which must stay within ±1.
    pub basis: Vec<Vec<f64>>,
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
    /// The number of event times.
    pub end: usize,
    /// Each block's first parameter.
    offsets: Vec<usize>,
    /// The column of each parameter.
    columns: Vec<usize>,
    pieces: Vec<Piece>,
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
    /// `blocks` hold all columns in order; `end` is the number of event times.
    pub fn new(blocks: Vec<Block>, end: usize) -> Result<Self> {
        let (mut offsets, mut columns, mut width) = (Vec::new(), Vec::new(), 0);
        for block in &blocks {
            ensure(block.columns.start == width, "The blocks must hold the columns in order.")?;
            let bounds = [&[0], &block.cuts[..], &[end]].concat();
            ensure(bounds.is_sorted_by(|a, b| a < b), "Every segment needs an event.")?;
            let functions = block.basis.first().map_or(0, Vec::len);
            let even = block.basis.iter().all(|row| row.len() == functions);
            ensure(even && block.basis.len() == block.cuts.len() + 1, "A basis is misshapen.")?;
            offsets.push(columns.len());
            (0..functions).for_each(|_| columns.extend(block.columns.clone()));
            width += block.columns.len();
        }
        let mut layout = Self { blocks, end, offsets, columns, pieces: Vec::new() };
        layout.pieces = layout.divide(0..end, None);
        Ok(layout)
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

    fn width(&self) -> usize {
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
        let mut blocks = self.blocks.clone();
        blocks[cut.block].cuts[cut.index] = place;
        Self::new(blocks, self.end)
    }

    /// For a cut between two steps.
    pub fn moving(&self, cut: CutId) -> Result<MovingCut> {
        let block = self.block(cut.block)?;
        ensure(cut.index < block.cuts.len(), "There is no such cut.")?;
        let start = cut.index.checked_sub(1).map_or(0, |earlier| block.cuts[earlier]);
        let times = start..block.cuts.get(cut.index + 1).copied().unwrap_or(self.end);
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
        let (Block { columns, basis, .. }, offset) = (&self.blocks[block], self.offsets[block]);
        let used = basis[segment].iter().enumerate().filter(|(_, weight)| **weight != 0.0);
        used.flat_map(move |(function, &weight)| {
            let parameters = offset + function * columns.len()..;
            let link = move |(column, parameter)| Link { column, parameter, weight };
            columns.clone().zip(parameters).map(link)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Column 0 has no effect after 6, columns 1 and 2 follow a line, and column 3 is constant.
    fn layout() -> Layout {
        let blocks = vec![
            Block { columns: 0..1, cuts: vec![6], basis: vec![vec![1.0], vec![0.0]] },
            Block { columns: 1..3, cuts: vec![3], basis: vec![vec![1.0, -0.5], vec![1.0, 0.5]] },
            Block { columns: 3..4, cuts: vec![], basis: vec![vec![1.0]] },
        ];
        Layout::new(blocks, 10).unwrap()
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
