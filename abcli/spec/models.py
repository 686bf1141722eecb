"""From an equation as written to a model for each parameter set."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from abcli.errors import SpecError, near_miss, quoted
from abcli.expressions.derivatives import plus
from abcli.expressions.tree import (
    Expression,
    Name,
    Number,
    call,
    evaluate,
    names_in,
    substitute_all,
)
from abcli.model.equation import Equation
from abcli.model.events import Event
from abcli.model.laws import WHOLE_LINE, Law
from abcli.model.sde import Model
from abcli.problem.settings import Start
from abcli.spec import values
from abcli.spec.completion import completed
from abcli.spec.dates import Calendar, Dates
from abcli.spec.equations import State, Written, located
from abcli.spec.event_checks import check_events, check_jumps
from abcli.spec.events import WrittenEvent
from abcli.spec.keys import FIXED
from abcli.spec.layers import Stack
from abcli.spec.nodes import Node
from abcli.spec.parameters import Defined, as_number, check_law, constant, law_data, within_limits
from abcli.spec.simplex import completed_simplex
from abcli.spec.starts import Starts

MOST_PARAMETER_SETS = 1000
MOST_LAWS = 32
_NEARLY_FULL = 0.97  # of a simplex, so that what the typical states leave of it is not 0


def read_times(stack: Stack) -> tuple[float, float]:
    """The start and the end."""
    start = values.within(-1e100, 1e100)(node) if (node := stack.get("t0")) else 0.0
    last = stack.get("T")
    if not start:
        return 0.0, values.within(1e-100, 1e100)(last) if last and values.positive(last) else 1.0
    end = values.within(-1e100, 1e100)(last) if last else 1.0
    if not end > start:
        raise (last or node or stack.home).error(
            f"the run would end at T = {end:g}, and start at t0 = {start:g}. Set a later `T`."
        )
    return start, end


def _no_value(name: str, node: Node, given: Sequence[str], written: Written) -> SpecError:
    hint = f"Add `parameters: {{{name}: 1}}`."
    if name in FIXED:
        hint = f"`{name}` on its own is a key of the spec, so add `parameters: {{{name}: 1}}`."
    elif name == "e":
        hint += " For Euler's number, write exp(1)."
    elif name == "sign":
        hint += " For the function, write sign(x), or sign(t - 0) for that of t."
    elif name.removesuffix("_T") in written.names:
        hint = f"For the state at the end, write {name[:-2]}. Otherwise: {hint}"
    elif guess := near_miss(name, [*given, *written.names, "t"]):
        hint = f"{guess} If it is a product, write the *. Otherwise: {hint}"
    if not written.on_paper and node in (written.fields["drift"], written.fields["diffusion"]):
        hint += " If it is the state, call it x, or write the equation as on paper: "
        hint += f"`d{name}: … dt + … dW`."
    return node.error(f"the parameter {quoted(name)} has no value. {hint}")


def _sweep(stack: Stack, written: Written, uses: Mapping[str, Node]) -> dict[str, list[float]]:
    defaults, given = written.entry.parameters if written.entry else {}, stack.parameters
    for name, node in uses.items():
        if name not in given and name not in defaults:
            raise _no_value(name, node, [*defaults, *given], written)
    lists = {
        name: values.several(given[name], values.number, MOST_PARAMETER_SETS)
        if name in given
        else [float(defaults[name])]
        for name in {**defaults, **given}
        if name in uses
    }
    if (count := math.prod(map(len, lists.values()))) > MOST_PARAMETER_SETS:
        raise given[max(lists, key=lambda name: len(lists[name]))].error(
            f"the sweep has {count:,} parameter sets, and the limit is {MOST_PARAMETER_SETS:,}. "
            "Shorten a list, or split the spec."
        )
    return lists


@dataclass(frozen=True)
class _Scope:
    """Writes the user's formulas in the names that are used below the spec."""

    written: Written
    meanings: Mapping[str, Expression]
    sweep: Mapping[str, Sequence[float]]  # the values of each parameter
    times: tuple[float, float]  # the start and the end

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self.sweep)

    def date(self, node: Node, tree: Expression) -> float:
        tree = constant(node, tree, self.parameters, self.meanings)
        for name in (name for name in names_in(tree) if len(self.sweep[name]) > 1):
            raise node.error(f"a date cannot be swept, and {name} is. Give each value a study.")
        if not math.isfinite(t := float(evaluate(tree, {k: v[0] for k, v in self.sweep.items()}))):
            raise node.error("a date is not finite. Check its formula.")
        return t

    def event(self, own: WrittenEvent, at: Dates | None) -> Event:
        """Return an event. Its dates before the start are left out, as they have no effect."""
        dates = at.since_the_start(self.date, *self.times) if at else []
        if own.event.hold:
            constant(own.node, own.event.hold, self.parameters, self.meanings)
        event = own.event.rewritten(lambda tree: self.formula(own.node, tree))
        return replace(event, dates=tuple(t for t in dates if t >= 0))

    def formula(self, node: Node, tree: Expression) -> Expression:
        resolved = substitute_all(tree, self.meanings)
        # S(t) becomes S, which derivatives would otherwise take for another name.
        resolved = substitute_all(resolved, {name: Name(name) for name in names_in(resolved)})
        return within_limits(node, resolved) if self.meanings else resolved

    def law(self, node: Node, law: Law) -> Law:
        first, second = (
            constant(node, t, self.parameters, self.meanings) for t in (law.first, law.second)
        )
        return replace(law, first=first, second=second)

    def ends(self, state: State) -> tuple[Expression, Expression]:
        node = self.written.fields.get("domain", state.node)
        low, high = (
            constant(node, end, (*self.parameters, "t"), self.meanings) for end in state.ends
        )
        for end, behaviour in zip((low, high), state.behaviours, strict=True):
            if "t" in names_in(end) and behaviour != "absorbing":
                raise node.error(
                    "only an absorbing end may depend on t. Declare it in `boundaries`."
                )
        return low, high

    def exact(self, state: State, renamed: Mapping[str, Expression]) -> Expression | None:
        if state.exact is None:
            return None
        node, names = self.written.fields["exact"], self.written.names
        tree = self.formula(node, state.exact)
        if set(names_in(tree)) & {*names, "x"}:
            raise node.error("it uses a definition that depends on a state. Write that out.")
        return substitute_all(tree, renamed)


