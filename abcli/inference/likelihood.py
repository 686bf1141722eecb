"""Maximum likelihood, for any data whose rows each have a log-likelihood."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement
from typing import Protocol

import numpy as np
from scipy import special

from abcli.arrays import Floats
from abcli.diagnosis.flaws import Flaw
from abcli.errors import RunError
from abcli.inference.free import Free
from abcli.inference.intervals import Lowest, Mask, Profile, whitening
from abcli.methods.answers.fits import Densities, Fitted, Predictions
from abcli.thresholds import FINER_SOLVE

# This gives each row's log-likelihood at a point, or None beyond the model's limits.
Terms = Callable[[Floats], Floats | None]

EVALUATIONS_EACH = 100  # that a free parameter usually takes

_STARTS, _RIVAL = 3, 10.0  # a rough optimum this far below the best may yet be the best
_SLOPE_STEP, _CURVATURE_STEP = 1e-4, 0.05  # in standard errors
_ROUNDS, _ITERATIONS, _LEVELS = 30, 12, 4
_GAIN = 1e-3  # of the log-likelihood, below which a round has converged
_KINK = 0.2  # the change in a curvature when its step is halved. A kink doubles it
_NEAR = 4.0  # standard errors, over which the slopes of finer grids correct coarser ones
_BEYOND = 1e6  # the cost beyond the model's limits, over that of the start


class Likelihood(Protocol):
    """The likelihood of one kind of data."""

    free: Free

    def rough(self, point: Floats) -> Terms | None:
        """Return terms that are cheap, and good enough to choose among starts near this point."""

    def laid_out(self, point: Floats, level: int) -> Terms | None:
        """Return the solver's terms, on grids that suit this point and halve with each level."""

    def comparison(
        self, point: Floats, level: int
    ) -> tuple[Predictions | Sequence[Densities], float]:
        """Return the data beside the fitted model, and the p-value of a test of that fit."""


