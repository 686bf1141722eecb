"""A group of paths on its way through a piece, as traced kernels see it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from abcli.engine.layout import (
    PLANES,
    REPAIRS,
    ROWS,
    WITHIN_A_STEP,
    Piece,
)
from abcli.jit.control import Cell, loop
from abcli.jit.lanes import Held, Lanes, Memory, Parked
from abcli.jit.values import INTEGER, where
from abcli.model.reflection import Move

Draw = tuple[int, Parked, int]  # the seed, the paths and a fine step


@dataclass(frozen=True)
class Notes:
    """What is kept of a state's steps, beside its values."""

    repairs: bool = False  # REPAIRS
    pushes: bool = False  # two further planes


class Tick(NamedTuple):
    """One row of increments."""

    row: int
    fine_step: int  # counted in those increments
    step: int  # of the scheme, which it is a part of
    begins: bool  # that step
    ends: bool
    written: int  # the row of the output that the step fills


class Group:
    """With `subdivided`, it reads several increments to each step of its own."""

    def __init__(self, piece: Piece, lanes: Lanes, subdivided: bool) -> None:
        self.piece, self.lanes, self.subdivided = piece, lanes, subdivided
        self.parts = piece.stride if subdivided else 1
        self.out, self._dw = Memory(piece.out, piece.lanes), Memory(piece.dw, piece.lanes)
        self._paths = Parked(Memory(piece.paths, kind=INTEGER)[0, lanes])
        self._held: list[Held] = []

    def in_pairs(self) -> list["Group"]:
        """Groups of two of its vectors, which hold their own states."""
        vector, starts = self.lanes
        pairs = (Lanes(vector, starts[k : k + 2]) for k in range(0, len(starts), 2))
        return [Group(self.piece, lanes, self.subdivided) for lanes in pairs]

    def hold(self, address: int, passing: tuple[int, ...] = ()) -> Held:
        self._held.append(Held(Memory(address, self.piece.width), self.lanes, passing))
        return self._held[-1]

    def state(self, variable: int) -> Held:
        address = self.piece.state + 8 * variable * self.piece.fields * self.piece.width
        return self.hold(address, () if self.subdivided else WITHIN_A_STEP)

    def put_back(self) -> None:
        while self._held:
            self._held.pop(0).put_back()

    def increment(self, motion: int, row: int) -> float:
        return self._dw[ROWS * motion + row, self.lanes]  # type: ignore[no-any-return]

    def draw(self, fine_step: int) -> Draw:
        return self.piece.seed, self._paths, fine_step

    def read(self, plane: int, row: int) -> float:
        return self.out[ROWS * plane + row, self.lanes]  # type: ignore[no-any-return]

    def write(self, plane: int, row: int, value: float) -> None:
        self.out[ROWS * plane + row, self.lanes] = value

    def report(self, variable: int, state: Held, row: int, move: Move, notes: Notes) -> None:
        _, up, down = move
        for plane, number in enumerate(move if notes.pushes else move[:1], PLANES * variable):
            self.write(plane, row, number)
        if notes.repairs:
            state[REPAIRS] += where((up > 0.0) | (down > 0.0), 1.0, 0.0)

    def ticks(self) -> Iterator[Tick]:
        first, rows = self.piece.first_step, self.piece.rows
        if not self.subdivided:
            for row in loop(0, rows):
                yield Tick(row, first + row, first + row, True, True, row)
            return
        done, phase, written = first // self.parts, Cell(first % self.parts), Cell(0)
        for row in loop(0, rows):
            begins, ends = phase.value == 0, phase.value == self.parts - 1
            yield Tick(row, first + row, done + written.value, begins, ends, written.value)
            phase.value = where(ends, 0, phase.value + 1)
            written.value += where(ends, 1, 0)
