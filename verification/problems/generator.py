"""A seed and a number make one spec, with one question and its true answer."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from verification.problems.means import Mean, as_mean
from verification.problems.model import Draw, Family, Model, Unsuitable

Spec = dict[str, Any]

_MOST_STEPS = 2000
_ATTEMPTS = 100
_CLOSED_FORM = 1e-7  # the relative error of one, which may rest on quadrature or on a root
_MEAN_WORK = 1e9  # a twentieth of the default, which keeps the score to minutes


@dataclass(frozen=True)
class Problem:
    number: int
    family: str
    spec: Spec
    quantity: str
    truth: float
    hard: bool
    doubt: float = 0.0  # a bound on the error of the truth


def study_of(spec: Spec) -> dict[str, Any]:
    (study,) = spec["studies"].values()
    return study


def changed(spec: Spec, **settings: object) -> Spec:
    """A copy with these settings in its study. None leaves a key out."""
    study = {key: value for key, value in (study_of(spec) | settings).items() if value is not None}
    return spec | {"studies": dict.fromkeys(spec["studies"], study)}


@dataclass(frozen=True)
class Part:
    name: str
    families: Mapping[str, Family]
    count: int  # of specs, by default
    stream: str = ""  # keeps its random choices apart from those of other parts
    sound: bool = True  # whether nearly all its questions have an answer within reach
    has_solver: bool = False  # whether the solver is scored on it

    def family_of(self, number: int) -> str:
        return list(self.families)[number % len(self.families)]

    def problem(self, seed: int, number: int) -> Problem:
        """The same whichever other problems are drawn, so that one can be run alone."""
        draw, model, quantity, truth = next(self._questions(seed, number))
        spec = _spec(draw, model, quantity)
        doubt = (draw.doubt + _CLOSED_FORM) * abs(truth)
        return Problem(number, self.family_of(number), spec, quantity, truth, model.hard, doubt)

    def mean_problem(self, seed: int, number: int) -> Problem:
        """Return a problem for `estimate`: the first of those drawn that can be asked as a mean."""
        for draw, model, quantity, truth in self._questions(seed, number):
            try:
                mean = as_mean(model, quantity, truth)
            except Unsuitable:  # the oracle knows the variance, but not the mean that it needs
                continue
            if mean:
                spec = _mean_spec(draw, model, mean)
                doubt = (draw.doubt + _CLOSED_FORM) * max(abs(mean.truth), mean.scale)
                return Problem(
                    number, self.family_of(number), spec, quantity, mean.truth, model.hard, doubt
                )
        raise AssertionError("the questions end with an error")

    def _questions(self, seed: int, number: int) -> Iterator[tuple[Draw, Model, str, float]]:
        family, draw = self.family_of(number), Draw(f"{self.stream}{seed}/{number}")
        for _ in range(_ATTEMPTS):
            model = self.families[family](draw)
            quantity = draw.choice(list(model.questions))
            draw.doubt = 0.0
            try:
                truth = float(model.questions[quantity]())
            except Unsuitable:
                continue
            if not math.isfinite(truth):
                raise ArithmeticError(f"the oracle of {family} gave {truth} for spec {number}")
            yield draw, model, quantity, truth
        raise ArithmeticError(f"{family} gave no suitable question for spec {number}")


def _steps(draw: Draw, model: Model) -> int:
    if draw.large:
        return _MOST_STEPS
    if model.period and model.end_time > 3 * model.period and draw.chance(0.4):
        return round(model.end_time / model.period) * draw.choice((1, 1, 2))
    fine, middling, coarse = (0.001, 0.008), (0.008, 0.2), (0.2, 2.5)
    dt = model.pace * draw.log(*draw.choices((fine, middling, coarse), (45, 15, 40))[0])
    return min(max(round(model.end_time / dt), 2), _MOST_STEPS)


def _method(draw: Draw, model: Model) -> dict[str, Any]:
    if not draw.chance(model.named):
        return {}
    scheme = draw.choice(model.schemes)
    if scheme.startswith("ab") and "boundaries" not in model.sde and draw.chance(0.7):
        return {"schemes": scheme, "barrier": (model.size or draw.size) * draw.log(1e-8, 0.1)}
    return {"schemes": scheme}


def _spec(draw: Draw, model: Model, quantity: str) -> Spec:
    parameters = dict(model.parameters)
    study = {
        "dt": model.end_time / _steps(draw, model),
        "samples": draw.samples,
        "seed": draw.getrandbits(32),
        **_method(draw, model),
    }
    if model.observables:
        study["observables"] = dict(model.observables)
    if quantity.endswith("[level]"):
        assert model.level is not None
        parameters["level"], study["first_passage"] = model.level, "level"
    return {
        "sde": model.sde,
        "parameters": parameters,
        "x0": model.x0,
        "T": model.end_time,
        **({"dates": dict(model.dates)} if model.dates else {}),
        "studies": {"statistics": study},
    }


def _mean_spec(draw: Draw, model: Model, mean: Mean) -> Spec:
    study = {
        "observables": {"q": mean.formula},
        "tolerance": mean.scale * draw.log(0.008, 0.04),
        "seed": draw.getrandbits(32),
        "max_work": _MEAN_WORK,
    }
    if draw.chance(model.named):
        study["schemes"] = draw.choice(model.schemes)
    return {
        "sde": model.sde,
        "parameters": {**model.parameters, **mean.parameters},
        "x0": model.x0,
        "T": model.end_time,
        **({"dates": dict(model.dates)} if model.dates else {}),
        "studies": {"estimate": study},
    }
