"""The weighted sums of a system's states that its equations conserve, found from samples."""

from collections.abc import Sequence

import numpy as np

from abcli.arrays import Floats
from abcli.diagnosis.faces import POINTS, Face, face, faces, noise_at, sample_points
from abcli.expressions.derivatives import derivative, has_kink
from abcli.expressions.tree import Expression, names_in, path_functions_in
from abcli.model.sde import Model

_ROUNDING = 1e-9


def _moves(model: Model) -> Floats:
    """Return the directions in which the drift and each motion move the states, one to a row."""
    equation = model.equation
    with np.errstate(all="ignore"):
        points = sample_points(model)
        drifts = [model.evaluate(f, **points) + np.zeros(POINTS) for f in equation.drifts]
        noises = noise_at(model, points).transpose(0, 2, 1).reshape(-1, len(drifts))
    rows = np.concatenate([np.transpose(drifts), noises])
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


def faces_within_sums(model: Model, v: int, start: Sequence[float]) -> list[Face]:
    """Return a state's faces, read only where the conserved sums have their values at the start."""
    if not (sums := conserved_sums(model)):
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
