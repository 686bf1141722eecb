"""Errors of schemes against a reference on the same Brownian paths, streamed into moments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abcli.arrays import Arrays, Floats
from abcli.estimators.distances import raise_to_largest
from abcli.execution.probes import Block, PathFailure, Probe
from abcli.expressions.formula import Formula
from abcli.kernels.structure import Measurements
from abcli.methods.paths.recording import Collecting
from abcli.methods.paths.simulation import Simulation
from abcli.model.sde import Model
from abcli.problem.cases import Case, all_cases, case_of, common_steps
from abcli.problem.settings import Settings
from abcli.problem.shared_keys import NORM, OBSERVABLE, POWERS, REFERENCE


@dataclass(frozen=True)
class Series:
    """Cases whose errors are fitted together, each with the same reference."""

    cases: Sequence[Case]
    reference: Case
    grid: int | None = None  # the steps on which they are compared, if not each case's own


class _Pair(NamedTuple):
    """Two tracks whose distance is measured."""

    own: int
    reference: int
    shift: float
    spacing: int  # fine steps between comparisons


def _every(block: Block, track: int, spacing: int) -> Floats:
    """Return a track's new records at the multiples of `spacing`, as [state, row, path]."""
    own = block.job.tracks[track]
    ratio = spacing // (own.stride * own.record_every)
    skipped = -block.first_record(track) % ratio
    return block.records[track][: block.states, 1 + skipped :: ratio]


def _at_end(block: Block, track: int, observable: Formula) -> Floats:
    """Return an observable at T, where it must be finite."""
    found, channel = block.evaluated(track, observable), track * block.states
    if not np.isfinite(found).all():
        lane, steps = int(np.isfinite(found).argmin()), block.stop // block.job.tracks[track].stride
        raise PathFailure(channel, block.paths[lane], steps, float(block.values[channel, lane]), 0)
    return found


@dataclass(frozen=True)
class _Errors(Probe):
    """This probe finds each path's error: on the whole grid, at T, or in an observable."""

    pairs: tuple[_Pair, ...]
    members: tuple[tuple[int, ...], ...]  # the pairs of each series
    over_grid: bool
    observable: Formula | None
    powers: tuple[float, ...]

    def _gaps(self, values: Floats) -> Floats:
        return np.array(
            [values[own] + shift - values[other] for own, other, shift, _ in self.pairs]
        )

    def _distances(self, block: Block) -> Floats:
        values = block.values.reshape(-1, block.states, 1, len(block.paths))
        distances = np.zeros((len(self.pairs), len(block.paths)))
        for distance, (own, other, shift, _) in zip(distances, self.pairs, strict=True):
            raise_to_largest(distance, values[own], values[other], shift)
        return distances

    def begin(self, block: Block) -> Arrays:
        return {"sup": self._distances(block)} if self.over_grid else {}

    def observe(self, memory: Arrays, block: Block) -> None:
        if not self.over_grid:
            return
        for sup, (own, other, shift, spacing) in zip(memory["sup"], self.pairs, strict=True):
            if block.stop // spacing > block.start // spacing:
                values, base = _every(block, own, spacing), _every(block, other, spacing)
                raise_to_largest(sup, values, base, shift)

    def errors(self, memory: Arrays, block: Block) -> Floats:
        """Return the errors as [series, case, path]."""
        if self.over_grid:
            errors = memory["sup"]
        elif self.observable is None:
            errors = self._distances(block)
        else:
            values = [_at_end(block, k, self.observable) for k in range(len(block.job.tracks))]
            errors = self._gaps(np.array(values))
        return np.asarray(errors[np.array(self.members)])


@dataclass(frozen=True)
class _Moments(_Errors):
    """Sums of error^p and of their products across cases, in units of the largest error."""

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        errors = self.errors(memory, block)
        scale = np.abs(errors).max(axis=-1)
        scaled = errors / np.where(scale > 0, scale, 1)[..., None]
        powered = np.array([scaled**p for p in self.powers])
        products = np.einsum("psin,psjn->psij", powered, powered)
        return {"scale": scale, "sums": powered.sum(axis=-1), "products": products}

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        scale = np.maximum(total["scale"], part["scale"])
        merged = {"scale": scale, "sums": np.zeros(()), "products": np.zeros(())}
        for side in (total, part):
            factor = np.array(
                [(side["scale"] / np.where(scale > 0, scale, 1)) ** p for p in self.powers]
            )
            merged["sums"] = merged["sums"] + side["sums"] * factor
            both = factor[..., :, None] * factor[..., None, :]
            merged["products"] = merged["products"] + side["products"] * both
        return merged


@dataclass(frozen=True)
class _EachPath(_Errors, Collecting):
    """This probe keeps the error of every path."""

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        return self.tagged({"errors": self.errors(memory, block)}, block)


def powers_of(settings: Settings) -> tuple[float, ...]:
    """Return the powers p of the errors. A weak error is a plain mean."""
    return settings[POWERS] if settings[OBSERVABLE] is None else (1.0,)


def typical_state(settings: Settings, model: Model) -> float:
    sizes = (max(map(abs, settings.start.interval(part))) for part in model.coordinates)
    return math.hypot(*sizes) or 1.0


def reference_case(settings: Settings, model: Model) -> Case:
    if (reference := settings[REFERENCE]) is None:
        return Case(model, None, math.lcm(*settings.steps))
    return case_of(settings, model, reference.scheme, reference.steps, reference.offset)


def series_by_scheme(settings: Settings) -> list[Series]:
    """Return one series per model and scheme, over the study's steps or offsets."""
    cases, size = all_cases(settings), len(settings.steps) * len(settings.offsets)
    return [
        Series(cases[k : k + size], reference_case(settings, cases[k].model))
        for k in range(0, len(cases), size)
    ]


def coupled(settings: Settings, series: Sequence[Series], each_path: bool = False) -> Simulation:
    """Return one simulation for all the series, which must be equally long."""
    tracks: dict[Case, int] = {}
    pairs: dict[_Pair, int] = {}
    members = []
    fine = common_steps([case for one in series for case in (one.reference, *one.cases)])
    for one in series:
        other = tracks.setdefault(one.reference, len(tracks))
        keys = [
            _Pair(tracks.setdefault(c, len(tracks)), other, c.shift, fine // (one.grid or c.steps))
            for c in one.cases
        ]
        members.append(tuple(pairs.setdefault(key, len(pairs)) for key in keys))
    cases = list(tracks)

    tree = settings[OBSERVABLE]
    observable = Formula.of(settings.equation.resolve(tree)) if tree else None
    over_grid = settings[NORM] == "sup" and not observable
    # A reference is recorded only where something is compared with it.
    spacing = [0] * len(cases)
    for pair in pairs:
        for k in (pair.own, pair.reference):
            spacing[k] = math.gcd(spacing[k], pair.spacing)
    every = [gap * case.steps // fine for gap, case in zip(spacing, cases, strict=True)]
    kind = _EachPath if each_path else _Moments
    probe = kind(tuple(pairs), tuple(members), over_grid, observable, powers_of(settings))
    return Simulation.of(
        settings,
        cases,
        probe,
        Measurements(),
        record_every=every if over_grid else None,
        observables=["observable"],
    )
