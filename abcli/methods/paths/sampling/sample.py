"""Runs a sample of paths, and reads it as quantities with their intervals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from abcli.arrays import Arrays, Floats
from abcli.errors import RunError
from abcli.estimators import intervals, law, moments, quantiles
from abcli.estimators.arrivals import Arrivals
from abcli.methods.answers.laws import Kind, Quantity, Sample
from abcli.methods.paths.sampling.request import Request
from abcli.methods.paths.sampling.stream import Stream
from abcli.methods.paths.simulation import Simulation, Simulator
from abcli.model.domain import SIDES
from abcli.model.sde import Coordinate
from abcli.problem.cases import Case, all_cases, channels, domains_of
from abcli.problem.settings import Settings


def _groups(settings: Settings, request: Request) -> tuple[tuple[int, ...], ...]:
    return tuple(group.targets for group in request.groups(settings.models[0]))


def stages(settings: Settings, request: Request, probe: Stream | None = None) -> list[Simulation]:
    """Return simulations of the first paths, which set the histograms' edges, and of the rest."""
    cases, paths = all_cases(settings), range(settings.samples)
    probe = probe or Stream(domains_of(cases), _groups(settings, request))
    whole = request.simulation(settings, cases, probe, paths)
    return [whole.on(own) for own in (paths[: quantiles.EDGES], paths[quantiles.EDGES :]) if own]


def _ends_at_last(coordinate: Coordinate, values: Floats) -> tuple[float, float]:
    """Return the ends at T. One that moves is where absorbed paths have it, to the last bit."""
    low, high = (
        next(iter(values[np.isclose(values, place, rtol=1e-12, atol=0)].tolist()), place)
        if end.moves
        else place
        for end, place in zip(
            coordinate.domain.ends, coordinate.ends_at(coordinate.duration), strict=True
        )
    )
    return low, high


def draw(settings: Settings, request: Request, simulator: Simulator, aside: bool) -> list[Sample]:
    run = simulator.run_aside if aside else simulator.run
    first_stage = stages(settings, request)[0]
    first, domains = run(first_stage), domains_of(first_stage.cases)
    bins = tuple(
        law.Bins.fitting(values[-1], settings.samples, _ends_at_last(part.coordinate, values[-1]))
        for values, part in zip(first["values"], channels(first_stage.cases), strict=True)
    )
    edges = quantiles.edges_from(first["values"])
    probe = Stream(
        domains,
        _groups(settings, request),
        edges,
        bins,
        first["moments"][:, : len(settings.states), -1, 1],
    )
    summary = probe.counted(first)
    if settings.samples > quantiles.EDGES:
        summary = probe.merge(summary, run(stages(settings, request, probe)[1]))
    if not all(np.isfinite(summary.get(name, 0)).all() for name in ("moments", "products")):
        raise RunError(
            "the values are too large for their moments to be summed (beyond about 1e75). "
            "Lower dt if the step is unstable. Else rescale the equation, or lower T."
        )
    reading = _Reading(settings, request, probe, summary, first["values"][:, -1])
    return [s for k, case in enumerate(first_stage.cases) for s in reading.samples(k, case)]


