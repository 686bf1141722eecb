"""Threads share a few long paths by time, where their lanes are too few to share.

Each runner claims a leg and draws its noise, which needs no earlier step. It then waits for the
baton, takes the steps, and hands it on. Only the paths' state goes from core to core.
"""

import ctypes
import functools
import sys
from collections.abc import Iterator
from typing import NamedTuple

from abcli.arrays import Floats
from abcli.engine.layout import LANE_GROUP, aligned_zeros
from abcli.engine.tables import Run
from abcli.jit.control import Cell, as_long_as, call_outside, when
from abcli.jit.lanes import SharedCount
from abcli.jit.machine import provide
from abcli.jit.values import greater, lesser, where

LEG_PIECES = 32  # their noise fits the second-level cache, and xoshiro is keyed anew after them

# A runner without a core holds up the rest. After so many long waits, the first goes on alone.
_MOST_STALLS = 4
# A wait is counted down by division, which is slow and leaves the core to its other thread.
_PATIENCE, _FADING = 1e30, 1.001
_GIVE_WAY = "abcli_give_way"


class Leg(NamedTuple):
    start: int
    stop: int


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

    def legs(self, start: int, stop: int) -> Iterator[Leg]:
        """Only a runner that is under way claims one, so none waits for a thread to start."""
        origin = start - start % self._length
        first = Cell(origin - self._length)

        def has_another() -> bool:
            first.value += self._length
            with when(self._in_a_relay):
                first.value = stop
                with when((self._run.runner == 0) | (self._stalls.value < _MOST_STALLS)):
                    first.value = origin + self._length * self._claimed.take_one()
            return first.value < stop  # type: ignore[no-any-return]

        with as_long_as(has_another):
            yield Leg(greater(first.value, start), lesser(first.value + self._length, stop))

    def wait_for(self, leg: Leg) -> None:
        with when(self._in_a_relay):
            patience = Cell(_PATIENCE)
            with as_long_as(lambda: self._run.start + self._steps_taken.value < leg.start):
                patience.value = where(patience.value > 1.0, patience.value / _FADING, 0.0)
                with when(patience.value == 0.0):
                    call_outside(_GIVE_WAY)
            with when(patience.value == 0.0):
                self._stalls.take_one()

    def hand_on(self, leg: Leg) -> None:
        with when(self._in_a_relay):
            self._steps_taken.value = leg.stop - self._run.start
