"""A model of one state as the solver takes it: all parameters known, and each end's behaviour."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import special

from abcli.arrays import GOLDEN, Floats
from abcli.diagnosis.advice import diagnosed
from abcli.diagnosis.asymptotics import Approach
from abcli.diagnosis.feller import EndClass, classify
from abcli.diagnosis.flaws import Flaw
from abcli.diagnosis.zeros import factors, zeros_inside
from abcli.expressions.breakpoints import jumps_in
from abcli.expressions.tree import Expression, Name, Number, names_in
from abcli.model.domain import SIDES, End
from abcli.model.events import Event
from abcli.model.laws import WHOLE_LINE, Draw
from abcli.model.sde import Model
from abcli.problem.settings import Settings

USE_PATHS = "Leave `method` out, to use paths."
SEE_CHECK = "See `abcli check`."

_MOST_RANDOM = 2
_SCORES = np.arange(-7.5, 7.6, 0.75)  # of a normal start, at which the grid has nodes


class Unsolvable(Exception):
    """The solver cannot take a problem. Its `flaw` says why, and what to do."""

    def __init__(self, reason: str, remedy: str = USE_PATHS) -> None:
        super().__init__(reason, remedy)
        self.flaw = Flaw(reason, remedy)


@dataclass(frozen=True)
class Reset:
    """An event at a threshold, which puts paths `to` one place. A stop holds them for ever."""

    name: str
    to: float
    hold: float


@dataclass(frozen=True)
class Boundary:
    """One end of the interval that paths can visit. If it does not absorb, it reflects."""

    place: Expression
    position: float  # at the start
    absorbs: bool
    is_natural: bool  # so that no mass gathers beside it. An infinite end counts as natural
    is_singular: bool  # the coefficients follow power laws beside it
    fault: Flaw | None = None  # if the equation says nothing of paths that get there
    reset: Reset | None = None  # if it is a threshold, which absorbs paths until they are returned


@dataclass(frozen=True)
class Diffusion:
    """dx = drift dt + noise dW between two boundaries. Its model has no random parameter."""

    model: Model
    boundaries: tuple[Boundary, Boundary]
    start: Draw
    poles: tuple[float, ...]

    @property
    def state(self) -> str:
        return self.model.equation.states[0]

    @property
    def coefficients(self) -> tuple[Expression, Expression]:
        (part,) = self.model.coordinates
        return part.drift, part.diffusion

    @cached_property
    def starts(self) -> Floats:
        """Return the start, or points in order that span its law and resolve its shape."""
        if not self.start.is_random:
            return np.array([self.start.first])
        levels = np.array([0.0, 1.0]) if self.start.kind == "uniform" else special.ndtr(_SCORES)
        return np.unique(self.start.quantile(levels))

    @property
    def dated_events(self) -> list[Event]:
        return [event for event in self.model.equation.events if not event.condition]

    @cached_property
    def sources(self) -> Floats:
        """Return the `starts` and the places to which events take them, in order."""
        resets = (end.reset for end in self.boundaries if end.reset)
        found = [self.starts, [reset.to for reset in resets if reset.hold < math.inf]]
        dated = ((t, k) for k, event in enumerate(self.dated_events) for t in event.dates)
        x, (lower, upper), reached = self.starts[[0, -1]], self.boundaries, [self.starts]
        for t, k in sorted(own for own in dated if own[0] <= self.model.equation.duration):
            new = self.read(self.dated_events[k].values[0], x, t)
            reached.append(x := np.where((lower.position < new) & (new < upper.position), new, x))
        outermost = np.concatenate(reached)
        return np.unique(np.concatenate([*found, [outermost.min(), outermost.max()]]))

    def read(self, tree: Expression, x: Floats, t: Floats | float) -> Floats:
        """Return a formula's values, with a last axis as long as that of x."""
        values = self.model.evaluate(tree, x=x, t=t)
        return values if values.shape[-1:] == x.shape[-1:] else values + np.zeros(x.shape)