def _inside(value: float, low: float, high: float) -> float:
    """A value at which no term should vanish by accident."""
    if low < value < high and value:
        return value
    if math.isfinite(high - low):
        return low + 0.43 * (high - low)
    return low + 1 if math.isfinite(low) else high - 1 if math.isfinite(high) else 1.0


def _held(model: Model, starts: Mapping[int, Law]) -> dict[str, float]:
    """Return a typical value of each variable, from the starts and laws of the first model."""
    equation, parameters, middle = model.equation, model.parameters, np.array(0.5)
    held = {
        name: float(law.given(parameters, WHOLE_LINE).quantile(middle))
        for name, law in equation.laws.items()
    }
    for v, (name, own) in enumerate(zip(equation.state_variables, model.coordinates, strict=True)):
        ends = own.ends_at(0.0)
        with np.errstate(all="ignore"):
            start = starts[v].given(parameters, ends).quantile(middle) if v in starts else math.nan
        held[name] = _inside(float(start), *ends)
    if simplex := equation.simplex:
        names, total = [equation.states[v] for v in simplex.states], model.evaluate(simplex.total)
        excess = max(1.0, sum(held[name] for name in names) / float(total) / _NEARLY_FULL)
        held |= {name: held[name] / excess for name in names}
    return held


def _equation(scope: _Scope, laws: Mapping[str, Law], calendar: Calendar) -> Equation:
    written = scope.written
    states, motions = written.states, written.motions
    ends = tuple(map(scope.ends, states))
    drifts = tuple(scope.formula(s.node, s.drift) for s in states)
    noises = tuple(
        {motions.index(m): scope.formula(s.node, g) for m, g in s.noises.items()} for s in states
    )
    renamed = {f"{states[0].name}0": Name("x0")} if len(states) == 1 else {}
    equation = Equation(
        states=tuple(state.name for state in states),
        drifts=drifts,
        noises=noises,
        ends=ends,
        behaviours=tuple(state.behaviours for state in states),
        motions=tuple(motions),
        exact=tuple(filter(None, (scope.exact(state, renamed) for state in states))) or None,
        correlation={
            pair: constant(written.fields["correlation"], tree, scope.parameters, scope.meanings)
            for pair, tree in written.correlation.items()
        },
        parameters=scope.parameters,
        laws=laws,
        meanings=scope.meanings,
        written=written.data,
        jumps=tuple(
            own.resolved(
                {v: s.jumps[own.name] for v, s in enumerate(states) if own.name in s.jumps},
                scope.formula,
            )
            for own in written.jumps
        ),
        events=tuple(map(scope.event, written.events, calendar.of_events)),
        simplex=written.simplex
        and replace(written.simplex, total=ends[written.simplex.states[0]][1]),
        dates={
            key: own.within(scope.date, *scope.times)
            for key, own in calendar.of_observables.items()
        },
        written_dates=calendar.data,
        in_dates=tuple(names_in(*(scope.formula(at, Name(n)) for n, at in calendar.uses.items()))),
    )
    if written.calculus == "ito":
        return equation
    corrections = map(equation.ito_correction, range(len(states)))
    return replace(equation, drifts=tuple(map(plus, drifts, corrections)))


