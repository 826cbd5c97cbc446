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

from coxbreak._core import basis_values
from coxbreak._errors import TooFewEventsError
from coxbreak._model.basis import Basis, Form, Steps, Times
from coxbreak._model.clock import Clock
from coxbreak._types import Cuts, Floats, frozen

_STEPS = Steps()
# A function's value at a knot is 0 or 1, but for rounding.
_ROUNDING = 1e-10


class CutId(NamedTuple):
    """A cut, by its block and its position among that block's cuts."""

    block: int
    position: int


class Slot(NamedTuple):
    """One row of a summary: a column during one `segment` of its block, or at that knot of its
    curve.

    Without a `parameter` it has no effect, unless its value is `derived` from others.
    """

    column: int
    block: int
    segment: int
    parameter: int | None
    derived: bool = False

    @property
    def has_effect(self) -> bool:
        return self.derived or self.parameter is not None


@dataclass(frozen=True)
class Block:
    """Neighbouring columns whose coefficients follow one `basis`, with `cuts` on one `clock`.

    `given` has the cuts that a search leaves alone, each with the time that was asked for.
    """

    columns: range
    clock: Clock
    cuts: Cuts = ()
    basis: Basis = _STEPS
    given: tuple[tuple[int, float], ...] = ()

    @property
    def end(self) -> int:
        return self.clock.end

    @property
    def form(self) -> Form:
        return self.basis.form(self.clock)

    @property
    def times(self) -> Times:
        """Those of the cuts."""
        given = dict(self.given)
        return tuple([given.get(cut, self.clock.time_of(cut)) for cut in self.cuts])

    @property
    def knots(self) -> Times:
        return self.basis.knots(self.clock, self.times)

    @property
    def varies(self) -> bool:
        return bool(self.cuts) or not self.basis.stepwise

    @cached_property
    def values(self) -> Floats:
        """In slot k a column's coefficient is Σ values[k, m] × its m-th parameter."""
        if isinstance(self.basis, Steps):
            return frozen(np.array(self.basis.values(len(self.cuts) + 1)))
        values = self.at(np.array(self.knots))
        return frozen(np.where(abs(values - values.round()) < _ROUNDING, values.round(), values))

    def at(self, times: Floats) -> Floats:
        """The same with a row for each of `times`."""
        if self.basis.stepwise:
            found: Floats = self.values[self.clock.segments(np.array(self.times), times)]
            return found
        values = basis_values(self, self.times, times)
        if self.basis.no_effect == "start":
            values[times == 0] = 0.0  # and not only to rounding
        return values

    def nearest(self, betas: Floats) -> Floats:
        """The parameters that come nearest to `betas`, which have a row for each slot."""
        if isinstance(self.basis, Steps):
            return self.basis.nearest(betas)
        found: Floats = np.linalg.lstsq(self.values, betas, rcond=None)[0].astype(np.float64)
        return found

    @property
    def n_functions(self) -> int:
        """The parameters of each column."""
        return self.basis.count(len(self.cuts))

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

    def flattened(self) -> "Block":
        """The same columns without a change. If they lack an effect somewhere, they have none."""
        if self.basis.stepwise:
            return Block(self.columns, self.clock, (), self.basis)
        return Block(self.columns, self.clock, (), Steps(self.basis.no_effect and "after"))

    def on(self, clock: Clock) -> "Block":
        """For the `clock` of another sample, with its cuts at the same times."""
        moved = dict(zip(self.cuts, clock.passed(np.array(self.times)).tolist(), strict=True))
        if len({0, *moved.values(), clock.end}) < len(moved) + 2:
            raise TooFewEventsError("A segment has no events.")
        given = tuple((moved[cut], time) for cut, time in self.given)
        return Block(self.columns, clock, tuple(moved.values()), self.basis, given)


