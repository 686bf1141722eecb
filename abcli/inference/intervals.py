"""Turns the lowest point of a cost into estimates with intervals and verdicts.

The cost is the negative log-likelihood, or a sum of squares that is scaled like one.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from abcli.arrays import Floats
from abcli.diagnosis.flaws import Flaw
from abcli.inference.free import Free
from abcli.methods.answers.fits import Parameter
from abcli.thresholds import CURVATURE_AGREES, DETERMINED

Mask = NDArray[np.bool_]

_ON_A_BOUND = 0.01  # standard errors
_LOADING = 0.05  # in a direction along which the cost is flat
_FARTHEST = 40  # standard errors, beyond which a profile is taken to have no end
_PROFILE_ROUNDS, _PROFILE_ACCURACY = 12, 0.02


def whitening(information: Floats, is_moved: Mask) -> Floats:
    """Return directions, as columns, in which a unit step raises the cost by about 1/2."""
    own = information[np.ix_(is_moved, is_moved)]
    scales = np.sqrt(np.maximum(np.diag(own), 1e-300))
    values, vectors = np.linalg.eigh(own / scales / scales[:, None])
    found = np.zeros((len(is_moved), len(own)))
    found[is_moved] = vectors / np.sqrt(np.maximum(values, DETERMINED)) / scales[:, None]
    return found


@dataclass(frozen=True)
class Lowest:
    """A lowest point, with the products of the slopes of the cost's terms there."""

    free: Free
    point: Floats
    information: Floats

    @cached_property
    def on_a_bound(self) -> Mask:
        gaps = np.minimum(self.point - self.free.low, self.free.high - self.point)
        precision = np.sqrt(np.diag(self.information))
        return np.asarray(
            (np.minimum(gaps, 1e300) * precision < _ON_A_BOUND)
            & (precision > 0)
            & (gaps < self.free.sizes(self.point) / 100)
        )

    def _flat(self, is_moved: Mask) -> Floats:
        """Return each parameter's share in the directions along which no term changes."""
        own = self.information * np.outer(is_moved, is_moved) + np.diag(~is_moved)
        scales = np.sqrt(np.diag(own))
        scales = np.where((scales * self.free.sizes(self.point) > 1e-6) | ~is_moved, scales, np.inf)
        values, vectors = np.linalg.eigh(own / scales / scales[:, None])
        return np.asarray(np.linalg.norm(vectors[:, values < DETERMINED], axis=1))

    @cached_property
    def is_undetermined(self) -> Mask:
        return self._flat(~self.on_a_bound) > _LOADING

    @cached_property
    def is_moved(self) -> Mask:
        """Say which parameters are enough to vary, apart from those on a bound."""
        found = ~self.on_a_bound
        while (shares := self._flat(found)).max() > _LOADING:
            found[shares.argmax()] = False
        return found


@dataclass(frozen=True)
class Profile:
    """The cost about its lowest point. `minimised` varies some parameters from a start."""

    lowest: Lowest
    covariance: Floats  # 0 for a parameter that is not moved
    cost: Callable[[Floats], float]
    minimised: Callable[[Floats, Mask], Floats]
    critical: float  # the standard errors in half of an interval
    is_lowest: bool = True  # if the search fell short, there are no intervals

    def _root(self, point: Floats) -> float:
        """Return the standard errors that would raise a quadratic cost as far as it is here."""
        return math.sqrt(2 * max(self.cost(point) - self.cost(self.lowest.point), 0.0))

    def _end(self, k: int, direction: Floats) -> tuple[float | None, bool]:
        """Return an interval's end in one direction, and whether that took the profile."""
        free, centre = self.lowest.free, self.lowest.point
        room = ((free.high if direction[k] > 0 else free.low)[k] - centre[k]) / direction[k]
        straight = centre + self.critical * direction
        if (free.clipped(straight) == straight).all() and (
            abs(self._root(straight) / self.critical - 1) < CURVATURE_AGREES
        ):
            return float(straight[k]), False
        others = self.lowest.is_moved | self.lowest.on_a_bound
        others[k], inner, outer = False, (0.0, 0.0), (math.inf, math.inf)
        last, distance = centre, min(self.critical, room)
        for _ in range(_PROFILE_ROUNDS if room > 0 else 0):
            place = centre[k] + distance * direction[k]
            guesses = (
                last + (distance - inner[0]) * direction,
                last,
                *_in_proportion(centre, last, k, place),
            )
            starts = (
                free.clipped(np.where(np.arange(len(last)) == k, place, own)) for own in guesses
            )
            root = self._root(point := self.minimised(min(starts, key=self.cost), others))
            if abs(root / self.critical - 1) < _PROFILE_ACCURACY:
                return float(
                    centre[k] + min(room, distance * self.critical / root) * direction[k]
                ), True
            if root > self.critical:
                outer = distance, root
            elif distance >= min(room, _FARTHEST):
                return (float(place) if distance >= room else None), True
            else:
                inner, last = (distance, root), point
            share = (self.critical - inner[1]) / (outer[1] - inner[1]) or 0.5
            distance = inner[0] + (outer[0] - inner[0]) * min(max(share, 0.1), 0.9)
            if outer[0] == math.inf:
                distance = min(
                    inner[0] * min(3.0, (self.critical / max(root, 0.1)) ** 2 + 0.1),
                    room,
                    _FARTHEST,
                )
        if outer[0] == math.inf:
            return (None if room > 0 else float(centre[k])), True
        near, far = (float(centre[k] + own[0] * direction[k]) for own in (inner, outer))
        # The end lies between the two, and the farther is safe unless the model ends there.
        return (far if outer[1] < math.inf else near if near * far > 0 else 0.0), True

    def parameters(self, flaw: Flaw | None) -> Iterator[Parameter]:
        lowest = self.lowest
        for k, value in enumerate(lowest.point.tolist()):
            if lowest.is_undetermined[k]:
                remedy = "Fix a parameter, or add data that bear on it."
                yield Parameter(
                    value,
                    None,
                    None,
                    None,
                    Flaw("the data determine no single value", remedy),
                    False,
                )
                continue
            error, own = math.sqrt(self.covariance[k, k]) or None, flaw
            direction = self.covariance[k] / (error or 1.0)
            if lowest.on_a_bound[k]:
                direction = np.eye(len(lowest.point))[k] / math.sqrt(lowest.information[k, k])
                own = Flaw(f"it ends on its bound {value:.4g}", "Widen the bound, or fix it there.")
            if not (direction[k] and self.is_lowest):
                yield Parameter(value, None, None, None, own, False)
                continue
            (low, below), (high, above) = self._end(k, -direction), self._end(k, direction)
            yield Parameter(value, low, high, error, own, below or above)


def _in_proportion(centre: Floats, last: Floats, k: int, place: float) -> list[Floats]:
    """Return a start that follows a ridge on which parameters are powers of each other, if any."""
    with np.errstate(all="ignore"):
        found = last * (last / centre) ** (np.log(place / last[k]) / np.log(last[k] / centre[k]))
    return [found] * bool(np.isfinite(found).all())