def read_models(
    stack: Stack,
    written: Written,
    uses: Mapping[str, Node],
    defined: Defined,
    starts: Starts,
    calendar: Calendar,
) -> tuple[tuple[Model, ...], Start | None]:
    """One model per set of values for the names in `uses`, and the start if it is whole."""
    (start, end), known = read_times(stack), dict[str, Expression]()
    if start:
        known["t"] = call("+", Name("t"), as_number(start))
    if "T" in uses and "T" not in stack.parameters:
        known["T"] = as_number(end)
    if len(written.states) == 1 and written.names != ["x"]:
        known[written.names[0]] = Name("x")
    lists = _sweep(
        stack, written, {n: at for n, at in uses.items() if n not in {*known, *defined.nodes}}
    )
    scope = _Scope(written, defined.meanings(known, start, end), lists, (start, end))
    if len(defined.laws) > MOST_LAWS:
        raise stack.home.error(
            f"it has {len(defined.laws)} random parameters, and the limit is {MOST_LAWS}. Fix some."
        )
    laws = {name: scope.law(defined.nodes[name], law) for name, law in defined.drawn.items()}
    at_zero = {
        name: substitute_all(tree, {"t": Number(0.0)})
        for name, tree in {"t": Name("t"), **scope.meanings}.items()
    }
    first_laws = {
        v: laws[law.first.name]  # a start that formulas use too is drawn once for both
        if law.kind == "fixed" and isinstance(law.first, Name) and law.first.name in laws
        else replace(scope, meanings=at_zero).law(starts.nodes[v], law)
        for v, law in starts.laws.items()
    }
    sets = list(product(*lists.values()))
    with located(stack, written):
        equation = replace(
            _equation(scope, laws, calendar), start_time=start, end_time=end, defined=defined.data()
        )
        equation = replace(equation, held=_held(Model(equation, sets[0]), first_laws))
        equation = completed([Model(equation, chosen) for chosen in sets])
        if equation.simplex:
            models = tuple(Model(equation, chosen) for chosen in sets)
            equation = completed_simplex(models, first_laws, written.fields["domain"])
        models = tuple(Model(equation, chosen) for chosen in sets)
        for model in models:
            # These refuse impossible correlations, and ends that make no interval.
            _ = model.mixing, [coordinate.domain for coordinate in model.coordinates]
            for name, law in laws.items():
                check_law(defined.nodes[name], law, model.parameters)
            check_jumps(model, written.jumps)
            check_events(model, written.events)
    if len(first_laws) < len(written.states):
        return models, None
    data = {name: law_data(starts.laws[v]) for v, name in enumerate(written.names)}
    ordered = tuple(first_laws[v] for v in range(len(data)))
    return models, Start(ordered, data if len(data) > 1 else data[written.names[0]])
