"""Brings a chunk that an earlier engine left in the middle of its paths to today's variables.

Engines 1 and 2 (releases up to 0.2.3) kept `engine.state` as [track, variable, field, path], where
the variables were the states, the random parameters and, for the exact solution of a system, its
starts and motions. What was measured lay in `engine.slots`, or under engine 1 with the probe.
Summaries have never changed.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from abcli.arrays import Arrays, Floats
from abcli.execution.chunk import SUMS, VARIABLES, ChunkState
from abcli.execution.job import Job
from abcli.expressions.tree import Name
from abcli.kernels import names
from abcli.kernels.tracks import Track

_STATE, _SLOTS = "engine.state", "engine.slots"
_OWN, _VALUE, _WALK, _ABSORBED_OR_AREA = 0, 2, 12, 16
_FIELDS = {
    names.FREE: _OWN,
    names.START: 1,
    names.REGULATORS[0]: 3,
    names.REGULATORS[1]: 4,
    names.REPAIRS: 5,
    names.LOWEST: 6,
    names.HIGHEST: 7,
    names.FAILED_STEP: 8,
    names.FAILED_FROM: 9,
}
_STEP_PUSHES = {names.PUSHES[0]: 14, names.PUSHES[1]: 15}
_FIRST_SLOTS = names.BAD_STEP, names.BAD_FORMULA, names.BAD_STATE

_Known = Iterator[tuple[Name, Floats]]


def _slots(arrays: Arrays, tracks: int, width: int) -> Floats:
    """Take the slots out of the arrays, or make them from what the probe kept under engine 1."""
    if _SLOTS in arrays:
        return arrays.pop(_SLOTS)
    kept = [arrays.pop(name) for name in ("integrals", "arrival", "side") if name in arrays]
    padded = [np.pad(part, ((0, 0), (0, 0), (0, width - part.shape[2]))) for part in kept]
    return np.concatenate([np.zeros((tracks, len(_FIRST_SLOTS), width)), *padded], axis=1)


def _measured(track: Track, slots: Floats) -> _Known:
    asked = track.measurements
    observables, passages = range(len(asked.observables)), range(len(asked.passages))
    layout = [
        *_FIRST_SLOTS,
        *map(names.OBSERVABLE_INTEGRAL, observables),
        *map(names.ARRIVAL, passages),
        *map(names.SIDE, passages),
        *[None] * len(observables),  # their last values, which not every release kept
        *map(names.FUNCTION, range(len(asked.functions))),
    ]
    return ((name, row) for name, row in zip(layout, slots, strict=False) if name)


def _of_states(track: Track, state: Floats) -> _Known:
    drawn = track.program.drawn
    yield from ((Name(name), own[_VALUE]) for name, own in zip(drawn, state, strict=False))
    for v, own in enumerate(state[: track.states]):
        yield from ((family(v), own[field]) for family, field in _FIELDS.items())
    # The exact solution of one state kept its motion in the place of its own value.
    for j, own in enumerate(state[len(drawn) + track.states :] if len(state) > 1 else state):
        yield names.MOTION(j), own[_OWN]


def _within_a_step(job: Job, track: Track, state: Floats, sums: Floats) -> _Known:
    """Yield the frozen paths and the noise of a step that is under way."""
    grid = next(k for k, own in enumerate(job.grids) if own.stride == track.stride)
    drawn = np.zeros((job.motions, sums.shape[1]))
    while grid:  # each grid holds the whole increments of its parent
        drawn += sums[grid * job.motions : (grid + 1) * job.motions]
        grid = job.grids[grid].parent
    for j in range(job.motions):
        weights = [track.constants.get(names.mixing_weight(j, z).name) for z in range(job.motions)]
        mixed = [weight * own for weight, own in zip(weights, drawn, strict=True) if weight]
        yield names.INCREMENT(j), np.sum(mixed, axis=0) if mixed else drawn[j]
    yield names.AREA, state[0, _ABSORBED_OR_AREA]
    for v, own in enumerate(state[: track.states]):
        yield names.WALK(v), own[_WALK]
        yield from ((family(v), own[field]) for family, field in _STEP_PUSHES.items())


def _mark_the_absorbed(track: Track, state: Floats, variables: Floats, is_midway: bool) -> None:
    """Add the states that were absorbed, though their last value does not lie on an end."""
    for v, own in enumerate(state[: track.states]):
        if (row := track.program.variables.get(names.ABSORBED(v).name)) is None:
            continue
        if not track.reads_area:  # a system had a field for it
            variables[row] = np.where(
                own[_ABSORBED_OR_AREA], own[_ABSORBED_OR_AREA], variables[row]
            )
        if is_midway:  # one state was put on its end at once, with NaN for its frozen path
            side = np.where(own[_OWN] <= track.constants[names.BARRIERS[0](v).name], -1.0, 1.0)
            ended = np.isnan(own[_WALK]) & (variables[row] == 0)
            variables[row] = np.where(ended, side + 0 * own[_OWN], variables[row])


def _from_fields(job: Job, chunk: ChunkState) -> ChunkState:
    arrays, width = dict(chunk.arrays), chunk.arrays[_STATE].shape[-1]
    states = arrays.pop(_STATE)
    states = states.reshape(len(job.tracks), -1, states.shape[-2], width)
    slots = _slots(arrays, len(job.tracks), width)
    variables = arrays[VARIABLES] = np.empty((job.variable_rows[-1].stop, width))
    for track, rows, state, own in zip(job.tracks, job.variable_rows, states, slots, strict=True):
        found = [*_of_states(track, state), *_measured(track, own)]
        if is_midway := track.program.subdivided and chunk.step % track.stride > 0:
            found += _within_a_step(job, track, state, arrays[SUMS])
        known = {name.name: values for name, values in found}
        track.fill(variables[rows], known, chunk.step)
        _mark_the_absorbed(track, state, variables[rows], is_midway)
        if (row := track.program.variables.get(names.STOPPED.name)) is not None:
            absorbed = (
                track.program.variables[names.ABSORBED(v).name] for v in range(track.states)
            )
            variables[rows][row] = variables[rows][list(absorbed)].all(axis=0)
    return ChunkState(chunk.step, arrays)


def _by_name(job: Job, chunk: ChunkState, layout: Sequence[Sequence[str]]) -> ChunkState:
    stored = iter(chunk.arrays[VARIABLES])
    variables = np.empty((job.variable_rows[-1].stop, chunk.arrays[VARIABLES].shape[1]))
    for track, rows, own in zip(job.tracks, job.variable_rows, layout, strict=True):
        known: Mapping[str, Floats] = {name: next(stored) for name in own}
        track.fill(variables[rows], known, chunk.step)
    return ChunkState(chunk.step, chunk.arrays | {VARIABLES: variables})


def migrated(job: Job, chunk: ChunkState, layout: Sequence[Sequence[str]]) -> ChunkState:
    """Return a stored chunk in the job's own layout. `layout` names its variables, by track."""
    if _STATE in chunk.arrays:
        return _from_fields(job, chunk)
    return _by_name(job, chunk, layout) if VARIABLES in chunk.arrays else chunk
