"""One study's settings, validated and frozen. `abcli.spec` builds them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

from abcli.expressions.tree import Expression, names_in, show_number
from abcli.model.equation import Equation
from abcli.model.laws import Draw, Law
from abcli.model.sde import Coordinate, Model, describe
from abcli.problem.keys import Key
from abcli.schemes.base import Scheme
from abcli.version import ENGINE_VERSION

T = TypeVar("T")

MOST_STEPS = 10**12


@dataclass(frozen=True)
class Start:
    """The law of each state at the start, which may be a fixed number."""

    laws: tuple[Law, ...]  # by state
    written: Any = None  # `x0`, as plain data

    def draw(self, coordinate: Coordinate) -> Draw:
        return self.laws[coordinate.index].given(coordinate.parameters, coordinate.ends_at(0.0))

    def interval(self, coordinate: Coordinate) -> tuple[float, float]:
        return self.draw(coordinate).interval

    def typical(self, coordinate: Coordinate) -> float:
        low, high = self.interval(coordinate)
        return low + (high - low) / 2


@dataclass(frozen=True)
class Offset:
    """The rule for the barrier offset 1/N: dt^d, unless `barrier` fixes it."""

    d: float = 1.0
    barrier: float | None = None
    usual: bool = field(default=False, compare=False)  # each scheme takes its own usual d

    def of(self, *schemes: Scheme) -> "Offset":
        """Return the rule with a d of its own, if these schemes agree on one."""
        usual = {scheme.usual_d for scheme in schemes if scheme.has_artificial_barriers} or {1.0}
        return Offset(usual.pop()) if self.usual and len(usual) == 1 else self

    def at(self, dt: float) -> float:
        try:
            return float(dt**self.d) if self.barrier is None else self.barrier
        except OverflowError:
            return float("inf")


@dataclass(frozen=True)
class Reference:
    """The scheme, step and offset that errors are measured against."""

    scheme: Scheme
    steps: int
    offset: Offset


@dataclass(frozen=True)
class Settings:
    """What one study compares, on how many paths, with the values of its own keys."""

    name: str  # the spec's
    key: str  # the study's, which names its files
    models: tuple[Model, ...]
    start: Start
    end_time: float  # counted from the start, as all times are below the spec and the outputs
    steps: tuple[int, ...]  # T / dt, from the coarsest to the finest
    offsets: tuple[Offset, ...]  # more than one only in a barrier study
    schemes: tuple[Scheme, ...]
    samples: int
    seed: int
    own: Mapping[str, Any] = field(default_factory=dict)  # the values of the study's own keys
    generator: str = "philox"
    # Which of "dt", "schemes", "barrier" and the scheme of the "reference" the spec leaves to
    # abcli. They hold a first choice.
    left_open: frozenset[str] = frozenset()
    stored_by: int = ENGINE_VERSION  # the engine that wrote the spec, if that is a run.json

    def __getitem__(self, key: Key[T]) -> T:
        value: T = self.own.get(key.name, key.default)
        return value

    @property
    def label(self) -> str:
        return self.name if self.name == self.key else f"{self.name}, {self.key}"

    @property
    def equation(self) -> Equation:
        return self.models[0].equation

    @property
    def states(self) -> tuple[str, ...]:
        return self.equation.states

    @property
    def start_time(self) -> float:
        return self.equation.start_time

    @cached_property
    def swept(self) -> list[str]:
        """Return the parameters that take more than one value."""
        names = self.equation.parameters
        return [name for name in names if len({m.parameters[name] for m in self.models}) > 1]

    def swept_but_unread(self, *followed: Expression) -> list[str]:
        """Return the swept parameters that change neither the paths nor the `followed` formulas."""
        if any(scheme.is_typed for scheme in self.schemes):  # which may read any parameter
            return []
        equation = self.equation
        laws = (*self.start.laws, *equation.laws.values())
        read = names_in(
            *equation.coefficients,
            *equation.correlation.values(),
            *equation.event_formulas,
            *(end for own in equation.ends for end in own),
            *(tree for law in laws for tree in (law.first, law.second)),
            *followed,
        )
        return [name for name in self.swept if name not in read]

    def groups(self, free: Collection[str]) -> list[list[Model]]:
        """Return the parameter sets in groups whose members differ only in the `free` names."""
        found: dict[tuple[float, ...], list[Model]] = {}
        for model in self.models:
            key = tuple(value for name, value in model.parameters.items() if name not in free)
            found.setdefault(key, []).append(model)
        return list(found.values())

    @property
    def case_count(self) -> int:
        return len(self.models) * len(self.schemes) * len(self.steps) * len(self.offsets)

    def name_of(self, model: Model) -> str:
        """Return the values that tell a model from the others of the sweep."""
        return describe(model, self.swept)

    def dt(self, steps: int) -> float:
        return self.end_time / steps

    def with_schemes_open(self) -> "Settings":
        return replace(self, left_open=self.left_open | {"schemes"})

    def until(self, t: float) -> "Settings":
        """Return the settings for a run that ends at the user's time t. T keeps its value."""
        if t == self.equation.end_time:
            return self
        equation = replace(self.equation, end_time=t)
        models = tuple(Model(equation, model.values) for model in self.models)
        return replace(self, models=models, end_time=equation.duration)


def step_text(steps: int, end_time: float) -> str:
    """Return a step as text that reads back as exactly that many steps."""
    short = f"{end_time / steps:g}"
    exact = math.isclose(float(short), end_time / steps, rel_tol=1e-15)
    return short if exact else f"{show_number(end_time)}/{steps}"
