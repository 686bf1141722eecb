"""Times of arrival as a histogram and its figure."""

from collections.abc import Iterator, Sequence

import numpy as np

from abcli.arrays import Floats
from abcli.estimators.law import Bin
from abcli.methods.answers.findings import Findings, overall
from abcli.methods.answers.laws import Law
from abcli.model.domain import SIDES
from abcli.outputs.chart import Bars, Chart, HorizontalLine, Layer, Panel
from abcli.outputs.table import Table
from abcli.outputs.text import joined
from abcli.problem.settings import Settings
from abcli.schemes import display_name
from abcli.studies.labels import Labels

_COLUMNS = (
    "scheme",
    "target",
    "t_low",
    "t_high",
    "count",
    "probability",
    "ci_low",
    "ci_high",
    "density",
)
_MEAN = "arrival_time["
_MUCH = 0.05  # of the paths, censored


def _under_way(law: Law, target: str) -> float:
    """Return the most that could still arrive after T. An absorbed path reaches no level."""
    names = f"censored[{target}]", "censored[any]"
    return min(law.at_end(name) for name in names if name in law.estimates)


def censoring_notes(laws: Sequence[Law]) -> Iterator[str]:
    censored = {
        law.label(f"{_MEAN}{target}]"): law.at_end(f"censored[{target}]")
        for law in laws
        for target in law.arrivals
        if target not in SIDES and law.estimates[f"{_MEAN}{target}]"][0][0] is not None
        if _under_way(law, target) > _MUCH
    }
    if censored:
        name = max(censored, key=censored.__getitem__)
        yield (
            f"{name} is conditional on arriving by T, and {censored[name]:.0%} of paths had not. "
            "T is short for the mean over all paths, which is larger."
        )


def _panels(
    title: str, drawn: dict[str, tuple[Floats, Floats]], found: Findings, shares: dict[str, str]
) -> Iterator[Panel]:
    """Yield a panel for the ends and one for the levels, whose bars would hide an end's."""
    for of_ends in (True, False):
        layers: list[Layer] = []
        verdicts = []
        for colour, (target, (times, heights)) in enumerate(drawn.items()):
            if (target in SIDES) != of_ends:
                continue
            below = target == "lower" and "upper" in drawn  # so that the two ends lie apart
            name = f"{target} end" if of_ends else f"level {target}"
            name += ", drawn downwards" * below + shares.get(target, "")
            layers.append(Bars(times, -heights if below else heights, colour, name))
            verdicts += [
                own[-1].verdict
                for key, own in found.items()
                if key.startswith("arrival_") and key.endswith(f"[{target}]")
            ]
        if layers:
            verdict = overall(verdicts) if verdicts else "none arrives"
            yield Panel(f"{title} ({verdict})", [*layers, HorizontalLine(0.0)], mirrored=of_ends)


def _bars(rows: Sequence[Bin]) -> tuple[Floats, Floats]:
    """Return the edges and the heights to draw. A wide last bin, of late arrivals, is left out."""
    edges = np.array([*(row.low for row in rows[:1]), *(row.high for row in rows)])
    shown = len(rows) - (len(rows) > 1 and np.diff(edges)[-1] > 1.5 * np.diff(edges)[-2])
    return edges[: shown + 1], np.array([row.density for row in rows[:shown]], dtype=float)


def arrival_outputs(settings: Settings, laws: Sequence[Law], title: str) -> tuple[Table, Chart]:
    labels, rows, panels = Labels(settings), [], list[Panel]()
    for law in (law for law in laws if law.arrivals):
        variable, arrivals = labels.variable(law.state), law.arrivals.items()
        rows += [
            (law.model, (law.scheme, name, *row, *variable))
            for name, own in arrivals
            for row in own
        ]
        drawn = {target: _bars(own) for target, own in arrivals if target != "any" and own}
        # Panels share a legend, so it can give the shares of one law only.
        shares = {name: f": {sum(row.probability for row in own):.1%}" for name, own in arrivals}
        name = joined(law.label(display_name(law.own_scheme)), labels.of(law.model))
        panels += _panels(name, drawn, law.findings, shares if len(laws) == 1 else {})
    table = labels.table(_COLUMNS + labels.variable_column, rows)
    panels = panels or [Panel("no answer", [])]
    return table, Chart(title, "time of arrival", "density, among all paths", panels)
