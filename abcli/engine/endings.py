"""Finds where frozen paths first reach an absorbing end, among the fine steps of a piece.

Few steps come near an end, and a branch on that would be guessed wrongly half of the time. So each
vector of steps is written to the end of a list, which grows only if one of them is near. The steps
that are near are then packed together, and tested by whole vectors.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from abcli.engine.bridge import carried, may_touch
from abcli.engine.group import Group
from abcli.engine.layout import ROWS
from abcli.jit.control import Cell, loop, when
from abcli.jit.lanes import Lanes, Memory, as_bits, each_lane, scratch, vectors_of
from abcli.jit.values import INTEGER, lesser, lifted, negated, where
from abcli.model.reflection import NEGLIGIBLE

_NUMBERS = 5  # of a step: x, w, its scale and the two barriers
_BATCH = 2  # vectors that are tested together


class Ending(NamedTuple):
    lane: int  # of the piece
    row: int  # of increments
    place: float  # NaN if the path cannot be followed


class Endings:
    """Lanes are counted from the group's first."""

    def __init__(self, group: Group, absorbs: tuple[bool, bool]) -> None:
        self._piece, self._absorbs, (self._vector, starts) = group.piece, absorbs, group.lanes
        self._first, self._firsts = starts[0], [start - starts[0] for start in starts]
        room = self._vector * (ROWS * len(starts) + _BATCH)
        self._planes = [Memory(scratch(room)) for _ in range(_NUMBERS)]
        self._numbers: list[Memory | Cell] = []  # a plane, or a cell for one that all lanes share
        self._listed = Cell(0)  # in lanes
        # Of each listed vector: the lanes that are near as bits, its first lane, and its row.
        self._tags = Memory(scratch(room), kind=INTEGER)
        # Of each packed step.
        self._lanes, self._paths, self._steps = (
            Memory(scratch(room), kind=INTEGER) for _ in range(3)
        )

    def _is_near(self, step: Sequence[float]) -> bool:
        """Unlike `within_reach`, it includes a landing without noise."""
        x, w, scale, *levels = step
        felt = (level for level, own in zip(levels, self._absorbs, strict=True) if own)
        least = functools.reduce(lesser, ((gap := x - level) * (gap + w) for level in felt))
        return least <= (NEGLIGIBLE / 2) * scale * scale

    def keep(self, row: int, step: Sequence[float]) -> None:
        """Within the loop over rows. A step from NaN is passed over."""
        self._numbers = [
            plane if lifted(number).has_lanes else Cell(number)
            for number, plane in zip(step, self._planes, strict=True)
        ]
        for k, near in enumerate(vectors_of(self._is_near(step))):
            end, bits = self._listed.value, as_bits(near)
            for kept, number in zip(self._numbers, step, strict=True):
                if isinstance(kept, Memory):
                    kept[0, Lanes(self._vector, (end,))] = vectors_of(number)[k]
            for column, number in enumerate((bits, self._firsts[k], row)):
                self._tags[0, end + column] = number
            self._listed.value = where(bits != 0, end + self._vector, end)

    def _pack(self) -> int:
        """In the order of their rows. Returns how many they are."""
        count, paths = Cell(0), Memory(self._piece.paths + 8 * self._first, kind=INTEGER)
        for start in loop(0, self._listed.value, self._vector):
            bits, first, row = (self._tags[0, start + column] for column in range(3))
            for k, _ in each_lane(bits, []):
                for kept in self._numbers:
                    if isinstance(kept, Memory):
                        kept[0, count.value] = kept[0, start + k]
                self._lanes[0, count.value] = lane = first + k
                self._paths[0, count.value] = paths[0, lane]
                self._steps[0, count.value] = self._piece.first_step + row
                count.value += 1
        return count.value  # type: ignore[no-any-return]

    def _packed(self, place: Lanes | int) -> list[Any]:
        """The arguments of `may_touch`."""
        step = (own[0, place] if isinstance(own, Memory) else own.value for own in self._numbers)
        return [*step, self._piece.seed, self._paths[0, place], self._steps[0, place]]

    def found(self) -> Iterator[Ending]:
        """A loop over the lanes whose paths end."""
        count, ended, size = self._pack(), Cell(0), _BATCH * self._vector
        for first in loop(0, count, size):
            batch = Lanes(self._vector, tuple(first + k for k in range(0, size, self._vector)))
            filled = (1 << lesser(size, count - first)) - 1
            for k, _ in each_lane(as_bits(may_touch(*self._packed(batch))) & filled, []):
                lane = self._lanes[0, first + k]
                with when(ended.value >> lane & 1 == 0):
                    *_, lo, hi, _, _, number = step = self._packed(first + k)
                    place = carried(self._absorbs, *step)[0]
                    with when(negated((lo < place) & (place < hi))):
                        ended.value |= 1 << lane
                        yield Ending(self._first + lane, number - self._piece.first_step, place)
