"""Study `statistics`: moments, quantiles, the law at T, observables and passage times."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from abcli.arrays import Arrays, Floats, Ints
from abcli.errors import RunError, SettingError, quoted
from abcli.estimators import intervals, law, moments, quantiles
from abcli.estimators.intervals import Estimate
from abcli.expressions.tree import Expression, show
from abcli.lab.cases import Case, all_cases
from abcli.lab.formulas import Compiled
from abcli.lab.keys import (
    Between,
    Formula,
    Key,
    Named,
    Several,
)
from abcli.lab.labels import (
    INTERVAL,
    T_AXIS,
    X_AXIS,
    Labels,
    interval,
    joined,
    paths_text,
    rounded,
)
from abcli.lab.recording import saved_count, saved_steps, times_of
from abcli.lab.settings import Settings
from abcli.lab.shared_keys import SAVE_EVERY
from abcli.lab.simulation import Lab, Simulation
from abcli.lab.streaming import Passage, Stream
from abcli.lab.study import Study, one_step
from abcli.outputs.chart import Bars, Chart, Curve, Layer, Math, Panel, fan
from abcli.outputs.report import Report
from abcli.outputs.table import View

TIMES: Key[tuple[float, ...]] = Key(
    "times", Several(Between(), 2000), (), "The times to report, beside 0 and T.", "[0.25, 0.5]"
)
QUANTILES: Key[tuple[float, ...]] = Key(
    "quantiles",
    Several(Between(0.01, 0.99)),
    (),
    "Quantiles beside the usual five.",
    "[0.01, 0.99]",
)
OBSERVABLES: Key[Mapping[str, Expression]] = Key(
    "observables",
    Named(Formula(("x", "t")), 20),
    {},
    "Named expressions in x and t, to be averaged and integrated.",
    "{square: x^2}",
)
FIRST_PASSAGE: Key[tuple[Expression, ...]] = Key(
    "first_passage",
    Several(Formula(), 20),
    (),
    "Levels whose first-passage times are measured.",
    "0.5",
)

MOST_SNAPSHOTS = 2100  # cases times saved times; each holds a histogram for its quantiles
_USUAL_INTERVALS = 20  # each reported time costs a path about five steps
_FEW_PATHS = 0.1  # a concentration: the variance is, in effect, that of ten paths

_COLUMNS = ("scheme", "quantity", "t", "value", "ci_low", "ci_high")


def _saved(settings: Settings, cases: int) -> Ints:
    """The steps at which results are reported. The first and the last are always among them."""
    steps, room = settings.steps[0], MOST_SNAPSHOTS // cases
    every = settings[SAVE_EVERY] or -(-steps // max(1, min(_USUAL_INTERVALS, room - 1)))
    chosen = {0, steps}
    for t in settings[TIMES]:
        step = t / settings.dt(steps)
        if not (0 <= t <= settings.end_time and math.isclose(step, round(step), rel_tol=1e-9)):
            raise SettingError(
                "times", f"{t:g} is not on the grid. Use multiples of dt from 0 to T."
            )
        chosen.add(round(step))
    count = len(chosen) if settings[TIMES] else saved_count(steps, every)
    if count > room:
        raise SettingError(
            "times" if settings[TIMES] else "save_every",
            f"{count:,} times for {cases:,} cases pass the limit of {MOST_SNAPSHOTS:,} in all. "
            "Raise `save_every`, or list fewer `times` or parameter values.",
        )
    return np.array(sorted(chosen)) if settings[TIMES] else saved_steps(steps, every)


def _passages(settings: Settings, case: Case) -> dict[str, Passage]:
    """By the name of the quantity that gives the share arrived."""
    domain, (lo, hi) = case.model.domain, case.barriers
    lo, hi = max(lo, domain.lower.position), min(hi, domain.upper.position)
    found = {f"absorbed_{e.side}": Passage(e.position, False) for e in domain.ends if e.absorbs}
    for tree in settings[FIRST_PASSAGE]:
        level = float(case.model.evaluate(tree))
        if not domain.lower.position <= level <= domain.upper.position:
            raise SettingError(
                "first_passage", f"the level {level:g} is outside {domain}. Choose one inside."
            )
        free_ends = case.scheme is not None and case.scheme.keeps == "nothing"
        between = lo < level < hi
        side = 0 if free_ends else {lo: 1, hi: 2}.get(level, 0)
        found[f"reached[{show(tree)}]"] = Passage(level, between, side)
    return found


def _probe(settings: Settings, cases: Sequence[Case]) -> Stream:
    trees = (*settings[OBSERVABLES].values(), settings.equation.diffusion)
    *observables, diffusion = (Compiled.of(t, settings.equation, k) for k, t in enumerate(trees))
    return Stream(
        tuple(case.model.domain for case in cases),
        _saved(settings, len(cases)),
        tuple(observables),
        diffusion,
        tuple(tuple(_passages(settings, case).values()) for case in cases),
    )


def _stage(settings: Settings, cases: Sequence[Case], probe: Stream, paths: range) -> Simulation:
    names = [f"the observable {quoted(name)}" for name in settings[OBSERVABLES]]
    return Simulation.of(
        settings,
        cases,
        probe,
        paths=paths,
        record_every=[probe.record_every] * len(cases),
        repairs=True,
        regulators=any(passage.reflecting_side for own in probe.passages for passage in own),
        extremes=True,
        formulas=[*names, "the diffusion"],
    )


def _halves(settings: Settings) -> tuple[range, range]:
    """The first paths, which set the edges of the histograms, and the rest."""
    paths = range(settings.samples)
    return paths[: quantiles.EDGES], paths[quantiles.EDGES :]


def plan(settings: Settings) -> list[Simulation]:
    one_step(settings)
    cases = all_cases(settings)
    probe = _probe(settings, cases)
    for name in settings[OBSERVABLES]:
        if _is_taken(name):
            raise SettingError(
                "observables", f"{quoted(name)} is the name of a built-in quantity. Rename it."
            )
    return [_stage(settings, cases, probe, paths) for paths in _halves(settings) if paths]


def _is_taken(name: str) -> bool:
    fixed = ("mean", "variance", "min", "max", "repaired_steps", "repaired_paths", "left_domain")
    families = ("absorbed_", "reached[", "integral[", "censored[", "capped_time[")
    is_quantile = name[:1] == "q" and len(name) > 2 and name[1:].replace(".", "").isdigit()
    return name in fixed or name.startswith(families) or is_quantile


@dataclass(frozen=True)
class _Found:
    """One case's results."""

    case: Case
    over_time: dict[str, list[Estimate]]
    at_end: dict[str, Estimate]
    bins: law.Bins
    counts: Ints

    def values(self, quantity: str) -> Floats:
        return np.array([estimate[0] for estimate in self.over_time[quantity]], dtype=float)


