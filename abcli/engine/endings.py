"""Finds where frozen paths first reach an absorbing end, among the fine steps of a piece.

Few steps come near an end, and a branch on that would be guessed wrongly half of the time. So the
steps are kept, those that are near are listed, and the list is tested by whole vectors.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from abcli.engine.bridge import carried, may_touch
from abcli.engine.group import Group
from abcli.engine.layout import ROWS
from abcli.jit.control import Cell, loop, when
from abcli.jit.lanes import Lanes, Memory, Shape, as_bits, each_lane, groups, scratch
from abcli.jit.values import INTEGER, lesser, lifted, negated, where
from abcli.model.reflection import NEGLIGIBLE

_NUMBERS = 5  # of a step: x, w, its scale and the two barriers


class Ending(NamedTuple):
    lane: int  # of the piece
    row: int  # of increments
    place: float  # NaN if the path cannot be followed


class Endings:
    """A step's place is its row times the group's width, plus its lane in the group."""

    def __init__(self, group: Group, absorbs: tuple[bool, bool]) -> None:
        self._piece, self._absorbs, (self._vector, starts) = group.piece, absorbs, group.lanes
        self._first, self._width = starts[0], self._vector * len(starts)
        self._planes = [Memory(scratch(ROWS * self._width), self._width) for _ in range(_NUMBERS)]
        self._readers: list[Callable[[int, Lanes | int], float]] = []

    def keep(self, row: int, step: Sequence[float]) -> None:
        """Within the loop over rows. A step from NaN is passed over."""

        def kept(number: float, plane: Memory) -> Callable[[int, Lanes | int], float]:
            if not lifted(number).has_lanes:
                same = Cell(number)
                return lambda *_: same.value
            plane[row, Lanes(self._vector, tuple(range(0, self._width, self._vector)))] = number
            return lambda *index: plane[index]

        self._readers = [kept(*pair) for pair in zip(step, self._planes, strict=True)]

    def _rows_near(self, lanes: Lanes) -> int:
        """For each lane, as bits. Unlike `within_reach`, it lists a landing without noise."""
        rows, bit = Cell(lanes.filled(0)), Cell(lanes.filled(1))
        for row in loop(0, self._piece.rows):
            x, w, scale, *levels = (read(row, lanes) for read in self._readers)
            felt = (level for level, own in zip(levels, self._absorbs, strict=True) if own)
            least = functools.reduce(lesser, ((gap := x - level) * (gap + w) for level in felt))
            rows.value |= where(least <= (NEGLIGIBLE / 2) * scale * scale, bit.value, 0)
            bit.value += bit.value
        return rows.value  # type: ignore[no-any-return]

    def _list(self, places: Memory) -> int:
        """The places of the steps that are near, lane by lane. Returns how many they are."""
        rows, near, count = Memory(scratch(self._width), kind=INTEGER), Cell(0), Cell(0)
        width = lesser(self._width, self._piece.lanes - self._first)
        for lanes in groups(width, Shape(self._vector, 1)):
            rows[0, lanes] = own = self._rows_near(lanes)
            near.value |= as_bits(own != 0) << lanes.starts[0]
        for lane, _ in each_lane(near.value, []):
            for row, _ in each_lane(rows[0, lane], []):
                places[0, count.value] = row * self._width + lane
                count.value += 1
        return count.value  # type: ignore[no-any-return]

    def _step_at(self, place: int) -> list[float]:
        """With its path and its number."""
        piece, row, lane = self._piece, place // self._width, place % self._width
        path = Memory(piece.paths, kind=INTEGER)[0, self._first + lane]
        return [*(read(0, place) for read in self._readers), path, piece.first_step + row]

    def found(self) -> Iterator[Ending]:
        """A loop over the lanes whose paths end."""
        places, seed = Memory(scratch(ROWS * self._width), kind=INTEGER), self._piece.seed
        count, ended = self._list(places), Cell(0)
        for first in loop(0, count, 2 * self._vector):
            batch = Lanes(self._vector, (first, first + self._vector))
            *step, path, number = batch.each(
                lambda k: self._step_at(places[0, lesser(k, count - 1)])
            )
            for k, _ in each_lane(as_bits(may_touch(*step, seed, path, number)), []):
                listed = places[0, lesser(first + k, count - 1)]
                row, lane = listed // self._width, listed % self._width
                with when(ended.value >> lane & 1 == 0):
                    x, w, scale, lo, hi, *draw = self._step_at(listed)
                    place = carried(self._absorbs, x, w, scale, lo, hi, seed, *draw)[0]
                    with when(negated((lo < place) & (place < hi))):
                        ended.value |= 1 << lane
                        yield Ending(self._first + lane, row, place)
