"""The parameters of a model: which of them make up each column's coefficient, and when.

Nothing else in the package works out a parameter's index. The core has a twin of this map.
"""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from coxbreak._types import Cuts, Floats

Basis = tuple[tuple[float, ...], ...]


class CutId(NamedTuple):
    """A cut, by its block and its position among that block's cuts."""

    block: int
    position: int


class Slot(NamedTuple):
    """One column during one segment of its block. Without a `parameter` it has no effect."""

    column: int
    block: int
    segment: int
    parameter: int | None


@dataclass(frozen=True)
class Block:
    """Neighbouring columns whose coefficients change at the same cuts.

    By default each segment has a parameter for each column. `no_effect`, "before" or "after", takes
    those of an outer segment away. With a `curve`, a column's coefficient in segment k is
    Σ curve[k][m] × its m-th parameter.
    """

    columns: range
    cuts: Cuts = ()
    no_effect: str | None = None
    curve: Basis | None = None

    @property
    def steps(self) -> range:
        """The segments that have parameters of their own."""
        return range(self.no_effect == "before", len(self.cuts) + (self.no_effect != "after"))

    @property
    def basis(self) -> Basis:
        return self.curve or _step_basis(len(self.cuts) + 1, self.steps)

    @property
    def n_functions(self) -> int:
        """The parameters of each column."""
        return len(self.curve[0] if self.curve else self.steps)


# The second clock asks for a basis on each data set's own grid, and those are large.
@lru_cache(maxsize=16)
def _step_basis(segments: int, steps: range) -> Basis:
    return tuple(tuple(float(segment == step) for step in steps) for segment in range(segments))


