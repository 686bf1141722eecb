"""Threads share a few long paths by time, where their lanes are too few to share.

Each runner claims a leg and draws its noise, which needs no earlier step. It then waits for the
baton, takes the steps, and hands it on. Only the paths' state goes from core to core.
"""

import ctypes
import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from abcli.arrays import Floats
from abcli.engine.layout import LANE_GROUP, aligned_zeros
from abcli.engine.tables import Run
from abcli.jit.control import Cell, as_long_as, call_outside, when
from abcli.jit.lanes import SharedCount
from abcli.jit.machine import provide
from abcli.jit.values import greater, lesser, negated, where

LEG_PIECES = 32  # their noise fits the second-level cache, and xoshiro is keyed anew after them
HELD_LEGS = 2  # the most that a runner has drawn and not yet stepped

# A runner without a core holds up the rest. After so many long waits, the first goes on alone.
_MOST_STALLS = 4
# A wait is counted down by division, which is slow and leaves the core to its other thread.
_PATIENCE, _FADING = 1e30, 1.001
_GIVE_WAY = "abcli_give_way"


class Leg(NamedTuple):
    start: int
    stop: int
    first_piece: int  # of its noise, among those that the runner has room for


_OnLeg = Callable[[Leg], None]


def new_baton() -> Floats:
    """Its counts start at 0, each in a cache line of its own."""
    return aligned_zeros(3, LANE_GROUP)


@functools.cache
def provide_give_way() -> None:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    provide(_GIVE_WAY, ctypes.cast(function, ctypes.c_void_p).value or 0)


class Runner:
    """For traced code. Without a baton it has every leg, and never waits."""

    def __init__(self, run: Run, rows: int) -> None:
        self._run, self._length, self._in_a_relay = run, rows * run.leg_pieces, run.baton != 0
        counts = (SharedCount(run.baton + 8 * LANE_GROUP * k) for k in range(3))
        self._claimed, self._steps_taken, self._stalls = counts

    def run(self, start: int, stop: int, draw: _OnLeg, take_steps: _OnLeg) -> None:
        """Until its turn comes a runner draws a second leg, so a faster one gets more of them."""

        def leg(first: int, room: int) -> Leg:
            return Leg(greater(first, start), lesser(first + self._length, stop), room * LEG_PIECES)

        origin = start - start % self._length
        older, newer, room, held = Cell(0), Cell(origin - self._length), Cell(0), Cell(0)
        with as_long_as(lambda: (newer.value < stop) | (held.value > 0)):
            draws = Cell(held.value == 0)
            with when(self._in_a_relay & (held.value < HELD_LEGS) & (newer.value < stop)):
                draws.value |= self._is_early(leg(older.value, room.value))
            with when(draws.value):
                newer.value = self._claim(origin, newer.value, stop)
                with when(newer.value < stop):
                    older.value = where(held.value == 0, newer.value, older.value)
                    draw(leg(newer.value, room.value ^ held.value))
                    held.value += 1
            with when(negated(draws.value)):
                with self._baton(own := leg(older.value, room.value)):
                    take_steps(own)
                held.value -= 1
                older.value, room.value = newer.value, where(held.value > 0, room.value ^ 1, 0)

    def _claim(self, origin: int, last: int, stop: int) -> int:
        """Only a runner that is under way claims a leg, so none waits for a thread to start."""
        first = Cell(where(self._in_a_relay, stop, last + self._length))
        with (
            when(self._in_a_relay),
            when((self._run.runner == 0) | (self._stalls.value < _MOST_STALLS)),
        ):
            first.value = origin + self._length * self._claimed.take_one()
        return first.value  # type: ignore[no-any-return]

    def _is_early(self, leg: Leg) -> bool:
        return self._run.start + self._steps_taken.value < leg.start  # type: ignore[no-any-return]

    @contextmanager
    def _baton(self, leg: Leg) -> Iterator[None]:
        with when(self._in_a_relay):
            patience = Cell(_PATIENCE)
            with as_long_as(lambda: self._is_early(leg)):
                patience.value = where(patience.value > 1.0, patience.value / _FADING, 0.0)
                with when(patience.value == 0.0):
                    call_outside(_GIVE_WAY)
            with when(patience.value == 0.0):
                self._stalls.take_one()
        yield
        with when(self._in_a_relay):
            self._steps_taken.value = leg.stop - self._run.start
