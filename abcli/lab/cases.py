"""From what a study compares to what the engine runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abcli.engine.job import Track
from abcli.engine.kernels import Recipe
from abcli.engine.sources import coefficient_source, exact_source
from abcli.errors import SettingError
from abcli.lab.settings import Offset, Settings
from abcli.model.domain import Domain
from abcli.model.sde import Model, describe
from abcli.schemes.base import Constants, Scheme

MOST_CASES = 5000


@dataclass(frozen=True)
class Case:
    """A model, a scheme (None for the exact solution), a number of steps and an offset 1/N."""

    model: Model
    scheme: Scheme | None
    steps: int
    offset: float = 0.0
    shift: float = 0.0  # the case starts this much lower, and is raised again when compared

    @property
    def name(self) -> str:
        return self.scheme.name if self.scheme else "the exact solution"

    @property
    def barriers(self) -> tuple[float, float]:
        """Where the scheme holds its paths. An absorbing end holds them under any scheme."""
        domain = self.model.domain
        if self.scheme is None:
            return -math.inf, math.inf
        if self.scheme.has_artificial_barriers:
            return domain.barriers(self.offset)
        held = self.scheme.keeps != "nothing"
        low, high = (e.position if held or e.absorbs else -e.inward * math.inf for e in domain.ends)
        return low, high

    def constants(self, end_time: float) -> tuple[float, ...]:
        lower, upper = self.model.domain.ends
        *fixed, parameters = Constants(
            end_time / self.steps,
            self.steps,
            *self.barriers,
            lower.position,
            upper.position,
            lower.absorbs,
            upper.absorbs,
            self.model.values,
        )
        return (*map(float, fixed), *parameters)

    def track(self, settings: Settings, fine_steps: int, pushes: bool) -> Track:
        equation, domain = self.model.equation, self.model.domain
        if self.scheme is None:
            recipe = Recipe(exact_source(equation), None)
        else:
            bridged = self.scheme.step is None or domain.lower.absorbs or domain.upper.absorbs
            recipe = Recipe(coefficient_source(equation, self.model), self.scheme, bridged, pushes)
        low, high = settings.start.interval(self.model)
        return Track(
            recipe,
            self.constants(settings.end_time),
            (low - self.shift, high - self.shift),
            _start_limits(domain, self.barriers),
            fine_steps // self.steps,
        )

    def explain_failure(self, end_time: float, path: int, step: int, state: float) -> str:
        """Words a step that gave no finite value: where it happened, why, and what to do."""
        dt, equation = end_time / self.steps, self.model.equation
        t = (step - 1) * dt
        where = f" with {describe(self.model)}" if self.model.values else ""
        trees = {"drift": equation.ito_drift, "diffusion": equation.diffusion}
        values = {name: self.model.evaluate(tree, x=state, t=t) for name, tree in trees.items()}
        undefined = [name for name, value in values.items() if not np.isfinite(value)]
        if self.scheme is None:
            cause = "`exact` has no finite value at the next step. Check that formula"
        elif not self.model.domain.lower.position <= state <= self.model.domain.upper.position:
            cause = (
                f"the scheme had left the domain {self.model.domain}, and its next value is not "
                "finite. `abcli check` names a scheme that suits"
            )
        elif undefined and abs(state) < 1e15:
            cause = f"the {undefined[0]} is not finite there. Check that formula and the domain; "
            cause += "if it is 0/0, give its limit with where()"
        elif self.scheme.careful_step and not undefined:
            cause = "the implicit equation could not be solved. Lower dt, or use another scheme"
        elif self.scheme.step is None and abs(state) < 1e15:
            cause = "the step is far too large beside the width of the domain. Lower dt"
        else:
            cause = (
                "the next value overflows. Lower dt; `abcli check` says if the solution explodes"
            )
        return (
            f"{self.name}{where} and dt = {dt:g} failed on path {path} "
            f"at t = {t:g}, x = {state:.6g}: {cause}."
        )


def _start_limits(domain: Domain, barriers: tuple[float, float]) -> tuple[float, float]:
    return max(barriers[0], domain.lower.last_inside), min(barriers[1], domain.upper.last_inside)


def case_of(settings: Settings, model: Model, scheme: Scheme, steps: int, rule: Offset) -> Case:
    offset = rule.at(settings.dt(steps)) if scheme.has_artificial_barriers else 0.0
    return Case(model, scheme, steps, offset)


def all_cases(settings: Settings) -> list[Case]:
    """Every model, scheme, step size and offset, nested in that order."""
    if (count := settings.case_count) > MOST_CASES:
        raise SettingError(
            "parameters",
            f"parameter sets, schemes and steps make {count:,} cases, and the limit is "
            f"{MOST_CASES:,}. Shorten a list, or split the study.",
        )
    return [
        case_of(settings, model, scheme, steps, rule)
        for model in settings.models
        for scheme in settings.schemes
        for steps in settings.steps
        for rule in settings.offsets
    ]


def common_steps(cases: Sequence[Case]) -> int:
    return math.lcm(*(case.steps for case in cases))
