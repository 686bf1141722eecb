"""Turns a case into a track: the step program of its structure, with the case's own numbers."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from abcli.diagnosis.limits import limits_on_ends
from abcli.expressions.tree import EXTREMES, Name
from abcli.kernels import names
from abcli.kernels.structure import Measurements, Structure
from abcli.kernels.tracks import Track
from abcli.kernels.writing import program_of
from abcli.model.equation import Equation
from abcli.model.laws import EXPONENTIAL, WHOLE_LINE, Draw
from abcli.model.transform import Transform
from abcli.problem.cases import Case, CasePart
from abcli.problem.settings import Settings
from abcli.schemes.base import Scheme
from abcli.schemes.transforms import transform_of

_FIRST_HAZARD = 64  # the stream after those of the starts and the random parameters
_FAR = 1e300  # stands for an infinite y, which a barrier cannot be


def start_range(part: CasePart, is_on_an_end: bool) -> tuple[float, float]:
    """Return the range that a state's start is projected onto."""
    (low, high), (lower, upper) = part.barriers, part.coordinate.domain.ends
    if part.coordinate.model.equation.is_in_simplex(part.coordinate.index):
        low, high = lower.position, upper.position  # so that the starts keep their sum
    if is_on_an_end:
        return low, high
    return max(low, lower.last_inside), min(high, upper.last_inside)


def _start(settings: Settings, part: CasePart, shift: float) -> tuple[Draw, tuple[float, float]]:
    """Return the law of a state's start, and the range that a draw is then projected onto."""
    draw, ends = settings.start.draw(part.coordinate), part.coordinate.domain.ends
    is_on_an_end = not draw.is_random and draw.first in (end.position for end in ends)
    return replace(draw, shift=-shift), start_range(part, is_on_an_end)


def _slack(equation: Equation) -> float:
    """Return how far rounding can part a date from the grid point that it falls on."""
    size = max(abs(equation.start_time), abs(equation.end_time))
    return 1e-13 * equation.duration + 8 * math.ulp(size)


def _needs_bridges(asked: Measurements) -> bool:
    extremes = (own in EXTREMES for own in asked.operations)
    return any(passage.is_inside for passage in asked.passages) or any(extremes)


def _constants_of(transform: Transform, part: CasePart) -> dict[Name, float]:
    """Return a transform's own numbers, and the state's barriers as values of y."""
    own, found = part.coordinate, {Name(name): x for name, x in transform.constants.items()}
    x = own.model.equation.state_variables[own.index]
    for side, (barrier, end) in enumerate(zip(part.barriers, own.domain.ends, strict=True)):
        y = own.evaluate(transform.forward.tree, **transform.constants, **{x: barrier})
        is_inside = barrier != end.position and math.isfinite(barrier)
        far = min(max(found[transform.ends[side]], -_FAR), _FAR)
        found[names.TRANSFORMED_BARRIERS[side](own.index)] = float(y) if is_inside else far
    return found


def _dear_parts(scheme: Scheme | None) -> list[str]:
    if scheme is None:
        return []
    # A solve counts only under a transform, so that SEM keeps the chunks of earlier releases.
    parts = ["flow", "qe", *["next"] * bool(scheme.transform)]
    return ["transform"] * bool(scheme.transform) + [own for own in parts if own in scheme.words]


def track_of(
    settings: Settings,
    case: Case,
    stride: int,
    measurements: Measurements,
    levels: Sequence[float] = (),
    mixes: bool = True,
) -> Track:
    """Return the track. Without `mixes`, the increments that it reads are correlated already."""
    model, dt, reads_area = (
        case.model,
        settings.dt(case.steps),
        bool(case.scheme and case.scheme.reads_area),
    )
    reads_finest = case.follows_bridge or reads_area or _needs_bridges(measurements)
    reads_finest |= model.equation.has_events or bool(measurements.dates)
    substeps = stride if reads_finest and not case.whole_steps else 1
    constants = {
        names.DT: dt,
        names.STEPS: case.steps,
        names.SUBSTEP_SIZE: dt / substeps,
        names.SUBSTEPS: substeps,
        names.GRID_STEP: dt,
        names.GRID_SUBSTEP: dt / substeps,
        names.SLACK: _slack(model.equation),
        names.SUM_BARRIER: case.sum_barrier,
    }
    constants |= {names.LEVEL(k): level for k, level in enumerate(levels)}
    for v, part in enumerate(case.parts):
        for side, end in enumerate(part.coordinate.domain.ends):
            constants |= {
                names.BARRIERS[side](v): part.barriers[side],
                names.ENDS[side](v): end.position,
            }
    transforms = tuple(transform_of(case.scheme, model, v) for v in range(len(case.parts)))
    for part, transform in zip(case.parts, transforms, strict=True):
        constants |= _constants_of(transform, part) if transform else {}
    mixing = []
    for j, row in enumerate(model.mixing if mixes else np.eye(len(model.mixing))):
        independent = row.nonzero()[0].tolist()
        mixing.append(() if independent == [j] and row[j] == 1 else tuple(independent))
        constants |= {names.mixing_weight(j, z): float(row[z]) for z in mixing[-1]}
    structure = Structure(
        model.equation,
        model.equation.content,
        case.scheme,
        transforms,
        tuple(
            (math.isfinite(lo), math.isfinite(hi)) for lo, hi in (p.barriers for p in case.parts)
        ),
        tuple(mixing),
        limits_on_ends(model),
        substeps > 1,
        measurements,
    )
    random = (
        (law.given(model.parameters, WHOLE_LINE), WHOLE_LINE)
        for law in model.equation.laws.values()
    )
    hazards = (
        (Draw(EXPONENTIAL, 1.0, 1.0, stream=_FIRST_HAZARD + k), WHOLE_LINE)
        for k in range(len(model.equation.jumps))
    )
    program = program_of(structure)
    dear = [own for part in case.parts for own in _dear_parts(part.scheme)]
    dear += ["segments"] * program.has_segments + ["simplex"] * bool(model.equation.simplex)
    return Track(
        program,
        measurements,
        model.parameters | {name.name: float(value) for name, value in constants.items()},
        (*(_start(settings, part, case.shift) for part in case.parts), *random, *hazards),
        len(case.parts),
        stride,
        follows_bridge=case.follows_bridge,
        reads_area=reads_area,
        dear_parts=tuple(dear),
    )
