"""The probe that runs a case beside finer ones, on the same Brownian motion.

A case has four tracks: itself, then the reference at the same step, at a third and at a
ninth of it. The three gaps between them are the error of the reference and two of the step. Thirds
do not fall in with a cycle that the step, or its half, is a multiple of.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from abcli.arrays import Arrays, Floats
from abcli.execution.probes import Block, Probe
from abcli.kernels.names import ACTIONS, BAD_FORMULA, FAILED_STEP, REPAIRS
from abcli.methods.answers.laws import Quantity, Sample
from abcli.methods.paths.counting import in_any_state
from abcli.methods.paths.discretisation import Discretisation
from abcli.methods.paths.sampling.request import Request
from abcli.methods.paths.sampling.stream import new_times
from abcli.methods.paths.simulation import Simulation
from abcli.methods.paths.step_check.scores import Score, Seen
from abcli.problem.settings import Settings

RATIO = 3
REFINEMENTS = (1, RATIO, RATIO**2)
STEPS_PER_STEP = 1 + sum(REFINEMENTS)
KEPT_PATHS = 512


def _gaps(scores: list[Floats], unstable: NDArray[np.bool_]) -> Floats:
    """Return the three gaps. The reference may be `unstable` at the case's step, without fault."""
    own, coarse, *finer = scores
    chain = own, np.where(unstable, own, coarse) if unstable.any() else coarse, *finer
    gaps = np.empty((len(chain) - 1, *own.shape))
    for gap, pair in zip(gaps, pairwise(chain), strict=True):
        np.subtract(*pair, out=gap)
    return gaps


@dataclass(frozen=True)
class Comparison(Probe):
    """This probe sums the gaps between the scores of each sample's four tracks.

    Sample k has `sums{k}` [gap, row] and `products{k}` [gap, gap, row], where the rows are each
    score's times in turn; `states{k}`, the first paths of the case and of its finest track; and
    counts of the paths that `failed`, and that were `repaired` on the finest track. `actions`
    has each sample's sum of jumps, events and dates on that track, if there are any.
    """

    tracks: tuple[tuple[int, ...], ...]
    scores: tuple[tuple[Score, ...], ...]
    states: tuple[int, ...]

    @classmethod
    def of(
        cls,
        settings: Settings,
        request: Request,
        samples: Sequence[Sample],
        references: Sequence[Discretisation],
    ) -> tuple["Comparison", Simulation]:
        """Return the probe, and its simulation on the study's own number of paths."""
        steps = settings.steps[0]
        groups = [
            (sample.case, *(reference.case(sample.case.model, steps * r) for r in REFINEMENTS))
            for sample, reference in zip(samples, references, strict=True)
        ]
        places = {
            case: k for k, case in enumerate(dict.fromkeys(c for group in groups for c in group))
        }
        probe = cls(
            tuple(tuple(places[case] for case in group) for group in groups),
            tuple(tuple(Score.of(q, s, request) for q in compared(s)) for s in samples),
            tuple(sample.state or 0 for sample in samples),
        )
        paths = range(settings.samples)
        return probe, request.simulation(
            settings, list(places), probe, paths, stops_at_failure=False
        )

    def begin(self, block: Block) -> Arrays:
        shape = len(block.records), len(block.records[0]), len(block.job.marks) + 1
        return {"series": np.zeros((*shape, len(block.paths)))}

    def observe(self, memory: Arrays, block: Block) -> None:
        times, rows = new_times(block)
        for series, records in zip(memory["series"], block.records, strict=True):
            series[:, times] = records[:, rows]

    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        job = block.job
        failed, repairs = (
            in_any_state(block, block.by_channel(FAILED_STEP) > 0),
            block.by_channel(REPAIRS),
        )
        if block.has(BAD_FORMULA):
            failed |= block.by_track(BAD_FORMULA) != 0
        saved = np.array((0, *job.marks), dtype=float)
        seen = [
            Seen(series, block.arrivals(k), saved / track.stride, job.end_time)
            for k, (series, track) in enumerate(zip(memory["series"], job.tracks, strict=True))
        ]
        summary: Arrays = {}
        if block.has(ACTIONS):
            summary["actions"] = block.by_track(ACTIONS)[[own[-1] for own in self.tracks]].sum(
                axis=1
            )
        for k, (tracks, scores, v) in enumerate(
            zip(self.tracks, self.scores, self.states, strict=True)
        ):
            own, coarse, middle, fine = tracks
            lost = failed[own] | failed[middle] | failed[fine]
            sums, products = [np.zeros((3, 0))], [np.zeros((3, 3, 0))]
            with np.errstate(all="ignore"):
                for score in scores:  # one at a time, so that its arrays stay in cache
                    found = {t: score(seen[t]) for t in set(tracks)}
                    gaps = _gaps([found[t] for t in tracks], failed[coarse])
                    if lost.any():
                        gaps[:, :, lost] = 0.0
                    sums.append(gaps.sum(axis=-1))
                    products.append(np.einsum("irn,jrn->ijr", gaps, gaps))
            summary[f"sums{k}"] = np.concatenate(sums, axis=-1)
            summary[f"products{k}"] = np.concatenate(products, axis=-1)
            kept = max(0, KEPT_PATHS - block.paths.start)
            summary[f"states{k}"] = np.array([seen[t].series[v, :, :kept] for t in (own, fine)])
            summary[f"failed{k}"] = np.array(np.count_nonzero(lost))
            summary[f"repaired{k}"] = np.array(np.count_nonzero(repairs[fine * block.states + v]))
        return summary

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        with np.errstate(all="ignore"):
            return {
                name: np.concatenate([array, part[name]], axis=-1)
                if name.startswith("states")
                else array + part[name]
                for name, array in total.items()
            }


def compared(sample: Sample) -> list[Quantity]:
    return [q for q in sample.quantities.values() if q.kind not in ("exact", "sample")]
