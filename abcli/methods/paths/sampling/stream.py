"""The probe of the study `statistics`: it reduces each block of paths as it comes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from abcli.arrays import Arrays, Floats
from abcli.estimators import arrivals, moments, quantiles
from abcli.estimators.law import Bins
from abcli.execution.probes import Block, PathFailure, Probe
from abcli.kernels.names import BAD_FORMULA, BAD_STATE, BAD_STEP, REPAIRS
from abcli.methods.paths.counting import stayed_inside
from abcli.model.domain import Domain


def new_times(block: Block) -> tuple[slice, slice]:
    """Return which of the saved times a block holds, and in which rows of its records."""
    marks, later = block.job.marks_in(block.start, block.stop), int(block.start > 0)
    return slice(marks.start + later, marks.stop + 1), slice(later, None)


def capped_times(arrival: Floats, steps: int, end_time: float) -> Floats:
    """Return min(time of arrival, T), where a path arrives in the middle of its step."""
    return np.clip(arrival - 0.5, 0, steps) * (end_time / steps)


@dataclass(frozen=True)
class Stream(Probe):
    """The probe for laws. Without `edges` it keeps the states, from which edges are then made.

    Summaries by track: `moments` [series, time] for each state, observable and integral; `arrived`
    [passage, time]; `totals`, the moments of each state's share of repaired steps and of each
    passage time capped at T;
    `timed` [group]; and `products`, those of each pair of states at T, about `centres`.
    By channel: `least`, `most` and `ranks` by time; `repaired`, `left` and `law`.
    """

    domains: tuple[Domain, ...]
    groups: tuple[tuple[int, ...], ...]  # of passages, for the time of the first arrival in each
    edges: Floats | None = None
    bins: tuple[Bins, ...] = ()
    centres: Floats | None = None  # [track, state]

    def begin(self, block: Block) -> Arrays:
        channels, times = len(self.domains), len(block.job.marks) + 1
        memory: Arrays = {
            "moments": np.zeros((len(block.records), len(block.records[0]), times, moments.SIZE)),
            "least": np.zeros((channels, times)),
            "most": np.zeros((channels, times)),
        }
        if self.edges is None:
            memory["values"] = np.zeros((channels, times, len(block.paths)))
        else:
            memory["ranks"] = np.zeros((channels, times, quantiles.SLOTS), dtype=np.uint32)
        return memory

    def observe(self, memory: Arrays, block: Block) -> None:
        if block.has(BAD_FORMULA) and (bad := block.by_track(BAD_FORMULA)).any():
            k, lane = map(int, np.argwhere(bad)[0])
            step, formula, state = (
                float(block.by_track(name)[k, lane]) for name in (BAD_STEP, BAD_FORMULA, BAD_STATE)
            )
            raise PathFailure(
                k * block.states, block.paths[lane], int(step), state, int(formula) - 1
            )
        times, rows = new_times(block)
        for k, records in enumerate(block.records if times.stop > times.start else ()):
            series = records[:, rows]
            for index, values in enumerate(series):
                memory["moments"][k, index, times] = moments.of_rows(values)
            for channel, x in enumerate(series[: block.states], k * block.states):
                memory["least"][channel, times] = x.min(axis=1)
                memory["most"][channel, times] = x.max(axis=1)
                if self.edges is None:
                    memory["values"][channel, times] = x
                else:
                    ranks = memory["ranks"][channel, times]
                    quantiles.count_into(ranks, x, self.edges[channel, times])

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        steps, repairs = block.job.steps, block.by_channel(REPAIRS)
        arrival = np.array([block.arrivals(k) for k in range(len(block.records))])
        capped = capped_times(arrival, steps, block.job.end_time)
        totals = np.concatenate(
            [repairs.reshape(len(capped), block.states, -1) / steps, capped], axis=1
        )
        saved = (0, *block.job.marks)
        arrived = [[np.searchsorted(a, saved, "right") for a in np.sort(own)] for own in arrival]
        summary = {name: memory[name] for name in ("moments", "least", "most")}
        summary |= {
            "totals": np.array([moments.of_rows(own) for own in totals]),
            "arrived": np.array(arrived, dtype=np.int64),
            "repaired": np.count_nonzero(repairs, axis=1),
            "left": np.count_nonzero(~stayed_inside(block, self.domains), axis=1),
        }
        if self.groups:
            firsts = [[own[list(group)].min(axis=0) for group in self.groups] for own in arrival]
            summary["timed"] = np.array(
                [[arrivals.count(one, steps) for one in own] for own in firsts]
            )
        if self.edges is None:
            return summary | {"values": memory["values"]}
        return summary | {"ranks": memory["ranks"], **self._at_end(block.values)}

    def _at_end(self, final: Floats) -> Arrays:
        found: Arrays = {f"law{k}": bins.count(final[k]) for k, bins in enumerate(self.bins)}
        if self.centres is not None and self.centres.shape[1] > 1:
            gaps = final.reshape(*self.centres.shape, -1) - self.centres[..., None]
            with np.errstate(over="ignore"):
                rows = (
                    [moments.of_rows(own[u] * own[u + 1 :]) for u in range(len(own) - 1)]
                    for own in gaps
                )
                found["products"] = np.array([np.concatenate(own) for own in rows])
        return found

    def counted(self, first: Arrays) -> Arrays:
        """Return the summary of the first paths, as if they too were counted against the edges."""
        assert self.edges is not None
        values = first["values"]
        ranks = np.zeros((*values.shape[:2], quantiles.SLOTS), dtype=np.uint32)
        for own in zip(ranks, values, self.edges, strict=True):
            quantiles.count_into(*own)
        rest = {name: array for name, array in first.items() if name != "values"}
        return rest | {"ranks": ranks, **self._at_end(values[:, -1])}

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        rules: dict[str, Callable[[Floats, Floats], Floats]] = {
            "moments": moments.merged,
            "totals": moments.merged,
            "products": moments.merged,
            "least": np.minimum,
            "most": np.maximum,
            "values": lambda a, b: np.concatenate([a, b], axis=-1),
        }
        return {name: rules.get(name, np.add)(total[name], part[name]) for name in total}
