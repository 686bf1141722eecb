"""The weighted sums of a system's states that its equations conserve, found from samples."""

import json
import math
from collections.abc import Mapping, Sequence

import numpy as np

from abcli.arrays import Floats
from abcli.diagnosis.faces import (
    POINTS,
    Face,
    continuous_moves,
    face,
    faces,
    sample_points,
    values_at,
)
from abcli.expressions.derivatives import derivative, has_kink
from abcli.expressions.tree import Expression, Name, Number, names_in, path_functions_in, show
from abcli.model.events import variate
from abcli.model.sde import Model

_ROUNDING = 1e-9


def all_moves(model: Model, points: dict[str, Floats]) -> Floats:
    """Return the directions in which anything moves the states at these points, one to a row."""
    equation, count = model.equation, len(model.coordinates)
    found, rng = [continuous := continuous_moves(model, points)], np.random.default_rng(0)

    def of(changes: Mapping[int, Expression], more: Mapping[str, Floats]) -> Floats:
        trees = (changes.get(v, Number(0.0)) for v in range(count))
        return np.transpose([values_at(model, tree, {**points, **more}) for tree in trees])

    for jump in equation.jumps:
        draws = {
            variate(k, is_normal).name: rng.normal(size=POINTS) if is_normal else rng.random(POINTS)
            for k, is_normal in enumerate(jump.variates)
        }
        found.append(of(jump.changes, draws) * (values_at(model, jump.rate, points) != 0)[:, None])
    for event in equation.events:
        found.append(of({v: x - Name(equation.variables[v]) for v, x in event.values.items()}, {}))
        if event.hold:
            found.append(continuous * ~np.isin(np.arange(count), list(event.values)))
    return np.concatenate(found)


def _moves(model: Model) -> Floats:
    with np.errstate(all="ignore"):
        rows = all_moves(model, sample_points(model))
    return np.asarray(rows[np.isfinite(rows).all(axis=1) & rows.any(axis=1)])


def conserved_sums(model: Model) -> list[Floats]:
    """Return the weights of each sum. Each sum has a state, of weight 1, that is in no other."""
    if len(model.coordinates) < 2 or len(rows := _moves(model)) < POINTS / 2:
        return []
    units = np.abs(rows).max(axis=0)
    rows = rows / np.where(units > 0, units, 1.0)
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    found, free = [], list[int]()
    for v in np.flatnonzero(units).tolist():
        # A state is in a sum if its moves are a fixed mix of those of earlier states.
        mix = np.linalg.lstsq(rows[:, free], rows[:, v])[0]
        if np.abs(rows[:, free] @ mix - rows[:, v]).max() > _ROUNDING:
            free.append(v)
            continue
        weights = np.zeros(len(units))
        weights[free] = -np.where(np.abs(mix) > _ROUNDING, mix, 0.0) * units[v] / units[free]
        weights[v] = 1.0
        found.append(np.array([float(f"{weight:.10g}") for weight in weights]))
    return found


def even_members(weights: Floats) -> tuple[int, ...]:
    """Return the states of a sum in which all have the same weight, and otherwise none."""
    members = np.flatnonzero(weights)
    return (
        tuple(members.tolist())
        if np.allclose(weights[members], weights[members[0]], atol=0)
        else ()
    )


def simplex_for(model: Model, weights: Floats, start: Mapping[str, float] | None) -> str | None:
    """Return the setting that puts a conserved sum on a simplex, if its states have the end 0."""
    equation, members = model.equation, even_members(weights)
    if equation.simplex or not members or any(equation.ends[v][0] != Number(0.0) for v in members):
        return None
    names, written = [equation.states[v] for v in members], equation.written["domain"]
    uppers = {show(equation.ends[v][1]) for v in members}
    total = uppers.pop() if len(uppers) == 1 and uppers != {"inf"} else "TOTAL"
    total = f"{math.fsum(start[name] for name in names):.14g}" if start else total
    fields = [f"simplex: [{', '.join(names)}]", *[f"total: {total}"] * (total != "1")]
    fields += (f"{name}: {json.dumps(ends)}" for name, ends in written.items() if name not in names)
    return f"`domain: {{{', '.join(fields)}}}`"


def faces_within_sums(model: Model, v: int, start: Sequence[float]) -> list[Face]:
    """Return a state's faces, read only where the conserved sums have their values at the start."""
    if model.equation.simplex or not (sums := conserved_sums(model)):
        return faces(model, v)
    weights, names, found = np.array(sums), model.equation.states, []
    others = np.delete(np.arange(len(names)), v)
    solved: list[int] = []  # the states that the sums then fix
    for u in others[::-1].tolist():
        solved += [u] * int(np.linalg.matrix_rank(weights[:, [*solved, u]]) > len(solved))
    for end in (end for end in model.coordinates[v].domain.ends if end.finite):
        with np.errstate(all="ignore"):
            points = sample_points(model) | {names[v]: np.full(POINTS, end.position)}
            x = np.array([points[name] for name in names])
            x[solved] += np.linalg.lstsq(weights[:, solved], weights @ (np.c_[start] - x))[0]
            inside = np.all([model.coordinates[u].domain.contains(x[u]) for u in others], axis=0)
            if inside.any():
                kept = np.resize(np.flatnonzero(inside), POINTS)
                points |= dict(zip(names, x, strict=True))
                found.append(
                    face(model, v, end, {k: own[kept] for k, own in points.items()}, len(sums))
                )
    return found


def weights_if_conserved(model: Model, tree: Expression) -> Floats | None:
    """Return the weights of the states in a formula, if it is linear in them and never changes."""
    states = model.equation.variables[: len(model.coordinates)]
    if len(states) < 2 or has_kink(tree) or path_functions_in(tree):
        return None
    slopes = [derivative(tree, name) for name in states]
    constants = set(model.parameters)
    if not (set(names_in(*slopes)) <= constants and set(names_in(tree)) <= {*constants, *states}):
        return None
    weights = np.array([float(model.evaluate(slope)) for slope in slopes])
    if np.count_nonzero(weights) < 2:
        return None
    terms = _moves(model) * weights
    cancel = np.abs(terms.sum(axis=1)) <= _ROUNDING * np.abs(terms).sum(axis=1)
    return weights if len(terms) >= POINTS / 2 and cancel.all() else None
