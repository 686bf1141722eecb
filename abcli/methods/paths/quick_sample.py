"""A quick sample of paths, as a witness for means that were found without any.

It cannot confirm their digits. It shows a gross error, such as an end that was misread, which a
solver's own grids would all share.
"""

import math
from collections.abc import Mapping

import numpy as np

from abcli.diagnosis.flaws import Flaw
from abcli.diagnosis.scales import finest_scale
from abcli.errors import RunError
from abcli.estimators.multilevel import Z, is_sparse
from abcli.expressions.tree import Expression, Name
from abcli.methods.batches import Batch
from abcli.methods.paths.discretisation import candidates
from abcli.methods.paths.multilevel.ladder import LEAST_LEVEL, Ladder, pilot_paths, steps
from abcli.methods.paths.simulation import Simulator
from abcli.model.time_change import TimeChange
from abcli.problem.times import ordinary_point
from abcli.thresholds import CLEAR, ROUNDING, SECOND_OPINION

_PATHS = 1024
_GAPS = 3  # what finer levels may add, in gaps. That allows a weak order down to 0.4
_SLOW = 5  # times as many, where clear gaps lead towards the value. That allows an order of 0.1
_DEEPEST, _DEEPER = 16, 6  # the last level to try, and how far past the first
_BELOW = "the share below the start"


def probes(batch: Batch) -> dict[str, Expression]:
    """Return formulas that any sample has evidence on, where an observable may be too rare."""
    start = batch.settings.start.typical(batch.model.coordinates[0])
    return {"the mean of the state": Name("x"), _BELOW: Name("x") <= start}


class QuickSample:
    """A pilot of coupled paths on one level, which moves to finer ones while it disagrees."""

    def __init__(self, batch: Batch, simulator: Simulator) -> None:
        settings = batch.settings.with_schemes_open()
        trees, model = list(batch.observables.values()), batch.model
        change = TimeChange.of(model, trees, ordinary_point(settings, model))
        scheme, scale = candidates(settings)[0], finest_scale(settings, model, trees)
        self._ladder = Ladder(settings, scheme, batch.observables, change, scale)
        self._batch, self._simulator = batch, simulator
        self._level = min(max(LEAST_LEVEL, self._ladder.settled), _DEEPEST)
        self._last = min(self._level + _DEEPER, _DEEPEST)
        self._has_paths = self._draw()

    @property
    def work(self) -> int:
        return self._ladder.work

    def _draw(self) -> bool:
        """Draw on the present level, or on a finer one if paths fail there."""
        try:
            while not self._ladder.draw(
                self._simulator, self._level, True, min(_PATHS, pilot_paths(self._level))
            ):
                if self._level >= self._last:
                    return False
                self._level += 1
        except RunError:
            return False
        return True

    def foreseen_steps(self) -> float:
        """Return about the path-steps that plain sampling would take to reach the tolerance."""
        if not self._has_paths:
            return math.inf
        needs = [0.0]
        every = self._ladder.sums(self._level, False)
        for name, sums in zip(self._batch.observables, every, strict=True):
            width = self._batch.tolerance_of(name).at(sums[1])
            is_known = width and not is_sparse(sums)
            needs.append((Z * math.sqrt(sums[2] / sums[0]) / width) ** 2 if is_known else math.inf)
        return max(needs[: -len(probes(self._batch))]) * steps(self._level, False)

    def _objections(self, found: Mapping[str, tuple[float, float]]) -> tuple[dict[str, str], bool]:
        """Return what the sample says against each value, and whether its steps are too coarse."""
        objections, is_coarse = {}, False
        terms = (self._ladder.sums(self._level, paired) for paired in (False, True))
        for name, sums, gaps in zip(self._batch.observables, *terms, strict=True):
            if name not in found or (is_sparse(sums) and name != _BELOW):
                continue
            (value, error), paths = found[name], sums[0]
            spread, gap_spread = np.sqrt((np.array([sums[2], gaps[2]]) + (name == _BELOW)) / paths)
            bias = _GAPS * (abs(gaps[1]) + gap_spread / math.sqrt(paths))
            if gaps[1] * (value - sums[1]) > 0 and abs(gaps[1]) > CLEAR * gap_spread / math.sqrt(
                paths
            ):
                bias *= _SLOW
            margin = SECOND_OPINION * spread / math.sqrt(paths) + bias + ROUNDING * abs(value)
            is_coarse |= _GAPS * abs(gaps[1]) > spread and name != _BELOW
            if not abs(sums[1] - value) <= margin + error:
                objections[name] = f"a sample of paths gives {sums[1]:.4g} ± {margin:.2g}"
        return objections, is_coarse

    def objections(self, found: Mapping[str, tuple[float, float]]) -> dict[str, Flaw]:
        """Return a flaw for each of these values, given with errors, that paths speak against."""
        while self._has_paths:
            texts, is_coarse = self._objections(found)
            if not (texts or is_coarse) or self._level >= self._last:
                for name in (name for name in probes(self._batch) if name in texts):
                    text = f"{texts[name]} for {name}, and the solver {found[name][0]:.4g}"
                    texts = dict.fromkeys(found, text)
                    break
                return {name: Flaw(text, "See `abcli check`.") for name, text in texts.items()}
            self._level = min(self._level + 2, self._last)
            self._has_paths = self._draw()
        reason = f"the paths that must confirm it overflow, even at {2**self._level:,} steps"
        return dict.fromkeys(
            found, Flaw(reason, "Shorten T, or ask `stationary` for the long run.")
        )
