"""A track, which is a step program with its numbers, and tracks that share their noise."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from abcli.arrays import Floats
from abcli.expressions.tree import evaluate
from abcli.kernels.names import DT
from abcli.kernels.piece import ROWS
from abcli.kernels.program import Program
from abcli.kernels.structure import Measurements
from abcli.model.laws import Draw
from abcli.noise import sobol

_FEWEST_STEPS_TO_DROP = 6 * ROWS  # with fewer, it does not pay to look for stopped paths


@dataclass(frozen=True, eq=False)
class Track:
    """One model, scheme and step size, in the form in which it is run on every path."""

    program: Program
    measurements: Measurements
    constants: Mapping[str, float]
    draws: tuple[tuple[Draw, tuple[float, float]], ...]  # each law, and the range to clip it to
    states: int
    stride: int = 1  # the finest steps to one of its own
    record_every: int = 0  # in its own steps, or 0 for never
    follows_bridge: bool = False  # whether any of its states has a frozen path
    reads_area: bool = False
    dear_parts: tuple[str, ...] = ()  # of its states' steps, such as "transform" or "flow"

    @property
    def measured(self) -> int:
        """Return the number of its passages, observables and functions of the path."""
        asked = self.measurements
        return len(asked.passages) + len(asked.observables) + len(asked.functions)

    def time_at(self, finest_step: int) -> float:
        """Return the time of the last step of its own that has ended by then."""
        return finest_step // self.stride * self.constants[DT.name]

    def fill(self, variables: Floats, known: Mapping[str, Floats], finest_step: int) -> None:
        """Set each variable's row to its `known` values, or else as for a start at that step."""
        values: dict[str, float | Floats] = {
            **self.constants,
            **known,
            "t": self.time_at(finest_step),
        }
        for own in self.program.start:
            if own.name not in known:
                values[own.name] = evaluate(own.value.tree, values)
        for name, row in self.program.variables.items():
            variables[row] = values[name]


class Grid(NamedTuple):
    """A step size. Each of its increments is the sum of `ratio` increments of grid `parent`."""

    stride: int
    parent: int
    ratio: int


@dataclass(frozen=True, eq=False, kw_only=True)
class CoupledTracks:
    """Tracks on the same Brownian motions, whose finest grid has so many `steps`."""

    tracks: tuple[Track, ...]
    steps: int
    end_time: float
    seed: int
    motions: int = 1
    generator: str = "philox"
    increments: Floats | None = None  # [path, step, motion], in the place of the generator's
    starts: Floats | None = None  # [path, state], in the place of those that are drawn
    marks: tuple[int, ...] = ()  # the finest steps at which all tracks are recorded, in order
    sobol_motions: int = 0  # how many, from the first, take their long intervals from Sobol' points

    @property
    def signed_seed(self) -> int:
        """Return the seed's 64 bits as compiled code takes them."""
        return self.seed - 2**64 if self.seed >= 2**63 else self.seed

    @cached_property
    def grids(self) -> list[Grid]:
        """Return the grids from the finest. Each is summed from the coarsest that divides it."""
        strides, found = sorted({1, *(track.stride for track in self.tracks)}), [Grid(1, 0, 1)]
        for stride in strides[1:]:
            parent = max(k for k in range(len(found)) if stride % strides[k] == 0)
            found.append(Grid(stride, parent, stride // strides[parent]))
        return found

    @cached_property
    def rows(self) -> int:
        """Return the steps in a piece. They come in pairs, and a measured step is never split."""
        unit = math.lcm(2, *(track.stride for track in self.tracks if track.measured))
        assert unit <= ROWS
        return ROWS // unit * unit

    @cached_property
    def drops_paths(self) -> bool:
        """Say whether a path is left out of the stepping once it has stopped on every track."""
        able = all(
            track.program.idle and not track.record_every and self.rows % track.stride == 0
            for track in self.tracks
        )
        return able and self.increments is None and self.steps > _FEWEST_STEPS_TO_DROP

    @cached_property
    def variable_rows(self) -> list[slice]:
        """Return each track's rows in the array of all their variables."""
        counts = (len(track.program.variables) for track in self.tracks)
        return [slice(*pair) for pair in pairwise(accumulate(counts, initial=0))]

    def marks_in(self, start: int, stop: int) -> slice:
        """Return the places of the marks that lie after `start`, up to and including `stop`."""
        return slice(bisect_right(self.marks, start), bisect_right(self.marks, stop))

    @property
    def sobol_intervals(self) -> int:
        return sobol.intervals_for(self.sobol_motions, self.steps) if self.sobol_motions else 1

    def sobol_increments(self, paths: range) -> Floats:
        """Return the increments over the long intervals, if any, as [interval and motion, path]."""
        if not self.sobol_motions:
            return np.zeros((0, len(paths)))
        shape = self.sobol_motions, self.sobol_intervals
        return sobol.increments(self.signed_seed, paths, *shape, self.end_time)

    def given_increments(self, paths: range, start: int, stop: int, width: int) -> Floats:
        """Return the caller's increments, if any, as [motion and step, path] with padding."""
        if self.increments is None:
            return np.zeros((0, width))
        own = self.increments[paths.start : paths.stop, start:stop]
        own = own.reshape(len(paths), stop - start, -1).T.reshape(-1, len(paths))
        return np.pad(own, ((0, 0), (0, width - len(paths)))).copy(order="C")
