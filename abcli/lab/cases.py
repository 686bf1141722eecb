"""From what a study compares to what the engine runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from abcli.engine.equation import Member
from abcli.engine.group import Notes
from abcli.engine.job import Track
from abcli.engine.kernels import Recipe
from abcli.engine.mixing import pattern_of, weights_of
from abcli.engine.sources import (
    coefficient_source,
    exact_source,
    exact_system_source,
    increment_source,
)
from abcli.engine.systems import SystemCode
from abcli.errors import SettingError
from abcli.lab.settings import Offset, Settings
from abcli.model.laws import WHOLE_LINE, Draw
from abcli.model.sde import Model, describe
from abcli.model.system import System
from abcli.schemes.base import Constants, Scheme
from abcli.schemes.em import EM

MOST_CASES = 5000


@dataclass(frozen=True)
class Case:
    """A model, a scheme (None for the exact solution), a number of steps and an offset 1/N."""

    model: Model
    scheme: Scheme | None
    steps: int
    offset: float = 0.0
    shift: float = 0.0  # the case starts this much lower, and is raised again when compared
    whole_steps: bool = False  # whether its bridges ignore the finer steps of other cases

    @property
    def name(self) -> str:
        return self.scheme.name if self.scheme else "the exact solution"

    @property
    def parts(self) -> tuple["Case", ...]:
        """One for each state. Barriers and domains are those of the parts."""
        if self.model.equation.system is None:
            return (self,)
        schemes = (self.scheme and self.scheme.of(v) for v in range(len(self.model.parts)))
        return tuple(
            Case(
                part,
                scheme,
                self.steps,
                self.offset if scheme and scheme.has_artificial_barriers else 0.0,
            )
            for part, scheme in zip(self.model.parts, schemes, strict=True)
        )

    @property
    def _member(self) -> Member:
        """For one state. The exact solution of a system moves by its increments alone."""
        if self.scheme is None:
            return Member(EM)
        (lower, upper), (lo, hi) = self.model.domain.ends, self.barriers
        return Member(self.scheme, (lower.absorbs, upper.absorbs), (math.isinf(lo), math.isinf(hi)))

    @property
    def follows_bridge(self) -> bool:
        return any(part._member.follows_bridge for part in self.parts)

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

    def _constants(self, end_time: float) -> tuple[float, ...]:
        """Without the parameters."""
        lower, upper = self.model.domain.ends
        *fixed, _ = Constants(
            end_time / self.steps,
            self.steps,
            *self.barriers,
            lower.position,
            upper.position,
            (),
        )
        return tuple(map(float, fixed))

    def _start(self, settings: Settings) -> tuple[Draw, tuple[float, float]]:
        """The law, and what a draw is then projected onto."""
        draw, (low, high) = settings.start.draw(self.model), self.barriers
        lower, upper = self.model.domain.ends
        if draw.is_random or draw.first not in (lower.position, upper.position):
            low, high = max(low, lower.last_inside), min(high, upper.last_inside)
        return replace(draw, shift=-self.shift), (low, high)

    def track(self, settings: Settings, fine_steps: int, notes: Notes, mixes: bool = True) -> Track:
        """Without `mixes`, the increments that it reads are correlated already."""
        equation, stride = self.model.equation, fine_steps // self.steps
        if equation.system:
            return self._system_track(settings, equation.system, stride, notes, mixes)
        if self.scheme is None:
            recipe = Recipe(exact_source(equation), (), notes)
        else:
            source = coefficient_source(equation, self.model, self.scheme.areas)
            recipe = Recipe(source, (self._member,), notes)
        draw, limits = self._start(settings)
        constants = *self._constants(settings.end_time), *self.model.values
        ends = tuple(e.position if e.absorbs else math.nan for e in self.model.domain.ends)
        absorbs = self.scheme and any(end.absorbs for end in self.model.domain.ends)
        return Track(
            recipe,
            constants,
            (draw,),
            (limits,),
            stride,
            stops_at=ends if absorbs else (),
            whole_steps=self.whole_steps,
        )

    def _system_track(
        self, settings: Settings, system: System, stride: int, notes: Notes, mixes: bool
    ) -> Track:
        model, parts, dt = self.model, self.parts, settings.dt(self.steps)
        starts = [part._start(settings) for part in parts]
        hidden = [
            (law.given(model.parameters, WHOLE_LINE), WHOLE_LINE) for law in system.laws.values()
        ]
        members = [part._member for part in parts]
        if self.scheme is None:
            source = exact_system_source(model.equation)
            hidden += starts + [(Draw("fixed", 0.0, 0.0), WHOLE_LINE)] * len(system.motions)
        else:
            milstein = tuple(member.scheme.order > 0.5 for member in members)
            source = increment_source(model.equation, milstein)
        free = dt, self.steps, *WHOLE_LINE, *WHOLE_LINE
        own = [part._constants(settings.end_time) if self.scheme else free for part in parts]
        read = dt / stride if self.follows_bridge and not self.whole_steps else dt
        mixing = system.mixing(model.parameters) if mixes else np.eye(len(system.motions))
        constants = read, *model.values, *chain(*own, *[free] * len(hidden)), *weights_of(mixing)
        code = SystemCode(source, len(model.values), pattern_of(mixing), len(parts))
        recipe = Recipe(code, (*members, *[Member(EM)] * len(hidden)), notes)
        draws, limits = zip(*starts, *hidden, strict=True)
        return Track(recipe, constants, draws, limits, stride, whole_steps=self.whole_steps)

    def explain_failure(self, end_time: float, path: int, step: int, state: float) -> str:
        """Words a step of one state that gave no finite value: where, why, and what to do."""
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
        elif equation.approximate:
            cause = (
                "its next value is not finite. Check the formulas there, lower dt, or see `abcli "
                "check`"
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
            f"at t = {t + equation.start_time:g}, {equation.state} = {state:.6g}: {cause}."
        )


def case_of(settings: Settings, model: Model, scheme: Scheme, steps: int, rule: Offset) -> Case:
    offset = rule.of(scheme).at(settings.dt(steps)) if scheme.has_artificial_barriers else 0.0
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


def channels(cases: Sequence[Case]) -> list[Case]:
    """Each state of each case, in the order in which a block has them."""
    return [part for case in cases for part in case.parts]


def common_steps(cases: Sequence[Case]) -> int:
    return math.lcm(*(case.steps for case in cases))
