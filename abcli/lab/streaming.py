"""The probe of the study `statistics`: it reduces each block of paths as it comes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from abcli.arrays import Arrays, Floats, Ints
from abcli.engine.job import Block, Probe
from abcli.engine.layout import REPAIRS, VALUE
from abcli.engine.passage import mark_passages
from abcli.estimators import moments, quantiles
from abcli.estimators.law import Bins
from abcli.jit.native import run_compiled
from abcli.lab.counting import stayed_inside
from abcli.lab.formulas import Compiled
from abcli.model.domain import Domain


@dataclass(frozen=True)
class Passage:
    """A level to reach. Only strictly between the barriers can a path cross it unseen."""

    level: float
    between_barriers: bool
    reflecting_side: int = 0  # the plane of the pushes that mean it was touched, if any


@dataclass(frozen=True)
class Stream(Probe):
    """Without `edges` it keeps the states at the saved steps, from which edges are then made.

    Summaries, by track: `moments` [series, time] for x, each observable and each integral;
    `least`, `most` and `ranks` by time; `arrived` [passage, time]; `totals`, the moments of the
    share of repaired steps and of each passage time capped at T; and `repaired`, `left` and `law`.
    """

    domains: tuple[Domain, ...]
    saved: Ints
    observables: tuple[Compiled, ...]
    diffusion: Compiled
    passages: tuple[tuple[Passage, ...], ...]
    edges: Floats | None = None
    bins: tuple[Bins, ...] = ()

    @property
    def record_every(self) -> int:
        """Integrals and passages need every step."""
        return 1 if self.observables or any(self.passages) else int(np.gcd.reduce(self.saved))

    def begin(self, block: Block) -> Arrays:
        tracks, times, paths = len(self.domains), len(self.saved), len(block.paths)
        levels = np.array([[p.level for p in own] for own in self.passages])[:, :, None]
        side = np.sign(block.state[:, None, VALUE] - levels)
        memory: Arrays = {
            "moments": np.zeros((tracks, 1 + 2 * len(self.observables), times, moments.SIZE)),
            "least": np.zeros((tracks, times)),
            "most": np.zeros((tracks, times)),
            "integrals": np.zeros((tracks, len(self.observables), paths)),
            "side": side,
            "arrival": np.where(side == 0, 0.0, np.inf),
        }
        if self.edges is None:
            memory["values"] = np.zeros((tracks, times, paths))
        else:
            memory["ranks"] = np.zeros((tracks, times, quantiles.SLOTS), dtype=np.uint32)
        return memory

    def observe(self, memory: Arrays, block: Block) -> None:
        first, last = np.searchsorted(self.saved, [block.start + (block.start > 0), block.stop + 1])
        times, every = slice(first, last), self.record_every
        rows = self.saved[times] // every - block.start // every
        dt = block.job.end_time / block.job.steps
        for k, records in enumerate(block.records):
            x = records[0, rows, : len(block.paths)]
            series, integrals = [x], []
            for formula, integral in zip(self.observables, memory["integrals"][k], strict=True):
                values = formula.on(records[0], block.start, block, k)
                series.append(values[rows])
                integrals.append(_integrate(values, rows, integral, dt))
            for index, values in enumerate(series + integrals):
                memory["moments"][k, index, times] = moments.of_rows(values)
            memory["least"][k, times], memory["most"][k, times] = x.min(axis=1), x.max(axis=1)
            if self.edges is None:
                memory["values"][k, times] = x
            else:
                for time, row in enumerate(x, first):
                    quantiles.count_into(memory["ranks"][k, time], row, self.edges[k, time])
            self._watch_levels(memory, block, k, dt)

    def _watch_levels(self, memory: Arrays, block: Block, k: int, dt: float) -> None:
        records, g = block.records[k], None
        seed = block.job.signed_seed
        own = zip(self.passages[k], memory["arrival"][k], memory["side"][k], strict=True)
        for passage, arrival, side in own:
            if passage.between_barriers:
                if g is None:
                    g = np.ascontiguousarray(self.diffusion.on(records[0], block.start, block, k))
                where = (passage.level, dt, seed, block.paths.start, block.start)
                run_compiled(mark_passages, arrival, side, records[0], g, *where)
                continue
            x = block.recorded(k)[0]
            reached = np.where(side > 0, x <= passage.level, x >= passage.level)
            if passage.reflecting_side:
                reached |= np.diff(records[passage.reflecting_side, :, : len(side)], axis=0) > 0
            new = np.flatnonzero(reached.any(axis=0) & (arrival == np.inf))
            arrival[new] = block.start + 1 + reached[:, new].argmax(axis=0)

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        steps, arrival, repairs = block.job.steps, memory["arrival"], block.state[:, REPAIRS]
        # The time of arrival is the middle of the step that arrives.
        capped = np.clip(arrival - 0.5, 0, steps) * (block.job.end_time / steps)
        totals = np.concatenate([repairs[:, None] / steps, capped], axis=1)
        arrived = [
            [np.searchsorted(a, self.saved, "right") for a in np.sort(own)] for own in arrival
        ]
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


def _integrate(values: Floats, rows: Ints, integral: Floats, dt: float) -> Floats:
    """Advance `integral` over the block by the trapezoidal rule. Returns it at `rows`."""
    found = np.empty((len(rows), len(integral)))
    done = 0
    with np.errstate(over="ignore", invalid="ignore"):
        for index, row in enumerate((*rows, len(values) - 1)):
            if row > done:
                inner = values[done + 1 : row].sum(axis=0)
                integral += dt * (inner + (values[done] + values[row]) / 2)
            if index < len(rows):
                found[index], done = integral, row
    return found
