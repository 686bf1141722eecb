"""The models that lie a few steps from one, in the parameters or starts of a derivative."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from abcli.arrays import Floats
from abcli.errors import SettingError
from abcli.expressions.tree import Name, names_in
from abcli.model.sde import Model
from abcli.problem.limits import check_movable, is_within_limits
from abcli.problem.settings import Settings
from abcli.problem.times import ordinary_point

_SPREAD = 0.2  # that is assumed, as a share of a parameter that does not move the states directly
_HALVINGS = 20


def _starts(settings: Settings) -> dict[str, int]:
    """Return the states by the names of their starts, unless those are parameters."""
    names = ((f"{state}0", v) for v, state in enumerate(settings.states))
    return {name: v for name, v in names if name not in settings.equation.parameters}


def check_bumped(settings: Settings, name: str, key: str) -> None:
    """Raise SettingError unless a derivative can be taken by this name."""
    check_movable(settings, name, key, list(starts := _starts(settings)))
    if name in starts and settings.start.laws[starts[name]].kind != "fixed":
        remedy = "Name a number in its law, and use that name here."
        raise SettingError(key, f"the start {name} is random. {remedy}")


@dataclass(frozen=True)
class Bumps:
    """Settings of one model, in which each of the `names` is a parameter that can be moved."""

    settings: Settings
    names: tuple[str, ...]
    sizes: tuple[float, ...]  # of the numbers that the user named

    @classmethod
    def of(cls, settings: Settings, names: Sequence[str]) -> "Bumps":
        """Return the bumps. A start that is no parameter gains one, which shifts it from 0."""
        (model,), laws, own, sizes = settings.models, list(settings.start.laws), [], []
        for name in names:
            if (v := _starts(settings).get(name)) is None:
                own.append(name)
                sizes.append(abs(model.parameters[name]))
                continue
            own.append(shift := f"shift of {name}")
            sizes.append(abs(settings.start.typical(model.coordinates[v])))
            laws[v] = replace(laws[v], first=laws[v].first + Name(shift))
            laws[v] = replace(laws[v], second=laws[v].first)
            equation = replace(model.equation, parameters=(*model.equation.parameters, shift))
            model = Model(equation, (*model.values, 0.0))
        start = replace(settings.start, laws=tuple(laws))
        return cls(replace(settings, models=(model,), start=start), tuple(own), tuple(sizes))

    def model(self, moves: Sequence[float] | Floats) -> Model:
        (model,), by_name = self.settings.models, dict(zip(self.names, moves, strict=True))
        values = (value + float(by_name.get(name, 0.0)) for name, value in model.parameters.items())
        return Model(model.equation, tuple(values))

    def _lengths(self, model: Model) -> Floats:
        """Return [length, state]: the reach of the noise and the drift, the start and the ends."""
        settings, equation = self.settings, model.equation
        point = {**ordinary_point(settings, settings.models[0]), "t": settings.end_time / 2}
        return np.array(
            [
                [
                    model.evaluate(equation.scale(v), **point) * math.sqrt(settings.end_time),
                    model.evaluate(equation.drifts[v], **point) * settings.end_time,
                    settings.start.typical(part),
                    *part.ends_at(0.0),
                ]
                for v, part in enumerate(model.coordinates)
            ]
        ).T

    def _first_step(self, k: int, share: float) -> float:
        size, unit = self.sizes[k], np.eye(len(self.names))[k]
        if self.names[k] in names_in(*self.settings.equation.correlation.values()):
            return share / 2
        small, here = 1e-6 * (size or 1.0), self._lengths(self.settings.models[0])
        with np.errstate(all="ignore"):
            slopes = np.abs((self._lengths(self.model(small * unit)) - here) / here[0]) / small
        if not (slope := slopes[np.isfinite(slopes)].max(initial=0.0)):
            return share * _SPREAD * (size or 1.0)
        step = float(share / slope)
        # A change of sign may change what an end is, unless the number is as good as 0.
        return min(step, size / 5) if size > step / 10 else step

    def first_steps(self, share: float) -> Floats | None:
        """Return steps that move the states by this share of their spread, or less near a limit.

        That is None if the model's limits leave no room.
        """
        steps = np.array([self._first_step(k, share) for k in range(len(self.names))])
        for _ in range(_HALVINGS):
            corners = (np.array(signs) * steps for signs in product((-4, 4), repeat=len(steps)))
            if all(is_within_limits(self.settings, self.model(own)) for own in corners):
                return steps
            steps = steps / 2
        return None
