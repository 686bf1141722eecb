"""What the equations do on the faces of a simplex. These are numerical findings, from samples."""

from dataclasses import replace

import numpy as np

from abcli.arrays import Floats
from abcli.diagnosis.conservation import all_moves
from abcli.diagnosis.faces import POINTS, continuous_moves, near_face, sample_points
from abcli.model.sde import Model
from abcli.model.simplex import Simplex

_CANCELLED = 1e-9  # of the size of a sum's terms
_NEAR, _NEARER = 1e-5, 1e-8  # distances from a face, as shares of the total
_SLOWER = 2.0  # than the distance, by which a move must vanish for paths to reach the face


def _across(simplex: Simplex, moves: Floats, v: int | None) -> Floats:
    """Return how far each move takes state v up, or with None the sum. NaN is left out."""
    own = moves[:, list(simplex.states) if v is None else [v]]
    own = own[np.isfinite(own).all(axis=1)]
    found = own.sum(axis=1)
    return np.where(np.abs(found) > _CANCELLED * np.abs(own).sum(axis=1), found, 0.0)


def _keeps_paths(model: Model, simplex: Simplex, v: int | None) -> bool:
    """Say whether nothing moves a path off a face: that of state v, or with None of the sum."""
    moves = _across(simplex, all_moves(model, near_face(model, sample_points(model), v, 0.0)), v)
    return len(moves) > 0 and not moves.any()


def _is_reached(model: Model, simplex: Simplex, v: int | None) -> bool:
    """Say whether paths can get onto a face on which the drift and the noise vanish."""
    sizes = []
    for distance in (_NEAR, _NEARER):
        moves = continuous_moves(model, near_face(model, sample_points(model), v, distance))
        sizes.append(np.abs(_across(simplex, moves, v)).max(initial=0.0) / distance)
    only_jumps = not any(sizes) and model.equation.has_events
    return bool(sizes[1] > _SLOWER * sizes[0] or only_jumps)


def read_simplex_faces(model: Model, starts_full: bool) -> tuple[Simplex, list[int]]:
    """Return the model's simplex with its findings, and the states whose faces absorb.

    A sum is conserved if it never changes, or if it `starts_full` and cannot leave the total.
    """
    simplex = model.equation.simplex
    assert simplex is not None
    with np.errstate(all="ignore"):
        keeps_the_sum = _keeps_paths(model, simplex, None)
        is_constant = not _across(simplex, all_moves(model, sample_points(model)), None).any()
        simplex = replace(simplex, is_conserved=keeps_the_sum and (starts_full or is_constant))
        model = Model(replace(model.equation, simplex=simplex), model.values)
        kept = tuple(v for v in simplex.states if _keeps_paths(model, simplex, v))
        absorbs = keeps_the_sum and not simplex.is_conserved and _is_reached(model, simplex, None)
        absorbing = [v for v in kept if _is_reached(model, simplex, v)]
    return replace(simplex, kept_at_zero=kept, absorbs_the_sum=absorbs), absorbing


def sum_face(model: Model) -> str | None:
    """Say what paths do where the sum meets the total, unless it is conserved or there is none.

    They are "absorbed" there, or "cross" it, or are "kept" off it.
    """
    simplex = model.equation.simplex
    if simplex is None or simplex.is_conserved:
        return None
    if simplex.absorbs_the_sum:
        return "absorbed"
    with np.errstate(all="ignore"):
        moves = continuous_moves(model, near_face(model, sample_points(model), None, 0.0))
    drift, noise = (_across(simplex, own, None) for own in np.split(moves, [POINTS]))
    return "cross" if (drift > 0).any() or noise.any() else "kept"