def _read(settings: Settings, case: Case, k: int, probe: Stream, summary: Arrays) -> _Found:
    assert probe.edges is not None
    samples, times = settings.samples, range(len(probe.saved))
    x, *others = summary["moments"][k]
    least, most = summary["least"][k].tolist(), summary["most"][k].tolist()
    over_time: dict[str, list[Estimate]] = {
        "mean": list(map(moments.mean, x)),
        "variance": list(map(moments.variance, x)),
        "min": [(value, None, None) for value in least],
        "max": [(value, None, None) for value in most],
    }
    ranks, edges = summary["ranks"][k], probe.edges[k]
    for level in sorted({*quantiles.FAN, *settings[QUANTILES]}):
        over_time[quantiles.quantile_name(level)] = [
            quantiles.of_counts(ranks[t], edges[t], least[t], most[t], level) for t in times
        ]
    names = [*settings[OBSERVABLES], *(f"integral[{name}]" for name in settings[OBSERVABLES])]
    over_time |= {n: list(map(moments.mean, own)) for n, own in zip(names, others, strict=True)}
    # Nothing can be absorbed at an end that is not absorbing, so that 0 is exact.
    over_time |= {
        f"absorbed_{e.side}": [(0.0, 0.0, 0.0) for _ in times] for e in case.model.domain.ends
    }

    repaired_steps, *capped = map(moments.mean, summary["totals"][k])
    at_end: dict[str, Estimate] = {}
    passages = zip(_passages(settings, case), summary["arrived"][k].tolist(), capped, strict=True)
    for name, arrived, capped_time in passages:
        over_time[name] = [intervals.proportion(count, samples) for count in arrived]
        target = name.removeprefix("absorbed_").removeprefix("reached[").removesuffix("]")
        censored: Estimate = intervals.proportion(samples - arrived[-1], samples)
        at_end |= {f"censored[{target}]": censored, f"capped_time[{target}]": capped_time}
    at_end["repaired_steps"] = repaired_steps
    at_end["repaired_paths"] = intervals.proportion(int(summary["repaired"][k]), samples)
    at_end["left_domain"] = intervals.proportion(int(summary["left"][k]), samples)
    return _Found(case, over_time, at_end, probe.bins[k], summary[f"law{k}"])


def _simulate(settings: Settings, first_stage: Simulation, lab: Lab) -> tuple[Stream, Arrays]:
    """The second stage is planned again, once the first has given it edges."""
    cases, (_, rest) = first_stage.cases, _halves(settings)
    probe, first = _probe(settings, cases), lab.run(first_stage)
    bins = tuple(
        law.Bins.fitting(values[-1], settings.samples, domain)
        for values, domain in zip(first["values"], probe.domains, strict=True)
    )
    probe = replace(probe, edges=quantiles.edges_from(first["values"]), bins=bins)
    summary = probe.counted(first)
    if rest:
        summary = probe.merge(summary, lab.run(_stage(settings, cases, probe, rest)))
    if not np.isfinite(summary["moments"]).all():
        raise RunError(
            "the values are too large for their moments to be summed (beyond about 1e75). "
            "Rescale the equation or the observable, or lower T."
        )
    return probe, summary