def _boundary(found: EndClass, place: Expression, position: float, state: str) -> Boundary:
    end, fault = found.end, None
    if end.moves:
        return Boundary(place, position, True, False, False)
    if not end.finite and found.attainable:
        fault = Flaw(f"{state} explodes", SEE_CHECK)
    elif found.crossed and not end.behaviour:
        remedy = "Say under `boundaries` whether it is absorbing or reflecting."
        fault = Flaw(f"{state} crosses the end {position:g}", remedy)
    reflects = end.behaviour == "reflecting" and found.kind == "regular"
    is_natural = found.kind == "natural" or not end.finite
    absorbs = bool(fault) or (not is_natural and (end.absorbs or (found.traps and not reflects)))
    is_singular = found.kind != "regular" or found.diffusion_vanishes or found.drift_is_singular
    return Boundary(place, position, absorbs, is_natural, is_singular, fault)


def _inner_boundary(model: Model, side: int, start: float) -> Boundary | None:
    """Return the nearest point on one side of the start at which the noise dies and paths stop."""
    (part,), t = model.coordinates, GOLDEN * model.equation.duration
    own = (
        factor for factor in factors(part.diffusion) if {"x"} == {"x", "t"} & {*names_in(factor)}
    )
    zeros = {x for factor in own for x in zeros_inside(part, factor, t)}
    for x in sorted((x for x in zeros if (x > start) == side), reverse=not side):
        found = classify(part, Approach(part, End(SIDES[side], x), t))
        if found.traps and found.kind == "regular":
            raise Unsolvable(f"the noise dies at {part.state} = {x:g}, and paths may stay or leave")
        if not found.crossed:
            return _boundary(found, Number(x), x, part.state)
    return None


def _threshold(model: Model, event: Event) -> tuple[int, Boundary]:
    """Return the side of an event's threshold, and the boundary that stands for it."""
    if (met := model.equation.threshold(event)) is None or "t" in names_in(*event.formulas):
        raise Unsolvable(f"the event {event.name} depends on t, or is not at a level of the state")
    place = float(model.evaluate(met.level))
    to = float(model.evaluate(event.values.get(0, Name("x")), x=place))
    hold = math.inf if event.stops else float(model.evaluate(event.hold or Number(0.0)))
    return met.side, Boundary(
        met.level, place, True, False, False, None, Reset(event.name, to, hold)
    )


def _within_thresholds(
    model: Model, ends: list[Boundary], start: Sequence[float]
) -> list[Boundary]:
    """Return the boundaries, with the threshold of an event in the place of any that it hides."""
    events = [event for event in model.equation.events if event.condition]
    for side, own in (_threshold(model, event) for event in events):
        inward, end = 1 - 2 * side, ends[side]
        if end.reset or "t" in names_in(*(end.place for end in ends)):
            raise Unsolvable(
                "it takes one threshold on each side, and none beside an end that moves"
            )
        if not inward * (start[side] - own.position) > 0:
            raise Unsolvable("an event can fire at the start")
        if own.position == end.position:
            raise Unsolvable("a threshold lies on an end of the domain")
        ends[side] = own if inward * (own.position - end.position) > 0 else end
    for reset in (end.reset for end in ends if end.reset and end.reset.hold < math.inf):
        if not ends[0].position < reset.to < ends[1].position:
            raise Unsolvable(f"the event {reset.name} puts paths on an end, or past a threshold")
    return ends


def _drawn(settings: Settings, model: Model, drawn: Mapping[str, float]) -> tuple[Model, Draw]:
    """Return the model and its start for these values of the random parameters."""
    equation, start = model.equation, settings.start.draw(model.coordinates[0])
    for name, value in drawn.items():
        if start.is_random and equation.laws[name].stream == start.stream:
            start = Draw("fixed", value, value)
    if drawn:
        fixed = replace(equation, parameters=(*equation.parameters, *drawn), laws={}, held={})
        model = Model(fixed, (*model.values, *drawn.values()))
    return model, start