@dataclass(frozen=True)
class Layout:
    """Parameters run block by block, within a block by function, and then by column.

    The last block holds the constant terms, and may be empty.
    """

    blocks: tuple[Block, ...]

    # Cuts and time

    @property
    def stepwise(self) -> bool:
        return all(block.basis.stepwise for block in self.blocks)

    @property
    def has_steps(self) -> bool:
        return any(block.cuts and block.basis.stepwise for block in self.blocks)

    @property
    def references(self) -> list[str]:
        """The different places at which blocks have no effect."""
        return list(dict.fromkeys(b.basis.no_effect for b in self.blocks if b.basis.no_effect))

    @property
    def varies(self) -> bool:
        return any(block.varies for block in self.blocks)

    @property
    def varying(self) -> tuple[Block, ...]:
        return self.blocks[:-1]

    @property
    def cut_ids(self) -> list[CutId]:
        """All cuts: by block, and then by time."""
        return [CutId(b, k) for b, block in enumerate(self.blocks) for k in range(len(block.cuts))]

    def estimated(self, *blocks: int) -> list[CutId]:
        """Those of these `blocks` that were not given."""
        return [
            CutId(b, k)
            for b in blocks
            for k, cut in enumerate(self.blocks[b].cuts)
            if cut not in dict(self.blocks[b].given)
        ]

    @property
    def cuts(self) -> Cuts:
        """Where the `cut_ids` lie."""
        return tuple([cut for block in self.blocks for cut in block.cuts])

    def place(self, cut: CutId) -> int:
        return self.blocks[cut.block].cuts[cut.position]

    def bounds(self, block: int) -> Cuts:
        """Segment k of `block` holds the event times from `bounds[k]` up to `bounds[k + 1]`."""
        return (0, *self.blocks[block].cuts, self.blocks[block].end)

    def neighbours(self, cut: CutId) -> tuple[int, int]:
        bounds = self.bounds(cut.block)
        return bounds[cut.position], bounds[cut.position + 2]

    @cached_property
    def piece_bounds(self) -> Cuts:
        """The same for the pieces of time, in which no step changes."""
        return tuple(sorted({0, *self.cuts, self.blocks[0].end}))

    def changed(self, block: int, to: Block) -> Self:
        return type(self)((*self.blocks[:block], to, *self.blocks[block + 1 :]))

    def with_cuts(self, block: int, cuts: Sequence[int]) -> Self:
        old = self.blocks[block]
        return self.changed(block, Block(old.columns, old.clock, tuple(cuts), old.basis, old.given))

    def with_steps(self, columns: range, cuts: Iterable[int]) -> Self:
        """`columns`, which lie in one block, get one of their own: steps at its cuts and `cuts`."""
        old = self.blocks[b := self.block_of(columns.start)]
        early, late = range(old.columns.start, columns.start), range(columns.stop, old.columns.stop)
        blocks = [replace(old, columns=early)] if early else []
        blocks.append(replace(old, columns=columns).stepped(cuts))
        blocks += [replace(old, columns=late)] if late or old is self.blocks[-1] else []
        return type(self)((*self.blocks[:b], *blocks, *self.blocks[b + 1 :]))

    def flattened(self, block: int) -> Self:
        return self.changed(block, self.blocks[block].flattened())

    def on(self, clock: Clock) -> Self:
        """For the `clock` of another sample."""
        if clock.of_columns(self.blocks[0].columns) is self.blocks[0].clock:
            return self
        return type(self)(
            (
                *(block.on(clock.of_columns(block.columns)) for block in self.varying),
                self.blocks[-1],
            )
        )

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

    def block_of(self, column: int) -> int:
        return next(b for b, block in enumerate(self.blocks) if column in block.columns)

    def slot(self, column: int, segment: int) -> Slot:
        own = self.blocks[block := self.block_of(column)]
        values = own.values[segment].tolist()
        if values.count(0) != len(values) - 1 or 1 not in values:
            return Slot(column, block, segment, None, derived=any(values))
        first = self._offsets[block] + values.index(1) * len(own.columns)
        return Slot(column, block, segment, first + own.columns.index(column))

    @cached_property
    def slots(self) -> list[Slot]:
        """As tables list them: column by column, each by segment or by knot."""
        return [
            self.slot(column, segment)
            for block in self.blocks
            for column in block.columns
            for segment in range(len(block.values))
        ]

    def of_slot(self, slot: Slot) -> Floats:
        """The vector that takes the parameters to a slot's coefficient."""
        first = self.blocks[slot.block].columns.start
        found: Floats = self.in_segment(slot.block, slot.segment)[slot.column - first]
        return found

    def at_times(self, weights: Floats, times: Floats) -> Floats:
        """For each of `times`, the vector that takes the parameters to Σ weights[j] × βⱼ."""
        parts = []
        for block in self.blocks:
            own = weights[block.columns]
            values = block.at(times) if own.any() else np.zeros((len(times), block.n_functions))
            parts.append((values[:, :, None] * own).reshape(len(times), -1))
        return np.hstack(parts)

    def contrast(self, block: int, weights: Sequence[float] | Floats) -> Floats:
        """The matrix that takes the parameters to Σ weights[k] × the block's β in slot k."""
        own = self.blocks[block]
        matrix = np.zeros((len(own.columns), self.dimension))
        matrix[:, self._offsets[block] : self._offsets[block + 1]] = np.kron(
            np.asarray(weights) @ own.values, np.eye(len(own.columns))
        )
        return matrix

    def in_segment(self, block: int, segment: int) -> Floats:
        """The matrix that takes the parameters to the block's β in one segment."""
        return self.contrast(block, np.eye(len(self.blocks[block].values))[segment])

    def by_piece(self, theta: Floats) -> Floats:
        """For each piece of a stepwise layout, every column's coefficient."""
        starts = self.piece_bounds[:-1]
        return np.hstack(
            [
                self.betas(theta, b)[[bisect_right(block.cuts, start) for start in starts]]
                for b, block in enumerate(self.blocks)
            ]
        )

    def _own(self, theta: Floats, block: int) -> Floats:
        """A block's parameters, with a row for each function."""
        own = self.blocks[block]
        values = theta[self._offsets[block] : self._offsets[block + 1]]
        return values.reshape(own.n_functions, len(own.columns))

    def betas(self, theta: Floats, block: int) -> Floats:
        """The block's coefficients: a row for each of its segments or knots."""
        betas: Floats = self.blocks[block].values @ self._own(theta, block)
        return betas

    def from_betas(self, betas: Sequence[Floats]) -> Floats:
        """The parameters nearest to these `betas`, which have a matrix for each block."""
        parts = [own.nearest(values) for own, values in zip(self.blocks, betas, strict=True)]
        return np.concatenate([part.ravel() for part in parts])

    def from_columns(self, coefficients: Floats) -> Floats:
        """The parameters with which each column has one coefficient wherever it is free to."""
        return coefficients[self.columns]

    def carried(self, theta: Floats, source: "Layout") -> Floats:
        """`theta` of a layout with other cuts or shapes, or whose blocks are divided here.

        Each knot takes the β that held there, and each segment the one at its middle.
        """
        betas, starts = [], [block.columns.start for block in source.blocks]
        for b, block in enumerate(self.blocks):
            old = source.blocks[home := bisect_right(starts, block.columns.start) - 1]
            bounds, first = np.array(self.bounds(b)), block.columns.start - starts[home]
            middles = (bounds[:-1] + bounds[1:] - 1) // 2
            if block.basis.stepwise and old.basis.stepwise:
                values = old.values[np.searchsorted(old.cuts, middles, "right")]
            else:
                values = old.at(np.array(block.knots or block.clock.times[middles]))
            betas.append(values @ source._own(theta, home)[:, first : first + len(block.columns)])
        return self.from_betas(betas)

    def embedding(self, source: "Layout") -> Floats:
        """The matrix of `carried`."""
        columns = [self.carried(unit, source) for unit in np.eye(source.dimension)]
        return np.reshape(columns, (source.dimension, self.dimension)).T