def _warnings(settings: Settings, found: _Found, sums: Floats) -> Iterator[str]:
    name = joined(found.case.name, Labels(settings).of(found.case.model))
    if (left := found.at_end["left_domain"][0]) and not found.at_end["repaired_paths"][0]:
        yield f"{name}: {left:.2%} of paths left the domain, and they are part of these statistics."
    quantities = ["x", *settings[OBSERVABLES]]
    heavy = [
        q
        for q, own in zip(quantities, sums, strict=False)
        if moments.concentration(own[-1]) > _FEW_PATHS
    ]
    if heavy and settings.samples >= 100:
        yield (
            f"{name}: a few paths carry the variance of {', '.join(heavy)} at T, so the intervals "
            "of means and variances may be far too narrow. Raise samples, or use the quantiles."
        )


def _fan(found: _Found, t: Floats) -> list[Layer]:
    q05, q25, q50, q75, q95 = map(found.values, map(quantiles.quantile_name, quantiles.FAN))
    return [
        *fan(t, q05, q25, q75, q95),
        Curve(t, q50, "median", 0, "line"),
        Curve(t, found.values("mean"), "mean", 3, "line"),
    ]


def _histogram(found: _Found, name: str) -> Panel:
    shares = found.counts / found.counts.sum()
    atoms = [
        f"{100 * s:.3g}% at {end:g}"
        for s, end in zip(shares[-2:], found.bins.ends, strict=True)
        if s
    ]
    beyond = shares[0] + shares[-3]
    outside = joined(*atoms, f"{beyond:.1%} off the axis" if beyond >= 0.0005 else "")
    bars = Bars(found.bins.edges, found.bins.densities(found.counts))
    return Panel(f"{name} ({outside})" if outside else name, [bars])


def run(settings: Settings, planned: Sequence[Simulation], lab: Lab) -> Report:
    cases, labels = planned[0].cases, Labels(settings)
    probe, summary = _simulate(settings, planned[0], lab)
    t = times_of(probe.saved, settings.steps[0], settings.end_time)
    rows, law_rows, lines, fans, histograms = [], [], [], [], []
    warnings: list[str] = []
    for k, case in enumerate(cases):
        found, model = _read(settings, case, k, probe, summary), case.model
        final = {name: own[-1] for name, own in found.over_time.items()} | found.at_end
        for quantity, own in found.over_time.items():
            rows += [
                (model, (case.name, quantity, s, *e)) for s, e in zip(t.tolist(), own, strict=True)
            ]
        rows += [(model, (case.name, q, settings.end_time, *e)) for q, e in found.at_end.items()]
        extent = float(summary["least"][k, -1]), float(summary["most"][k, -1])
        law_rows += [(model, (case.name, *row)) for row in found.bins.rows(found.counts, *extent)]
        lines += [
            [
                *labels.cells(model),
                case.name.upper(),
                quantity,
                rounded(value, 5),
                interval(low, high, 5),
            ]
            for quantity, (value, low, high) in final.items()
            if not (quantity.startswith("absorbed_") and high == 0)
        ]
        name = joined(case.name.upper(), labels.of(model))
        fans.append(Panel(name, _fan(found, t)))
        histograms.append(_histogram(found, name))
        warnings += _warnings(settings, found, summary["moments"][k])

    title = labels.title(paths_text(settings.samples))
    notes = ["Intervals cover the sampling error, not the bias of the step."]
    if summary["left"].any():
        notes.append("left_domain counts a path that only touched an open end, too.")
    if any(probe.passages):
        notes.append("capped_time is the mean of min(arrival, T); censored paths had not arrived.")
    return Report(
        {"": labels.table(_COLUMNS, rows), "-law": labels.table(law.COLUMNS, law_rows)},
        {
            "": Chart(title, T_AXIS, X_AXIS, fans),
            "-law": Chart(title, Math("$X(T)$"), "density", histograms),
        },
        [View(title, [*labels.header, "scheme", "quantity", "at T", INTERVAL], lines, notes)],
        warnings,
    )


STATISTICS = Study(
    name="statistics",
    purpose="means, quantiles, the law at T, observables and passage times",
    keys=(TIMES, SAVE_EVERY, QUANTILES, OBSERVABLES, FIRST_PASSAGE),
    schemes=(),
    samples=10_000,
    tables=("", "-law"),
    charts=("", "-law"),
    plan=plan,
    run=run,
    rows=lambda settings: 800 * len(settings.models) * len(settings.schemes),
)