def _given(settings: Settings, model: Model, drawn: Mapping[str, float]) -> Diffusion:
    """Return the diffusion for these values of the random parameters."""
    found = diagnosed(model.coordinates[0], settings.end_time)
    model, start = _drawn(settings, model, drawn)
    (part,) = model.coordinates
    low, high = start.quantile(np.array([1e-12, 1 - 1e-12])).tolist()
    lower, upper = (
        _inner_boundary(model, side, (high, low)[side])
        or _boundary(found.ends[side], part.ends[side], part.ends_at(0.0)[side], part.state)
        for side in (0, 1)
    )
    lower, upper = _within_thresholds(model, [lower, upper], (low, high))
    if not lower.position <= low <= high <= upper.position:
        raise Unsolvable("paths start on both sides of a point that they cannot pass")
    return Diffusion(model, (lower, upper), start, found.poles)


def _quadrature(draw: Draw, order: int) -> Iterator[tuple[float, float]]:
    """Yield the weights and the nodes of Gauss's rule for a law."""
    if draw.kind == "uniform":
        nodes, weights = np.polynomial.legendre.leggauss(order)
        nodes = draw.quantile((nodes + 1) / 2)
    else:
        nodes, weights = np.polynomial.hermite_e.hermegauss(order)
        nodes = draw.at_score(nodes)
    return zip((weights / weights.sum()).tolist(), nodes.tolist(), strict=True)


@dataclass(frozen=True)
class Mixture:
    """A model as a weighted sum of diffusions, one for each value of its random parameters."""

    settings: Settings
    model: Model
    _found: dict[int, list[tuple[float, Diffusion]]] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return len(self.model.equation.laws)

    def check(self, formulas: Sequence[Expression]) -> None:
        """Raise Unsolvable if the model, or one of these formulas, is beyond any quadrature."""
        equation = self.model.equation
        if len(equation.states) > 1:
            raise Unsolvable(f"it takes one state, and the equation has {len(equation.states)}")
        if equation.jumps:
            raise Unsolvable("it takes no jumps")
        dated = [event for event in equation.events if not event.condition]
        if any(event.hold or event.stops for event in dated) or (
            dated and equation.events[len(dated) :]
        ):
            raise Unsolvable("it takes no hold or stop on a date, and no dates beside a threshold")
        if self.dimension > _MOST_RANDOM:
            raise Unsolvable(f"its {self.dimension} random parameters are too many for quadrature")
        for name in equation.laws:
            tests = jumps_in([*equation.coefficients, *formulas], name)
            if any({"x", "t"}.isdisjoint(names) for names in tests):
                raise Unsolvable(f"a formula jumps with the random parameter {name}")
        if equation.events:
            self.components(1)

    def _rule(self, order: int) -> Iterator[tuple[float, dict[str, float]]]:
        """Yield the weights, each with its values of the random parameters."""
        laws = self.model.equation.laws
        draws = (law.given(self.model.parameters, WHOLE_LINE) for law in laws.values())
        for rule in product(*(_quadrature(draw, order) for draw in draws)):
            drawn = {name: value for name, (_, value) in zip(laws, rule, strict=True)}
            yield math.prod(own for own, _ in rule), drawn

    def components(self, order: int) -> list[tuple[float, Diffusion]]:
        """Return the weights and the diffusions, with so many points for each random parameter."""
        if (order := order if self.dimension else 1) not in self._found:
            rule = self._rule(order)
            self._found[order] = [(w, _given(self.settings, self.model, own)) for w, own in rule]
        return self._found[order]

    def like(self, others: Sequence[Diffusion], order: int) -> Iterator[tuple[float, Diffusion]]:
        """Yield the components, with ends of the same kinds as those of a nearby model's."""
        for (weight, drawn), other in zip(self._rule(order), others, strict=True):
            model, start = _drawn(self.settings, self.model, drawn)
            lower, upper = (
                replace(end, position=float(model.evaluate(end.place, t=0.0)))
                for end in other.boundaries
            )
            found = Diffusion(model, (lower, upper), start, other.poles)
            if not lower.position <= found.starts[0] <= found.starts[-1] <= upper.position:
                raise Unsolvable("the start lies beyond an end")
            yield weight, found
