"""Reads a study's equation, its start and its parameter sets."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from abcli.diagnosis.ito import exact_fault
from abcli.diagnosis.limits import limit_at, with_limits
from abcli.errors import SettingError, SpecError, near_miss, quoted
from abcli.expressions.tree import Expression, names_in, show, show_number
from abcli.lab.advice import spread
from abcli.lab.settings import Start
from abcli.model.catalogue import CATALOGUE, Entry
from abcli.model.domain import BEHAVIOURS, SIDES, End
from abcli.model.sde import CALCULI, Equation, Model, describe
from abcli.spec import values
from abcli.spec.keys import FIXED, SDE_FIELDS
from abcli.spec.layers import Stack
from abcli.spec.nodes import Node, from_data
from abcli.spec.overrides import merged
from abcli.spec.values import uses_in

MOST_PARAMETER_SETS = 1000


@dataclass(frozen=True)
class Written:
    """An equation as written, before its parameters have values."""

    equation: Equation
    fields: Mapping[str, Node]
    entry: Entry | None  # if it comes from the catalogue
    uses: Mapping[str, Node]  # each parameter, and the first expression that uses it


def read_pair(node: Node, infinite: bool) -> tuple[Expression, Expression]:
    if not isinstance(node.value, list) or len(node.value) != 2:
        raise node.error("expected two ends in square brackets. Write [0, 1] or [0, inf].")
    low, high = (values.expression(item, infinite=infinite) for item in node.value)
    return low, high


def read_equation(stack: Stack) -> Written:
    node, entry = stack.require("sde", "gbm"), None
    for change in stack.all("sde"):
        if isinstance(change.value, str):
            name = values.choice(change, CATALOGUE, "in the catalogue")
            entry = CATALOGUE[name]
            node = from_data({"sde": entry.sde}, change.place).entries("")["sde"]
        elif change.partial:
            stale = {"drift", "diffusion", "calculus"} & set(values.fields(change, SDE_FIELDS))
            if entry and stale:  # the catalogue's solution is that of its own coefficients
                node = replace(
                    node, value={k: v for k, v in node.entries("").items() if k != "exact"}
                )
            node = merged(node, change)
        else:
            node, entry = change, None
    fields = values.fields(node, SDE_FIELDS)
    for required in ("drift", "diffusion", "domain"):
        if required not in fields:
            raise node.error(
                f"`{required}` is missing. An equation has drift, diffusion and domain."
            )

    uses: dict[str, Node] = {}
    trees = {}
    for name, variables in (("drift", "x t"), ("diffusion", "x t"), ("exact", "x0 t W")):
        if name in fields:
            trees[name] = values.expression(fields[name], variables.split())
            uses = uses_in(fields[name], trees[name], variables.split()) | uses
    ends = read_pair(fields["domain"], infinite=True)
    uses = dict.fromkeys(names_in(*ends), fields["domain"]) | uses
    if "W" in uses and "exact" in trees:
        raise uses["W"].error(
            "W is the Brownian motion in `exact`. Give the parameter another name."
        )
    sides = values.fields(fields["boundaries"], SIDES) if "boundaries" in fields else {}
    lower, upper = (
        values.choice(sides[side], BEHAVIOURS, "a behaviour of an end") if side in sides else None
        for side in SIDES
    )
    calculus = "ito"
    if "calculus" in fields:
        calculus = values.choice(
            fields["calculus"], CALCULI, "a calculus", {"itô": "ito", "itō": "ito"}
        )
    equation = Equation(
        trees["drift"], trees["diffusion"], ends, (), trees.get("exact"), (lower, upper), calculus
    )
    return Written(equation, fields, entry, uses)


def read_start(node: Node, equation: Equation) -> Start:
    if isinstance(node.value, dict):
        if not (fields := values.fields(node, ["uniform"])):
            raise node.error("the mapping is empty. Write {uniform: [low, high]}.")
        return Start(*read_pair(fields["uniform"], infinite=False))
    if values.folded(node.text("a number, uniform, or {uniform: [low, high]}")) == "uniform":
        return Start(*equation.ends)
    tree = values.expression(node)
    return Start(tree, tree)


def _no_value(name: str, node: Node, given: Sequence[str]) -> SpecError:
    hint = f"Add `parameters: {{{name}: 1}}`."
    if name in FIXED:
        hint = f"`{name}` on its own is a key of the spec, so add `parameters: {{{name}: 1}}`."
    elif name == "e":
        hint += " For Euler's number, write exp(1)."
    elif guess := near_miss(name, [*given, "x", "t"]):
        hint = f"{guess} If it is a product, write the *. Otherwise: {hint}"
    return node.error(f"the parameter {quoted(name)} has no value. {hint}")


def read_models(stack: Stack, written: Written, uses: Mapping[str, Node]) -> tuple[Model, ...]:
    """One model per parameter set: the product of the lists, for the parameters in `uses`."""
    defaults, given = written.entry.parameters if written.entry else {}, stack.parameters
    for name, node in uses.items():
        if name not in given and name not in defaults:
            raise _no_value(name, node, [*defaults, *given])
    names = tuple(name for name in {**defaults, **given} if name in uses)
    lists = [
        values.several(given[name], values.number, MOST_PARAMETER_SETS)
        if name in given
        else [float(defaults[name])]
        for name in names
    ]
    if (count := math.prod(map(len, lists))) > MOST_PARAMETER_SETS:
        longest = max(zip(names, lists, strict=True), key=lambda pair: len(pair[1]))[0]
        raise given[longest].error(
            f"the sweep has {count:,} parameter sets, and the limit is {MOST_PARAMETER_SETS:,}. "
            "Shorten a list, or split the spec."
        )
    equation = replace(written.equation, parameters=names)
    models = tuple(Model(equation, chosen) for chosen in product(*lists))
    with located(stack, written):
        for model in models:
            _ = model.domain  # checks it
    return models


def _gap_remedy(model: Model, name: str, x0: float) -> str:
    """For a coefficient with no value at x0."""
    tree = getattr(model.equation, name)
    above, below = (limit_at(model, tree, End(side, x0), 0.0) for side in SIDES)
    removable = above is not None and below is not None and math.isclose(above, below)
    if above is None or not removable or np.isfinite(model.evaluate(tree, x=x0, t=0.0)):
        return "Check the formula, or move x0."
    filled = f"where(x == {show_number(x0)}, {above:.15g}, {show(tree)})"
    return f"Its limit there is {above:g}. Set `{name}: {filled}`, or move x0."


def _trial_starts(model: Model, start: Start | None) -> list[float]:
    """Some of the spec's starts, or of the domain's points if they are not known."""
    low, high = (end.position for end in model.domain.ends)
    if start is not None and set(names_in(start.low, start.high)) <= set(model.parameters):
        low, high = start.interval(model)
    if math.isfinite(high - low):
        return list({low + share * (high - low): None for share in (0.29, 0.61, 0.83)})
    anchors = [end.position for end in model.domain.ends if end.finite] or [0.0]
    points = [anchors[0] + gap * (abs(anchors[0]) or 1.0) for gap in (0.61, 2.3, -0.61, -2.3)]
    return [x for x in points if model.domain.contains(x)]


def wrong_exact(models: Sequence[Model], start: Start | None, end_time: float) -> str | None:
    """Why `exact` does not solve the equation, if it fails from every start tried."""
    for model in spread(models) if models[0].equation.exact is not None else ():
        faults = (exact_fault(model, x0, end_time) for x0 in _trial_starts(model, start))
        if (first := next(faults, None)) and all(faults):
            where = f" when {describe(model)}" if model.values else ""
            return f"the formula does not solve the equation{where}: {first}."
    return None


def check_start(node: Node, start: Start, model: Model, written: Written) -> None:
    (low, high), domain = start.interval(model), model.domain
    where = f" when {describe(model)}" if model.values else ""
    if start.low is start.high:
        if not domain.contains(low):
            raise node.error(
                f"x0 = {low:g} is outside the domain {domain}{where}. Start inside it."
            )
    elif not math.isfinite(high - low):
        raise node.error(
            f"no law is uniform on ({low:g}, {high:g}). Write {{uniform: [low, high]}}."
        )
    elif not domain.lower.position <= low < high <= domain.upper.position:
        raise node.error(
            f"[{low:g}, {high:g}] is not an interval in {domain}{where}. Give one that is."
        )
    x0, equation = low + (high - low) / 2, model.equation
    for name, tree in (("diffusion", equation.diffusion), ("drift", equation.ito_drift)):
        on_end = any(x0 == end.position for end in domain.ends)
        if not np.isfinite(model.evaluate(with_limits(model, tree) if on_end else tree, x=x0, t=0)):
            raise written.fields[name].error(
                f"it is not finite at x = {x0:g}, t = 0{where}. {_gap_remedy(model, name, x0)}"
            )
    if equation.exact is not None:
        first = float(model.evaluate(equation.exact, x0=x0, t=0.0, W=0.0))
        if not math.isclose(first, x0, rel_tol=1e-8, abs_tol=1e-12):
            raise written.fields["exact"].error(
                f"at t = 0 it gives {first:g}, not x0 = {x0:g}{where}. Check the formula."
            )


@contextmanager
def located(stack: Stack, written: Written) -> Iterator[None]:
    """Give a SettingError the place of the setting that it blames."""
    try:
        yield
    except SettingError as error:
        node = written.fields.get(error.key.removeprefix("sde."))
        keys = ("d", "barrier") if error.key == "d" else (error.key,)
        if node is None and (found := stack.nearest(*keys) or stack.nearest("dt")):
            node = found[1]
        raise (node or stack.home).error(str(error)) from None
