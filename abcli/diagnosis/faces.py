"""Where drift and noise point on a face of a system's box. A numerical finding, from samples."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcli.arrays import Floats
from abcli.diagnosis.form import is_scalar
from abcli.expressions.derivatives import derivative
from abcli.expressions.rounding import with_error
from abcli.expressions.tree import Expression, call
from abcli.model.domain import SIDES, End
from abcli.model.laws import WHOLE_LINE
from abcli.model.sde import Model

POINTS = 256
_DECADES = 3  # on each side of a typical value, where a domain is unbounded


@dataclass(frozen=True)
class Face:
    end: End
    drift: str  # inward, zero, outward, mixed or undetermined
    noise: str  # zero, across or undetermined
    # Something carries paths across, and no tie between the states can keep them away.
    is_open_to_paths: bool

    @property
    def points_inward(self) -> bool | None:
        if self.noise == "across" or self.drift in ("outward", "mixed"):
            return False
        return None if "undetermined" in (self.drift, self.noise) else True


def _spread(low: Floats, high: Floats, typical: float, share: Floats) -> Floats:
    if np.isfinite(high - low).all():
        return np.asarray(low + (high - low) * np.sin(share * math.pi / 2) ** 2)
    for end, inward in ((low, 1), (high, -1)):
        if np.isfinite(end).all():
            size = abs(typical - end[0]) or 1.0
            return np.asarray(end + inward * size * 10 ** (_DECADES * (2 * share - 1)))
    return np.asarray(typical + abs(typical) * np.sinh(_DECADES * math.log(10) * (2 * share - 1)))


def sample_points(model: Model) -> dict[str, Floats]:
    """Return values of a system's variables and of t, all over the box, the run and the laws."""
    equation = model.equation
    strata = np.tile((np.arange(POINTS) + 0.5) / POINTS, (len(equation.variables) + 1, 1))
    shares = np.random.default_rng(0).permuted(strata, axis=1)
    points = {"t": shares[-1] * equation.duration}
    for name, part, share in zip(equation.state_variables, model.coordinates, shares, strict=False):
        low, high = (part.evaluate(e, t=points["t"]) + np.zeros(POINTS) for e in part.ends)
        points[name] = _spread(low, high, equation.held[name], share)
    for (name, law), share in zip(
        equation.laws.items(), shares[len(model.coordinates) :], strict=False
    ):
        points[name] = law.given(model.parameters, WHOLE_LINE).quantile(share)
    if simplex := equation.simplex:
        weights = np.log(shares[list(simplex.states)]) ** 2
        rest = 0.0 if simplex.is_conserved else np.log(np.roll(shares[-1], 1)) ** 2
        x = model.evaluate(simplex.total) * weights / (weights.sum(axis=0) + rest)
        points |= {equation.states[v]: own for v, own in zip(simplex.states, x, strict=True)}
    return points


def near_face(
    model: Model, points: dict[str, Floats], v: int | None, distance: float
) -> dict[str, Floats]:
    """Return points at a share of the total from a face of the simplex: v's, or the sum's."""
    equation, simplex = model.equation, model.equation.simplex
    assert simplex is not None
    total = model.evaluate(simplex.total)
    others = [equation.states[u] for u in simplex.states if u != v]
    whole = sum(points[name] for name in others) if v is None or simplex.is_conserved else total
    found = {name: points[name] / whole * total * (1 - distance) for name in others}
    own = {} if v is None else {equation.states[v]: np.full(POINTS, distance * total)}
    return points | found | own


def values_at(model: Model, tree: Expression, points: dict[str, Floats]) -> Floats:
    """With 0 for what is only rounding."""
    value, error = with_error(tree, {**model.parameters, **points})
    is_rounding = np.isfinite(value) & np.isfinite(error) & (np.abs(value) <= 4 * error)
    return np.asarray(np.where(is_rounding, 0.0, value) + np.zeros(POINTS))


def _direction(inward: Floats) -> str:
    if (inward < 0).any():
        return "mixed" if (inward > 0).any() else "outward"
    return "undetermined" if np.isnan(inward).any() else "inward" if inward.any() else "zero"


def noise_at(model: Model, points: dict[str, Floats]) -> Floats:
    """Return the noise terms by point, state and independent motion."""
    equation = model.equation
    found = np.zeros((POINTS, len(equation.state_variables), len(equation.motions)))
    for v, own in enumerate(equation.noises):
        for j, tree in own.items():
            found[:, v, j] = values_at(model, tree, points)
    mixed = found @ model.mixing
    cancels = np.abs(mixed) < 1e-12 * np.abs(found).max(axis=2, keepdims=True)
    return np.where(cancels, 0.0, mixed)


def continuous_moves(model: Model, points: dict[str, Floats]) -> Floats:
    """Return how the drift, and then each motion, moves the states. Each point has its rows."""
    drifts = np.transpose([values_at(model, f, points) for f in model.equation.drifts])
    noises = noise_at(model, points).transpose(0, 2, 1).reshape(-1, drifts.shape[1])
    return np.concatenate([drifts, noises])


def _moves_freely(noise: Floats, sums: int) -> NDArray[np.bool_]:
    """By point, whether the noise drives these states in every direction that the sums allow."""
    if noise.shape[1] <= sums:
        return np.ones(POINTS, bool)
    rows = np.nan_to_num(noise / np.abs(noise).max(axis=2, keepdims=True))
    return np.asarray(np.linalg.matrix_rank(rows, tol=1e-9) >= noise.shape[1] - sums)


def face(model: Model, v: int, end: End, inside: dict[str, Floats], sums: int = 0) -> Face:
    """Read a face at these values of the other variables, which so many conserved `sums` tie."""
    equation, place = model.equation, model.coordinates[v].ends[SIDES.index(end.side)]
    points = inside | {equation.state_variables[v]: model.evaluate(place, t=inside["t"])}
    relative = call("-", equation.drifts[v], derivative(place, "t"))  # to an end that moves
    inward, noise = end.inward * values_at(model, relative, points), noise_at(model, points)
    own = np.abs(noise[:, v]).max(axis=1)
    across = own > 0
    # An infinite drift may hold paths off a face in spite of the noise.
    crossed = across & np.isfinite(inward) & _moves_freely(noise, sums)
    pushed = (own == 0) & (inward < 0) & _moves_freely(np.delete(noise, v, axis=1), sums)
    kind = "across" if across.any() else "undetermined" if np.isnan(own).any() else "zero"
    return Face(end, _direction(inward), kind, bool((crossed | pushed).any()))


def faces(model: Model, state: int) -> list[Face]:
    """Return a face for each finite end of a state. In a simplex, the upper end is a corner."""
    with np.errstate(all="ignore"):
        if (simplex := model.equation.simplex) and state in simplex.states:
            inside = near_face(model, sample_points(model), state, 0.0)
            lower = model.coordinates[state].domain.lower
            return [face(model, state, lower, inside, simplex.is_conserved)]
        ends = [end for end in model.coordinates[state].domain.ends if end.finite]
        inside = sample_points(model) if ends else {}
        return [face(model, state, end, inside) for end in ends]


def doubtful_faces(model: Model) -> list[tuple[int, Face]]:
    """Return by state the open ends that paths may cross, where Feller's test cannot tell."""
    states = () if is_scalar(model.equation) else range(len(model.coordinates))
    found = ((v, face) for v in states for face in faces(model, v))
    return [(v, f) for v, f in found if f.end.takes_artificial_barrier and f.points_inward is False]
