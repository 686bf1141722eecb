"""How a grid moves, so that it can follow an end, a level or a strong drift.

A point of the grid is named by where it stands at the start. A few anchors move as they must, and
the other points keep their share of the way between two anchors. Seen from a point that moves, the
equation is the same, with the point's velocity taken from the drift.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from abcli.arrays import Floats
from abcli.expressions.derivatives import derivative
from abcli.expressions.tree import Expression, names_in
from abcli.methods.pde.diffusion import Diffusion

Motion = Callable[[Floats], tuple[Floats, Floats]]  # the position and the velocity at given times

_SPLINE_PARTS, _MOST_STEPS = 32, 10_000
_LEAST_STEP = 1e-14  # as a share of the time
_CLOSED = 1e-30  # the stretch between ends that have met, so that all mass is absorbed at once


class Placed(NamedTuple):
    """Points of a grid as [time, point]. A frame at rest gives one row for all times."""

    x: Floats
    velocity: Floats | float
    stretch: Floats | float  # of a short length at the point


def motion_of(diffusion: Diffusion, place: Expression) -> Motion | None:
    """Return the motion of an end or a level, or None if it is at rest."""
    if "t" not in names_in(place):
        return None
    speed = derivative(place, "t")
    return lambda t: (diffusion.read(place, t, t), diffusion.read(speed, t, t))


def path_without_noise(
    diffusion: Diffusion, start: float, knots: Floats, early: float, unit: float
) -> Motion | None:
    """Return the motion along the drift, or None if it explodes.

    The drift is smooth between the times `knots`, except within `early` of them.
    """
    from scipy import integrate, interpolate  # which take long to import, and are seldom needed

    def drift(first: float, last: float, t: float, x: Floats) -> Floats:
        return diffusion.read(
            diffusion.coefficients[0], x, min(max(t, first + early), last - early)
        )

    pieces, steps, limits = [], count(), {"rtol": 1e-12, "atol": 1e-15 * (abs(start) or unit)}
    for first, last in pairwise(knots.tolist()):
        solver = integrate.LSODA(partial(drift, first, last), first, [start], last, **limits)
        points = {first: start}
        while solver.status == "running":
            solver.step()
            if solver.status == "failed" or not np.isfinite(solver.y[0]):
                return None
            # An explosion is left before its steps vanish, of which LSODA may tell the terminal.
            is_stalled = solver.t < last and solver.step_size < _LEAST_STEP * abs(solver.t)
            if is_stalled or next(steps) > _MOST_STEPS:
                return None
            t = np.linspace(solver.t_old, solver.t, _SPLINE_PARTS + 1)[1:]
            points |= zip(t.tolist(), solver.dense_output()(t)[0].tolist(), strict=True)
        pieces.append(interpolate.CubicSpline(list(points), list(points.values())))
        start = solver.y[0]
    times = np.concatenate([knots[:1], *(piece.x[1:] for piece in pieces)])
    path = interpolate.PPoly(np.hstack([piece.c for piece in pieces]), times)
    # The spline's own slope would have ripples, which the steps in time would take for a drift.
    return lambda t: (x := path(t), diffusion.read(diffusion.coefficients[0], x, t))


@dataclass(frozen=True)
class Frame:
    """The anchors by their positions at the start, each with its motion or with None."""

    anchors: Mapping[float, Motion | None]

    @cached_property
    def moves(self) -> bool:
        return any(self.anchors.values())

    def anchors_at(self, t: Floats) -> Floats:
        """Return [position or velocity, time, anchor], with the anchors in order."""
        found = np.zeros((2, len(t), len(self.anchors)))
        for k, place in enumerate(sorted(self.anchors)):
            motion = self.anchors[place]
            found[0, :, k], found[1, :, k] = motion(t) if motion else (place, 0.0)
        return found

    def at(self, points: Floats, t: Floats) -> Placed:
        if not self.moves:
            return Placed(points[None], 0.0, 1.0)
        places, own = np.array(sorted(self.anchors)), self.anchors_at(t)
        if len(places) == 1:
            return Placed(points - places + own[0], own[1], 1.0)
        left = np.clip(places.searchsorted(points) - 1, 0, len(places) - 2)
        gaps = np.diff(places)
        x, velocity = own[..., left] * ((places[left + 1] - points) / gaps[left]) + own[
            ..., left + 1
        ] * ((points - places[left]) / gaps[left])
        return Placed(x, velocity, np.maximum(np.diff(own[0]) / gaps, _CLOSED)[:, left])
