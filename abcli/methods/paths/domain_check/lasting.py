"""Tells a fault from a step's ordinary error, by whether it lasts at a far finer step."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from abcli.arrays import Floats
from abcli.expressions.tree import Expression
from abcli.methods.paths.sampling.at_end import AtEnd
from abcli.methods.paths.sampling.request import Request
from abcli.methods.paths.simulation import Simulator
from abcli.problem.cases import Case
from abcli.problem.settings import Settings
from abcli.thresholds import LASTING

_REFINEMENT = 16
_MOST_PATHS, _FEWEST_PATHS, _WORK = 1024, 64, 2**26


def lasting(
    settings: Settings, case: Case, trees: Sequence[Expression], simulator: Simulator
) -> Floats:
    """Return the size of each formula's mean at T, or 0 if it is noise or falls with the step."""
    fine = _REFINEMENT * 2 ** min(math.ceil(math.log2(case.steps)), 16)
    cases = [replace(case, steps=steps) for steps in (fine, fine // _REFINEMENT)]
    request = Request((0, 1), (), {str(k): tree for k, tree in enumerate(trees)}, ())
    paths = range(min(_MOST_PATHS, max(_FEWEST_PATHS, _WORK // fine)))
    summary = simulator.run_aside(
        request.simulation(settings, cases, AtEnd(), paths, False, only_at_end=True)
    )
    if summary["failed"]:  # as on a pole, which holds the solution off its end
        return np.zeros(len(trees))
    values, gaps = np.split(summary["moments"], 2)
    size, error = np.abs(values[:, 1]), np.sqrt(values[:, 2]) / len(paths)
    before = np.abs(values[:, 1] - gaps[:, 1])
    return np.where((size > 3 * error) & (size > LASTING * before), size, 0.0)