class _Cost:
    """The negative log-likelihood on one set of grids."""

    def __init__(self, terms: Terms | None, free: Free) -> None:
        self._terms, self._free = terms, free
        self._steps: Floats | None = None
        self._recent: dict[bytes, Floats | None] = {}

    def terms(self, point: Floats) -> Floats | None:
        if (key := point.tobytes()) not in self._recent:
            found = self._terms(point) if self._terms else None
            self._recent = dict(list(self._recent.items())[-32:])
            self._recent[key] = found if found is not None and np.isfinite(found).all() else None
        self._recent[key] = self._recent.pop(key)
        return self._recent[key]

    def __call__(self, point: Floats) -> float:
        return math.inf if (terms := self.terms(point)) is None else -float(terms.sum())

    def scores(self, point: Floats, is_moved: Mask) -> Floats:
        """Return the slopes of the terms, as [parameter, row]. Their steps adapt to their sizes."""
        here, sizes = self.terms(point), self._free.sizes(point)
        assert here is not None
        self._steps = steps = 1e-6 * sizes if self._steps is None else self._steps
        found = np.zeros((len(point), len(here)))
        for k in np.flatnonzero(is_moved):
            for _ in range(4):
                step = steps[k] * (1 if point[k] + steps[k] <= self._free.high[k] else -1)
                move = step * np.eye(len(point))[k]
                if (there := self.terms(point + move)) is None:
                    step, there = -step, self.terms(point - move)
                found[k] = 0.0 if there is None else (there - here) / step
                wanted = _SLOPE_STEP / max(float(np.linalg.norm(found[k])), 1e-300)
                steps[k] = np.clip(wanted, 1e-11 * sizes[k], 1e-2 * sizes[k])
                if 0.03 < steps[k] / abs(step) < 30:
                    break
        return found

    def minimised(self, start: Floats, is_moved: Mask, accuracy: float = 5 * _GAIN) -> Floats:
        """Return the best point of a quasi-Newton search, in coordinates of standard errors."""
        from scipy import optimize  # which takes long to import

        free, best, first = self._free, start, self(start)
        if first == math.inf:
            return start
        scores = self.scores(start, is_moved)
        if not (is_moved := is_moved & scores.any(axis=1)).any():
            return start
        axes = whitening(scores @ scores.T, is_moved)

        def cost(u: Floats) -> float:
            nonlocal best
            point = free.clipped(start + axes @ u)
            best = min(best, point, key=self)
            return min(self(point) - first, _BEYOND)

        def slope(u: Floats) -> Floats:
            point = free.clipped(start + axes @ u)
            own = scores if not u.any() or self(point) == math.inf else self.scores(point, is_moved)
            return np.asarray(-own.sum(axis=1) @ axes)

        rows = is_moved & (np.isfinite(free.low) | np.isfinite(free.high))
        units = np.linalg.norm(axes, axis=1)[rows]
        limits = ((own - start)[rows] / units for own in (free.low, free.high))
        bounds = (
            [optimize.LinearConstraint(axes[rows] / units[:, None], *limits)] if rows.any() else []
        )
        options = {"maxiter": _ITERATIONS, "ftol": accuracy}
        optimize.minimize(
            cost,
            np.zeros(axes.shape[1]),
            jac=slope,
            method="SLSQP",
            constraints=bounds,
            options=options,
        )
        return best

    def covariance(self, lowest: Lowest) -> tuple[Floats, Flaw | None]:
        """Return the inverse of the curvature, and a flaw if the point is not a lowest one."""
        axes, point = whitening(lowest.information, lowest.is_moved), lowest.point
        steps, size = _CURVATURE_STEP * axes.T, axes.shape[1]
        sums, slopes = np.zeros((size, size)), np.zeros(size)
        for j, k in combinations_with_replacement(range(size), 2):
            move = steps[j] + steps[k] * (j != k)
            ahead, behind = self(point + move), self(point - move)
            sums[j, k] = sums[k, j] = (ahead + behind - 2 * self(point)) / _CURVATURE_STEP**2
            slopes[j] += (ahead - behind) / (2 * _CURVATURE_STEP) if j == k else 0.0
        if not np.isfinite(sums).all():
            return axes @ axes.T, Flaw(
                "the fit ends at a limit of the model", "Fix a parameter there, or bound it."
            )
        own = np.diag(sums)
        halves = np.array([self(point + h) + self(point - h) - 2 * self(point) for h in steps / 2])
        if (np.abs(halves / (_CURVATURE_STEP / 2) ** 2 - own) > _KINK * np.abs(own)).any():
            remedy = "Smooth any jump or kink whose place is a free parameter, or fix that place."
            return axes @ axes.T, Flaw("the likelihood has a kink at the best fit", remedy)
        curvature = (sums - own - own[:, None]) / 2 + np.diag(1.5 * own)
        if size and (
            np.linalg.eigvalsh(curvature)[0] <= 0
            or slopes @ np.linalg.solve(curvature, slopes) > FINER_SOLVE**2
        ):
            remedy = "Give a nearer first guess, or bounds. The best fit may lie at infinity."
            return axes @ axes.T, Flaw("the search did not converge", remedy)
        return axes @ np.linalg.solve(curvature, axes.T), None


def _corrected(coarse: _Cost, finer: _Cost, point: Floats, errors: Floats) -> Terms:
    """Return the coarse terms, with the values and the slopes of the finer ones at a point."""
    everything, near = np.ones(len(point), dtype=bool), _NEAR * errors
    slopes = finer.scores(point, everything) - coarse.scores(point, everything)
    here, there = coarse.terms(point), finer.terms(point)
    assert here is not None and there is not None

    def terms(other: Floats) -> Floats | None:
        found = coarse.terms(other)
        move = near * np.tanh((other - point) / near)
        return None if found is None else found + there - here + np.einsum("i,ij", move, slopes)

    return terms


