"""Runs paths over one horizon, and keeps each path's averages over the later part of it.

Paths are independent, so the spread of their averages allows for any autocorrelation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abcli.arrays import Arrays, Floats, scattered
from abcli.execution.probes import Block
from abcli.expressions.formula import Formula
from abcli.expressions.tree import Name, evaluate
from abcli.kernels.names import FAILED_STEP
from abcli.kernels.structure import Measurements
from abcli.methods.paths.recording import Collecting
from abcli.methods.paths.sampling.stream import new_times
from abcli.methods.paths.simulation import Simulation
from abcli.problem.cases import Case
from abcli.problem.settings import Settings

READINGS = 64  # in the later half of the horizon. The quarter before it has half as many
_KEPT = 32  # of those, for quantiles, ranks and histograms


def readings(steps: int) -> list[int]:
    """Return the steps at which paths are read, unevenly so as to keep time with no cycle."""
    places = 0.25 + 0.75 * scattered(3 * READINGS // 2)
    return np.maximum(2 * (places * steps // 2), 2).astype(int).tolist()  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Averages(Collecting):
    """By track, series and path: the `early` and `late` means, and the spreads about them.

    The series are the states, and then the observables. `kept` has some values of each state, and
    `changes` half the mean square of its change over each lag. `rates` are those of jumps
    and events.
    """

    read_at: tuple[int, ...]  # steps
    lags: tuple[int, ...]  # in steps
    observables: tuple[Formula, ...]
    variables: tuple[str, ...]  # the names of the states, and then of the random parameters

    def begin(self, block: Block) -> Arrays:
        shape = (
            len(block.records),
            len(block.records[0]),
            len(block.job.marks) + 1,
            len(block.paths),
        )
        return {"x": np.zeros(shape)}

    def observe(self, memory: Arrays, block: Block) -> None:
        times, rows = new_times(block)
        for k, records in enumerate(block.records):
            memory["x"][k, :, times] = records[:, rows]

    def _series(self, x: Floats, block: Block, track: int) -> Floats:
        drawn = {name: block.by_track(Name(name))[track] for name in self.variables[len(x) :]}
        known = {
            **block.job.tracks[track].constants,
            **drawn,
            **dict(zip(self.variables, x, strict=False)),
        }
        return np.array(
            [*x, *(evaluate(own.tree, known) + np.zeros(x.shape[1:]) for own in self.observables)]
        )

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        def after(lag: int) -> Floats:
            return np.asarray(
                memory["x"][:, :, 1 + np.searchsorted(block.job.marks, np.add(self.read_at, lag))]
            )

        x, counts = np.split(after(0), [block.states], axis=1)
        span = (self.read_at[-1] - self.read_at[-READINGS]) * block.job.end_time / block.job.steps
        with np.errstate(all="ignore"):
            series = np.array([self._series(own, block, k) for k, own in enumerate(x)])
            early, late = series[:, :, :-READINGS], series[:, :, -READINGS:]
            found = {"early": early.mean(axis=2), "late": late.mean(axis=2)}
            found |= {"early spread": early.var(axis=2), "late spread": late.var(axis=2)}
            changes = [
                ((after(lag)[:, : block.states] - x)[:, :, -READINGS:] ** 2).mean(axis=2) / 2
                for lag in self.lags
            ]
        found["changes"] = np.reshape(changes, (len(self.lags), *x.shape[:2], x.shape[3]))
        found["rates"] = (counts[:, :, -1] - counts[:, :, -READINGS]) / span
        found["kept"] = x[:, :, -READINGS :: READINGS // _KEPT]
        found["kept early"] = x[:, :, : -READINGS : READINGS // _KEPT]
        found["failed"] = block.by_channel(FAILED_STEP).max(axis=0)
        return self.tagged(found, block)


def simulation(
    settings: Settings, cases: Sequence[Case], probe: Averages, paths: int
) -> Simulation:
    """Return the run of coupled cases, whose steps reach past the horizon by the longest lag."""
    marks = sorted({step + lag for step in probe.read_at for lag in (0, *probe.lags)})
    asked = Measurements(counts=True)
    return Simulation.of(
        settings, cases, probe, asked, paths=range(paths), stops_at_failure=False, marks=marks
    )