@dataclass(frozen=True)
class _Reading:
    """A sample's merged summary, as it is read into quantities."""

    settings: Settings
    request: Request
    probe: Stream
    summary: Arrays
    first_paths: Floats

    def samples(self, k: int, case: Case) -> Iterator[Sample]:
        """Yield a case's samples, with quantities in the order of their rows."""
        count, summary = len(case.parts), self.summary
        assert self.probe.edges is not None
        sums = summary["moments"][k, :count]
        whole = sums[..., 1], bool(sums[..., 2].any()), self.settings.samples
        for v, channel in enumerate(range(k * count, (k + 1) * count)):
            extremes = (summary[name][channel].tolist() for name in ("least", "most"))
            columns = zip(
                summary["ranks"][channel], self.probe.edges[channel], *extremes, strict=True
            )
            counted = [quantiles.Counted(*at_time) for at_time in columns]
            found = [
                *self._law(k, v, channel, counted),
                *(self._observables(k) if count == 1 else ()),
                *self._not_absorbed(),
                *self._passages(k, v, case),
                *self._repairs(k, v, channel),
                *(q for q in self._timings(k, v, case) if q.name not in self.request.observables),
            ]
            histogram = self.probe.bins[channel], summary[f"law{channel}"]
            yield Sample(
                case,
                v,
                {q.name: q for q in found},
                *whole,
                counted,
                histogram,
                self.first_paths[channel],
            )
        if count > 1:
            found = [
                *self._observables(k),
                *self._passages(k, None, case),
                *self._timings(k, None, case),
            ]
            yield Sample(case, None, {q.name: q for q in (*found, *self._covariances(k))}, *whole)

    def _law(
        self, k: int, v: int, channel: int, counted: Sequence[quantiles.Counted]
    ) -> Iterator[Quantity]:
        sums = self.summary["moments"][k, v]
        yield Quantity("mean", "mean", list(map(moments.mean, sums)), sums=sums, series=v)
        yield Quantity(
            "variance", "variance", list(map(moments.variance, sums)), sums=sums, series=v
        )
        for name, extreme in (("min", "least"), ("max", "most")):
            yield Quantity(
                name, "sample", [(x, None, None) for x in self.summary[extreme][channel].tolist()]
            )
        for index, level in enumerate(self.request.quantiles):
            estimates = [at_time.quantile(level) for at_time in counted]
            yield Quantity(quantiles.quantile_name(level), "quantile", estimates, index, series=v)

    def _observables(self, k: int) -> Iterator[Quantity]:
        names = [*self.request.observables]
        names += [f"integral[{name}]" for name in names]
        for series, name in enumerate(names, len(self.settings.states)):
            sums = self.summary["moments"][k, series]
            yield Quantity(name, "mean", list(map(moments.mean, sums)), sums=sums, series=series)

    def _covariances(self, k: int) -> Iterator[Quantity]:
        assert self.probe.centres is not None
        states, samples = self.settings.states, self.settings.samples
        final = self.summary["moments"][k, : len(states), -1]
        shifts = final[:, 1] - self.probe.centres[k]
        for (u, v), sums in zip(
            combinations(range(len(states)), 2), self.summary["products"][k], strict=True
        ):
            name, (value, low, high) = f"covariance[{states[u]},{states[v]}]", moments.mean(sums)
            if not (final[u, 2] and final[v, 2] and value and low and high):
                yield Quantity(
                    name, "exact", [(0.0, 0.0, 0.0) if samples > 1 else (None, None, None)]
                )
                continue
            centred = float(value - shifts[u] * shifts[v]) * samples / (samples - 1)
            estimate = centred, centred + low - value, centred + high - value
            yield Quantity(name, "covariance", [estimate], v, sums[None], u)

    def _not_absorbed(self) -> Iterator[Quantity]:
        """Yield the rows of ends that do not absorb. Those of any that do then replace them."""
        for side in SIDES:
            yield Quantity(f"absorbed_{side}", "exact", [(0.0, 0.0, 0.0)] * len(self.request.saved))

    def _passages(self, k: int, v: int | None, case: Case) -> Iterator[Quantity]:
        samples, arrived = self.settings.samples, self.summary["arrived"][k].tolist()
        own = [(p, t) for p, t in enumerate(self.request.targets(case.model)) if t.state == v]
        for p, target in own:
            shares = [intervals.proportion(count, samples) for count in arrived[p]]
            yield Quantity(target.name, "arrived", shares, targets=(p,))
        for p, target in own:
            censored = intervals.proportion(samples - arrived[p][-1], samples)
            yield Quantity(f"censored[{target.short_name}]", "censored", [censored], targets=(p,))
            sums = self.summary["totals"][k, len(case.parts) + p].copy()
            sums[1] += self.settings.start_time
            name = f"capped_time[{target.short_name}]"
            yield Quantity(name, "capped", [moments.mean(sums)], sums=sums[None], targets=(p,))

    def _timings(self, k: int, v: int | None, case: Case) -> Iterator[Quantity]:
        settings = self.settings
        for g, group in enumerate(self.request.groups(case.model)):
            if group.state != v:
                continue
            timing = Arrivals(
                self.summary["timed"][k, g],
                case.steps,
                settings.dt(case.steps),
                settings.start_time,
            )
            if group.name == "any":
                censored = intervals.proportion(settings.samples - timing.arrived, settings.samples)
                yield Quantity("censored[any]", "censored", [censored], targets=group.targets)
            kind: Kind = "timed" if timing.arrived else "sample"
            mean = Quantity(
                f"arrival_time[{group.name}]",
                kind,
                [timing.mean()],
                targets=group.targets,
                timing=timing,
            )
            yield mean
            for level in self.request.arrival_quantiles:
                name = f"arrival_{quantiles.quantile_name(level)}[{group.name}]"
                yield replace(mean, name=name, estimates=[timing.quantile(level)], level=level)

    def _repairs(self, k: int, v: int, channel: int) -> Iterator[Quantity]:
        yield Quantity("repaired_steps", "sample", [moments.mean(self.summary["totals"][k, v])])
        for name, key in (("repaired_paths", "repaired"), ("left_domain", "left")):
            share = intervals.proportion(int(self.summary[key][channel]), self.settings.samples)
            yield Quantity(name, "sample", [share])
