"""The probe of the study `statistics`: it reduces each block of paths as it comes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from abcli.arrays import Arrays, Floats
from abcli.engine.job import Block, PathFailure, Probe
from abcli.engine.layout import REPAIRS, VALUE
from abcli.engine.watch import BAD_FORMULA, BAD_STATE, BAD_STEP
from abcli.estimators import moments, quantiles
from abcli.estimators.law import Bins
from abcli.lab.counting import stayed_inside
from abcli.model.domain import Domain


def new_times(block: Block) -> tuple[slice, slice]:
    """Which of the saved times a block holds, and in which rows of its records."""
    marks, later = block.job.marks_in(block.start, block.stop), int(block.start > 0)
    return slice(marks.start + later, marks.stop + 1), slice(later, None)


def arrivals(block: Block, track: int) -> Floats:
    """By passage and path, the step that arrives, or infinity."""
    watch = block.job.tracks[track].watch
    return block.slots[track, watch.arrivals if watch else slice(0)]


def capped_times(arrival: Floats, steps: int, end_time: float) -> Floats:
    """The time of arrival is the middle of the step that arrives."""
    return np.clip(arrival - 0.5, 0, steps) * (end_time / steps)


@dataclass(frozen=True)
class Stream(Probe):
    """Without `edges` it keeps the states at the saved steps, from which edges are then made.

    Summaries, by track: `moments` [series, time] for x, each observable and each integral;
    `least`, `most` and `ranks` by time; `arrived` [passage, time]; `totals`, the moments of the
    share of repaired steps and of each passage time capped at T; and `repaired`, `left` and `law`.
    """

    domains: tuple[Domain, ...]
    edges: Floats | None = None
    bins: tuple[Bins, ...] = ()

    def begin(self, block: Block) -> Arrays:
        tracks, times, paths = len(self.domains), len(block.job.marks) + 1, len(block.paths)
        memory: Arrays = {
            "moments": np.zeros((tracks, len(block.records[0]), times, moments.SIZE)),
            "least": np.zeros((tracks, times)),
            "most": np.zeros((tracks, times)),
        }
        if self.edges is None:
            memory["values"] = np.zeros((tracks, times, paths))
        else:
            memory["ranks"] = np.zeros((tracks, times, quantiles.SLOTS), dtype=np.uint32)
        return memory

    def observe(self, memory: Arrays, block: Block) -> None:
        if block.slots.size and (bad := block.slots[:, BAD_FORMULA]).any():
            k, lane = map(int, np.argwhere(bad)[0])
            step, formula, state = block.slots[k, [BAD_STEP, BAD_FORMULA, BAD_STATE], lane].tolist()
            raise PathFailure(k, block.paths[lane], int(step), state, int(formula) - 1)
        times, rows = new_times(block)
        for k, records in enumerate(block.records if times.stop > times.start else ()):
            series = records[:, rows, : len(block.paths)]
            for index, values in enumerate(series):
                memory["moments"][k, index, times] = moments.of_rows(values)
            x = series[0]
            memory["least"][k, times], memory["most"][k, times] = x.min(axis=1), x.max(axis=1)
            if self.edges is None:
                memory["values"][k, times] = x
            else:
                for time, row in enumerate(x, times.start):
                    quantiles.count_into(memory["ranks"][k, time], row, self.edges[k, time])

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        steps, repairs = block.job.steps, block.state[:, REPAIRS]
        arrival = np.array([arrivals(block, k) for k in range(len(self.domains))])
        capped = capped_times(arrival, steps, block.job.end_time)
        totals = np.concatenate([repairs[:, None] / steps, capped], axis=1)
        saved = (0, *block.job.marks)
        arrived = [[np.searchsorted(a, saved, "right") for a in np.sort(own)] for own in arrival]
        summary = {name: memory[name] for name in ("moments", "least", "most")}
        summary |= {
            "totals": np.array([moments.of_rows(own) for own in totals]),
            "arrived": np.array(arrived, dtype=np.int64),
            "repaired": np.count_nonzero(repairs, axis=1),
            "left": np.count_nonzero(~stayed_inside(block, self.domains), axis=1),
        }
        if self.edges is None:
            return summary | {"values": memory["values"]}
        return summary | {"ranks": memory["ranks"], **self._laws(block.state[:, VALUE])}

    def _laws(self, final: Floats) -> Arrays:
        return {f"law{k}": bins.count(final[k]) for k, bins in enumerate(self.bins)}

    def counted(self, first: Arrays) -> Arrays:
        """The summary of the first paths, as if they too had been counted against the edges."""
        assert self.edges is not None
        values = first["values"]
        ranks = np.zeros((*values.shape[:2], quantiles.SLOTS), dtype=np.uint32)
        for place in np.ndindex(values.shape[:2]):
            quantiles.count_into(ranks[place], values[place], self.edges[place])
        rest = {name: array for name, array in first.items() if name != "values"}
        return rest | {"ranks": ranks, **self._laws(values[:, -1])}

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        rules: dict[str, Callable[[Floats, Floats], Floats]] = {
            "moments": moments.merged,
            "totals": moments.merged,
            "least": np.minimum,
            "most": np.maximum,
            "values": lambda a, b: np.concatenate([a, b], axis=-1),
        }
        return {name: rules.get(name, np.add)(total[name], part[name]) for name in total}
