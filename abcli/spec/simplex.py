"""Reads a simplex in `sde.domain`, completes it from the equations, and checks the start."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from abcli.diagnosis.simplex import read_simplex_faces
from abcli.errors import quoted, suggest
from abcli.expressions.notation import to_ascii
from abcli.expressions.tree import Number, show_number
from abcli.model.equation import Equation
from abcli.model.laws import Law
from abcli.model.sde import Model, describe
from abcli.model.simplex import SAME_SUM, Simplex
from abcli.spec import values
from abcli.spec.nodes import Node


def split_domain(node: Node | None, states: Sequence[str]) -> tuple[Simplex | None, Node | None]:
    """Return any simplex, and what is left of the domain. A state wins over a key of its name."""
    if node is None or not isinstance(node.value, dict):
        return None, node
    keys = {values.folded(k): k for k in node.value if to_ascii(k) not in states}
    if "simplex" not in keys:
        return None, node
    rest = dict(node.value)
    listed, total = (rest.pop(keys.get(key, ""), None) for key in ("simplex", "total"))
    assert listed is not None
    members = values.several(listed, lambda item: to_ascii(item.text("a state")))
    for name in members:
        if name not in states:
            raise listed.error(f"{quoted(name)} is not a state. {suggest(name, states)}")
        if own := next((child for key, child in rest.items() if to_ascii(key) == name), None):
            raise own.error(f"{name} is in the simplex, which gives it its ends. Remove this.")
    if len(members) < 2:
        raise listed.error("a simplex has two states or more. For one, write an interval: [0, 1].")
    size = values.expression(total) if total else Number(1.0)
    return Simplex(tuple(sorted(map(states.index, members))), size), replace(node, value=rest)


def _start_sum(model: Model, simplex: Simplex, starts: Mapping[int, Law]) -> tuple[float, float]:
    """Return the least and the largest sum of the starts, or NaN if one is not given."""
    if not starts.keys() >= {*simplex.states}:
        return math.nan, math.nan
    draws = [
        starts[v].given(model.parameters, model.coordinates[v].ends_at(0.0)) for v in simplex.states
    ]
    ranges = [own.interval if own.kind in ("fixed", "uniform") else own.support for own in draws]
    return math.fsum(low for low, _ in ranges), math.fsum(high for _, high in ranges)


def _check_start(model: Model, least: float, most: float, is_conserved: bool, node: Node) -> None:
    simplex = model.equation.simplex
    assert simplex is not None
    total, where = (
        float(model.evaluate(simplex.total)),
        f" when {describe(model)}" * bool(model.values),
    )
    names = " + ".join(f"{model.equation.states[v]}(0)" for v in simplex.states)
    found = f"{names} {'is' if least == most else 'can be'} {show_number(float(f'{most:.14g}'))}"
    if most > total * (1 + SAME_SUM) and not is_conserved:
        raise node.error(f"{found}{where}, above the total {total:g}. Start inside the simplex.")
    if is_conserved and max(most - total, total - least) > SAME_SUM * total:
        raise node.error(
            f"the equations conserve the sum, so it must start at the total {total:g}, but "
            f"{found}{where}. Give fixed starts that add up, such as 1/3, or set `total`."
        )


def _completed(model: Model, starts: Mapping[int, Law], node: Node) -> Equation:
    equation, simplex = model.equation, model.equation.simplex
    assert simplex is not None
    least, most = _start_sum(model, simplex, starts)
    is_full = least >= float(model.evaluate(simplex.total)) * (1 - SAME_SUM)
    simplex, absorbing = read_simplex_faces(model, is_full)
    _check_start(model, least, most, simplex.is_conserved, node)
    behaviours = list(equation.behaviours)
    for v in simplex.states:
        behaviours[v] = "absorbing" if v in absorbing else behaviours[v][0], None
    for v in simplex.states:  # a state reaches the total when all that is beside it has been lost
        others = all(behaviours[u][0] == "absorbing" for u in simplex.states if u != v)
        if others and (simplex.is_conserved or simplex.absorbs_the_sum):
            behaviours[v] = behaviours[v][0], "absorbing"
    return replace(equation, simplex=simplex, behaviours=tuple(behaviours))


def completed_simplex(models: Sequence[Model], starts: Mapping[int, Law], node: Node) -> Equation:
    """Return the models' equation, with what its coefficients say of the faces."""
    first = _completed(models[0], starts, node)
    for model in models[1:]:
        own = _completed(model, starts, node)
        if (own.simplex, own.behaviours) != (first.simplex, first.behaviours):
            raise node.error(
                f"its faces absorb, or its sum is conserved, at {describe(models[0])} or at "
                f"{describe(model)}, but not alike. Give those values a study each."
            )
    return first
