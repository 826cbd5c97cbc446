"""The parameters of a model: which of them make up each column's coefficient, and when.

Nothing else in the package works out a parameter's index. The core has a twin of this map.
"""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from coxbreak._model.basis import Basis, Steps, Table
from coxbreak._model.clock import Clock
from coxbreak._types import Cuts, Floats, frozen

_STEPS = Steps()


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
    """Neighbouring columns whose coefficients follow one `basis`, with `cuts` on one `clock`."""

    columns: range
    clock: Clock
    cuts: Cuts = ()
    basis: Basis = _STEPS

    @property
    def values(self) -> Table:
        """In segment k a column's coefficient is Σ values[k][m] × its m-th parameter."""
        return self.basis.values(len(self.cuts) + 1)

    @property
    def n_functions(self) -> int:
        """The parameters of each column."""
        return len(self.values[0])

    @property
    def with_effect(self) -> range:
        """The segments whose coefficients are not fixed at 0."""
        return self.basis.with_effect(len(self.cuts) + 1)

    def effects_beside(self, segment: int) -> tuple[bool, bool]:
        """Whether there would be an effect before a new cut in `segment`, and whether after it."""
        return (True, True) if segment in self.with_effect else self.basis.outer_effects

    def stepped(self, cuts: Iterable[int]) -> "Block":
        """The same columns, with an effect in every step between their cuts and these."""
        return Block(self.columns, self.clock, tuple(sorted({*self.cuts, *cuts})))


@dataclass(frozen=True)
class Layout:
    """Parameters run block by block, within a block by function, and then by column.

    The last block holds the constant terms, and may be empty.
    """

    blocks: tuple[Block, ...]

    # Cuts and time

    @property
    def end(self) -> int:
        """The cut after the last event."""
        return self.blocks[0].clock.end

    @property
    def reference(self) -> str | None:
        """That of any block's basis. With one, a test of no cuts is of no effect at any time."""
        return next((b.basis.reference for b in self.blocks if b.basis.reference), None)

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
        return type(self)((*self.blocks[:block], to, *self.blocks[block + 1 :]))

    def with_cuts(self, block: int, cuts: Sequence[int]) -> Self:
        old = self.blocks[block]
        return self.changed(block, Block(old.columns, old.clock, tuple(cuts), old.basis))

    def with_steps(self, columns: range, cuts: Iterable[int]) -> Self:
        """`columns`, which lie in one block, get one of their own: steps at its cuts and `cuts`."""
        b = next(b for b, block in enumerate(self.blocks) if columns.start in block.columns)
        old = self.blocks[b]
        early, late = range(old.columns.start, columns.start), range(columns.stop, old.columns.stop)
        blocks = [replace(old, columns=early)] if early else []
        blocks.append(replace(old, columns=columns).stepped(cuts))
        blocks += [replace(old, columns=late)] if late or old is self.blocks[-1] else []
        return type(self)((*self.blocks[:b], *blocks, *self.blocks[b + 1 :]))

    def on(self, clock: Clock) -> Self:
        """The same blocks, for the `clock` of another sample."""
        return type(self)(tuple(replace(block, clock=clock) for block in self.blocks))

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
        steps, width = self.blocks[block].with_effect, len(self.blocks[block].columns)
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
        shares = np.asarray(weights) @ np.array(own.values)
        matrix[:, self._offsets[block] : self._offsets[block + 1]] = np.kron(
            shares, np.eye(len(own.columns))
        )
        return matrix

    def in_segment(self, block: int, segment: int) -> Floats:
        """The matrix that takes the parameters to the block's β in one segment."""
        return self.contrast(block, np.eye(len(self.blocks[block].cuts) + 1)[segment])

    @cached_property
    def maps(self) -> Floats:
        """For each piece, the matrix that takes the parameters to every column's coefficient."""
        starts, units = self.piece_bounds[:-1], np.eye(self.dimension)
        parts = []
        for b, block in enumerate(self.blocks):
            segments = [bisect_right(block.cuts, start) for start in starts]
            own = units[self._offsets[b] : self._offsets[b + 1]]
            own = own.reshape(block.n_functions, len(block.columns), self.dimension)
            parts.append(np.tensordot(np.array(block.values)[segments], own, 1))
        return frozen(np.concatenate(parts, axis=1))

    def betas(self, theta: Floats, block: int) -> Floats:
        """The block's coefficients: a row for each of its segments."""
        own = self.blocks[block]
        values = theta[self._offsets[block] : self._offsets[block + 1]]
        betas: Floats = np.array(own.values) @ values.reshape(own.n_functions, len(own.columns))
        return betas

    def from_betas(self, betas: Sequence[Floats]) -> Floats:
        """The parameters nearest to these `betas`, which have a matrix for each block."""
        parts = [own.basis.nearest(values) for own, values in zip(self.blocks, betas, strict=True)]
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