@dataclass(frozen=True)
class Layout:
    """Parameters run block by block, within a block by segment, and then by column.

    The last block holds the constant terms, and may be empty. `end` is the number of event times.
    """

    blocks: tuple[Block, ...]
    end: int

    @classmethod
    def constant(cls, groups: Sequence[range], width: int, end: int) -> Self:
        """No cuts yet: a block for each group of varying columns, and one for the rest."""
        return cls((*map(Block, groups), Block(range(groups[-1].stop, width))), end)

    # Cuts and time

    @property
    def varying(self) -> tuple[Block, ...]:
        return self.blocks[:-1]

    @property
    def cut_ids(self) -> list[CutId]:
        """All cuts: by block, and then by time."""
        return [CutId(b, k) for b, block in enumerate(self.blocks) for k in range(len(block.cuts))]

    @property
    def cuts(self) -> Cuts:
        """Where the `cut_ids` lie."""
        return tuple([cut for block in self.blocks for cut in block.cuts])

    def place(self, cut: CutId) -> int:
        return self.blocks[cut.block].cuts[cut.position]

    def bounds(self, block: int) -> Cuts:
        """Segment k of `block` holds the event times from `bounds[k]` up to `bounds[k + 1]`."""
        return (0, *self.blocks[block].cuts, self.end)

    def neighbours(self, cut: CutId) -> tuple[int, int]:
        bounds = self.bounds(cut.block)
        return bounds[cut.position], bounds[cut.position + 2]

    @cached_property
    def piece_bounds(self) -> Cuts:
        """The same for the pieces of time, in which no coefficient changes."""
        return tuple(sorted({0, *self.cuts, self.end}))

    def changed(self, block: int, to: Block) -> Self:
        return type(self)((*self.blocks[:block], to, *self.blocks[block + 1 :]), self.end)

    def with_cuts(self, block: int, cuts: Sequence[int]) -> Self:
        old = self.blocks[block]
        return self.changed(block, Block(old.columns, tuple(cuts), old.no_effect))

    def with_steps(self, columns: range, cuts: Iterable[int]) -> Self:
        """`columns`, which lie in one block, get one of their own: steps at its cuts and `cuts`."""
        b = next(b for b, block in enumerate(self.blocks) if columns.start in block.columns)
        old = self.blocks[b]
        early, late = range(old.columns.start, columns.start), range(columns.stop, old.columns.stop)
        blocks = [replace(old, columns=early)] if early else []
        blocks.append(Block(columns, tuple(sorted({*old.cuts, *cuts}))))
        blocks += [replace(old, columns=late)] if late or old is self.blocks[-1] else []
        return type(self)((*self.blocks[:b], *blocks, *self.blocks[b + 1 :]), self.end)

    def moved(self, cut: CutId, place: int) -> Self:
        cuts = self.blocks[cut.block].cuts
        return self.with_cuts(cut.block, (*cuts[: cut.position], place, *cuts[cut.position + 1 :]))

    def without(self, cut: CutId) -> Self:
        cuts = self.blocks[cut.block].cuts
        return self.with_cuts(cut.block, cuts[: cut.position] + cuts[cut.position + 1 :])

    # Parameters

    @cached_property
    def _offsets(self) -> list[int]:
        sizes = [block.n_functions * len(block.columns) for block in self.blocks]
        return list(accumulate(sizes, initial=0))

    @property
    def dimension(self) -> int:
        return self._offsets[-1]

    @property
    def constant_parameters(self) -> range:
        return range(*self._offsets[-2:])

    @cached_property
    def columns(self) -> list[int]:
        """The column of each parameter."""
        return [j for b in self.blocks for _ in range(b.n_functions) for j in b.columns]

    def column_of(self, parameter: int) -> int:
        return self.columns[parameter]

    def parameters(self, block: int, segment: int) -> range:
        """Those of the block's columns in one of its steps; none if that has no effect."""
        steps, width = self.blocks[block].steps, len(self.blocks[block].columns)
        if segment not in steps:
            return range(0)
        first = self._offsets[block] + steps.index(segment) * width
        return range(first, first + width)

    def slot(self, column: int, segment: int) -> Slot:
        block = next(b for b, block in enumerate(self.blocks) if column in block.columns)
        own, at = self.parameters(block, segment), self.blocks[block].columns.index(column)
        return Slot(column, block, segment, own[at] if own else None)

    @cached_property
    def slots(self) -> list[Slot]:
        """As tables list them: column by column, each by segment."""
        return [
            self.slot(column, segment)
            for block in self.blocks
            for column in block.columns
            for segment in range(len(block.cuts) + 1)
        ]

    def contrast(self, block: int, weights: Sequence[float] | Floats) -> Floats:
        """The matrix that takes the parameters to Σ weights[k] × the block's β in segment k."""
        own = self.blocks[block]
        matrix = np.zeros((len(own.columns), self.dimension))
        shares = np.asarray(weights) @ np.reshape(own.basis, (len(own.cuts) + 1, own.n_functions))
        matrix[:, self._offsets[block] : self._offsets[block + 1]] = np.kron(
            shares, np.eye(len(own.columns))
        )
        return matrix

    def in_segment(self, block: int, segment: int) -> Floats:
        """The matrix that takes the parameters to the block's β in one segment."""
        return self.contrast(block, np.eye(len(self.blocks[block].cuts) + 1)[segment])

    def in_piece(self, piece: int) -> Floats:
        """The matrix that takes the parameters to every column's coefficient in one piece."""
        start = self.piece_bounds[piece]
        segments = [bisect_right(block.cuts, start) for block in self.blocks]
        return np.vstack([self.in_segment(*place) for place in enumerate(segments)])

    def betas(self, theta: Floats, block: int) -> Floats:
        """The block's coefficients: a row for each of its segments."""
        own = self.blocks[block]
        values = theta[self._offsets[block] : self._offsets[block + 1]]
        basis = np.reshape(own.basis, (len(own.cuts) + 1, own.n_functions))
        betas: Floats = basis @ values.reshape(own.n_functions, len(own.columns))
        return betas

    def coefficients(self, theta: Floats) -> Floats:
        """Every column's coefficient: a row for each piece."""
        starts = self.piece_bounds[:-1]
        return np.hstack(
            [
                self.betas(theta, b)[[bisect_right(block.cuts, start) for start in starts]]
                for b, block in enumerate(self.blocks)
            ]
        )

    def from_betas(self, betas: Sequence[Floats]) -> Floats:
        """The parameters nearest to these `betas`, which have a matrix for each block."""
        parts = [
            np.linalg.lstsq(np.array(block.curve), values, rcond=None)[0]
            if block.curve
            else values[block.steps.start : block.steps.stop]
            for block, values in zip(self.blocks, betas, strict=True)
        ]
        return np.concatenate([part.ravel() for part in parts])

    def from_columns(self, coefficients: Floats) -> Floats:
        """The parameters of steps that all have one coefficient for each column."""
        return coefficients[self.columns]

    def carried(self, theta: Floats, source: "Layout") -> Floats:
        """`theta` of a layout with other cuts, or whose blocks are divided here.

        Each segment takes the β that held at its middle.
        """
        betas, starts = [], [block.columns.start for block in source.blocks]
        for b, block in enumerate(self.blocks):
            home = bisect_right(starts, block.columns.start) - 1
            bounds, first = np.array(self.bounds(b)), block.columns.start - starts[home]
            middles = (bounds[:-1] + bounds[1:] - 1) // 2
            segments = np.searchsorted(source.blocks[home].cuts, middles, "right")
            betas.append(source.betas(theta, home)[segments, first : first + len(block.columns)])
        return self.from_betas(betas)