def _descended(
    lay_out: Callable[[Floats], Terms | None], free: Free, start: Floats, accuracy: float
) -> tuple[Floats, _Cost]:
    """Search, and lay out the grids again, until a search gains next to nothing."""
    point, cost = start, _Cost(lay_out(start), free)
    for _ in range(_ROUNDS):
        before, point = (
            cost(point),
            cost.minimised(point, np.ones(len(point), dtype=bool), accuracy / 10),
        )
        if not (gain := before - cost(point)) > accuracy:
            break
        if gain > 1 and (other := _Cost(lay_out(point), free))(point) < math.inf:
            cost = other
    return point, cost


def _first_optimum(likelihood: Likelihood) -> tuple[Floats, _Cost]:
    free = likelihood.free
    starts = free.starts(lambda point: _Cost(likelihood.rough(point), free)(point), _STARTS)
    ends = (_descended(likelihood.rough, free, start, 1.0) for start in starts)
    rough = sorted(((cost(point), point.tolist()) for point, cost in ends))
    distinct = [
        own
        for k, (value, own) in enumerate(rough)
        if not k or rough[k - 1][0] + 0.5 < value < rough[0][0] + _RIVAL
    ]
    # A rough likelihood may mislead, so the solver has its say on the starts too.
    lay_out = partial(likelihood.laid_out, level=0)
    points = [*map(np.array, distinct), *starts]
    values = np.array([_Cost(lay_out(point), free)(point) for point in points])
    chosen = {*np.flatnonzero(values[: len(distinct)] < values.min(initial=np.inf) + _RIVAL)}
    if np.isfinite(values).any():
        found = (
            _descended(lay_out, free, points[k], _GAIN) for k in sorted({*chosen, values.argmin()})
        )
        point, cost = min(found, key=lambda own: own[1](own[0]))
        return free.with_signs_of_guess(point, cost), cost
    raise RunError(
        "the data have no likelihood at the first guess, nor near it. "
        "Give a better one under `parameters`."
    )


def fitted(likelihood: Likelihood) -> Fitted:
    """Return the fit, from grids so fine that the next finer hardly move it."""
    free, (point, cost) = likelihood.free, _first_optimum(likelihood)
    everything, coarse = np.ones(len(point), dtype=bool), cost
    for level in range(1, _LEVELS + 1):
        scores, finer = (
            cost.scores(point, everything),
            _Cost(likelihood.laid_out(point, level), free),
        )
        lowest = Lowest(free, point, scores @ scores.T)
        covariance, flaw = cost.covariance(lowest)
        moved, errors = math.inf, np.sqrt(np.maximum(np.diag(covariance), 1e-300))
        if finer(point) < math.inf:
            change = (finer.scores(point, lowest.is_moved) - scores).sum(axis=1)
            moved = float(np.abs(covariance @ change / errors).max())
        if moved < FINER_SOLVE / 2 or moved == math.inf or level == _LEVELS or (flaw and level > 1):
            break
        if moved > 1 or flaw:
            point, cost = _descended(partial(likelihood.laid_out, level=level), free, point, _GAIN)
            coarse = cost
        else:  # the coarse grids have the right curvature, and cost far less
            cost = _Cost(_corrected(coarse, finer, point, errors), free)
            point = cost.minimised(point, everything, _GAIN / 10)
    has_converged = flaw is None
    if has_converged and moved > FINER_SOLVE:
        reason = f"a finer solve moves an estimate by {moved:.2g} standard errors"
        flaw = Flaw(reason, "Look for outliers in the data, and for a jump in a coefficient.")
    profile = Profile(
        lowest, covariance, cost, cost.minimised, float(special.ndtri(0.975)), has_converged
    )
    parameters = dict(zip(free.names, profile.parameters(flaw), strict=True))
    best = -finer(point) if moved < math.inf else -cost(point)
    count, size, error = scores.shape[1], len(point), abs(best + cost(point))
    values = {
        "log_likelihood": best,
        "aic": 2 * size - 2 * best,
        "bic": size * math.log(count) - 2 * best,
    }
    rows = {
        k: (x, x - w, x + w)
        for (k, x), w in zip(values.items(), (error, 2 * error, 2 * error), strict=True)
    }
    comparison, p_value = likelihood.comparison(point, level - 1)
    return Fitted(parameters, rows, flaw, count, comparison, p_value)
