"""Warnings for a model, or a scheme on it, whose assumptions fail."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from abcli.diagnosis.feller import UNDETERMINED, EndClass
from abcli.diagnosis.findings import Diagnosis
from abcli.diagnosis.poles import Obstacle
from abcli.expressions.tree import COMPARISONS, Call, Expression, fold, show, show_number, tables_in
from abcli.lab.advice import diagnosed, recommend, spread
from abcli.lab.settings import Settings, step_text
from abcli.lab.shared_keys import REFERENCE
from abcli.model.domain import SIDES
from abcli.model.sde import Model, describe
from abcli.schemes.base import Scheme


def _place(found: EndClass) -> str:
    return f"{found.end.position:g}"


def _boundaries(behaviours: Sequence[str | None]) -> str:
    """The whole setting, so that it can replace the one in the spec."""
    pairs = zip(SIDES, behaviours, strict=True)
    return "`boundaries: {" + ", ".join(f"{side}: {own}" for side, own in pairs if own) + "}`"


def _goes_on(found: EndClass) -> bool:
    """Whether a wider domain would let the solution past the end."""
    return found.crossed and not (found.drift_is_singular or found.diffusion_is_root_like)


def _end_faults(found: Diagnosis, ends: Sequence[EndClass]) -> Iterator[str]:
    trapped = [e for e in ends if e.traps and not e.end.absorbs]
    trapped = [e for e in trapped if e.kind == "exit" or not e.end.behaviour]
    trapped = [e for e in trapped if e.end.behaviour or not _goes_on(e)]
    crossed = [e for e in ends if e.crossed and not e.end.behaviour and e not in trapped]
    mended = ["absorbing" if e in trapped + crossed else e.end.behaviour for e in found.ends]
    if trapped:
        yield (
            f"the solution reaches {' and '.join(map(_place, trapped))} and cannot leave, but the "
            f"spec does not say that it is absorbed there. Set {_boundaries(mended)}."
        )
    for e in ends:
        if e.kind == UNDETERMINED:
            yield f"the class of the end {_place(e)} is undetermined, so the solution may reach it."
        elif e.attainable and not e.end.finite:
            yield f"the solution can explode to {_place(e)} in finite time. No scheme follows that."
        elif e in crossed:
            others = ["make the end `reflecting`"] * (e.kind == "regular")
            others += ["widen the domain"] * _goes_on(e)
            otherwise = f" If it does not stop there, {' or '.join(others)}." if others else ""
            yield (
                f"the solution crosses {_place(e)} and leaves the domain. "
                f"Set {_boundaries(mended)}.{otherwise}"
            )
        elif e.end.absorbs and not e.attainable:
            yield (
                f"the solution never reaches the absorbing end {_place(e)}, "
                "so any absorption there is the scheme's error."
            )


def _as_end(model: Model, position: float) -> str:
    """By its parameter if it has one, so that the advice serves a whole sweep."""
    for name, value in model.parameters.items():
        if position and abs(value) == abs(position) != 1:
            return name if value == position else f"-{name}"
    return show_number(position)


def _obstacle_fault(model: Model, below: list[Obstacle], above: list[Obstacle], aside: str) -> str:
    """Advises the stretch between the obstacles next to the start, at most one on each side."""
    fault = " and ".join(map(_what_is_at, below + above))
    fault += ", inside the domain, and no scheme can follow a path through that."
    if any(obstacle.moves for obstacle in below + above):
        return f"{fault} The point moves with t: write the equation for the distance to it."
    ends, behaviours = list(map(show, model.equation.ends)), list(model.equation.behaviours)
    for side, obstacle in [(0, o) for o in below] + [(1, o) for o in above]:
        seen = obstacle.below if side else obstacle.above
        ends[side] = _as_end(model, obstacle.position)
        behaviours[side] = "absorbing" if seen and (seen.traps or seen.crossed) else None
    remedy = f"`domain: [{ends[0]}, {ends[1]}]`"
    if any(behaviours) or any(model.equation.behaviours):
        remedy += f" and {_boundaries(behaviours)}"
    return f"{fault} Set {remedy}{aside}."


def _what_is_at(obstacle: Obstacle) -> str:
    if obstacle.above and obstacle.below:
        return f"the {obstacle.coefficient} has a pole at {obstacle.position:g}"
    side = "below" if obstacle.above else "above"
    return f"the {obstacle.coefficient} is undefined {side} {obstacle.position:g}"


def model_faults(found: Diagnosis, x0: float | None = None) -> Iterator[str]:
    """What is amiss whatever the scheme."""
    start, aside = x0 or 0.0, ""
    if x0 is None and found.obstacles:
        nearest = min(found.obstacles, key=lambda obstacle: abs(obstacle.position))
        start = math.nextafter(nearest.position, math.inf if nearest.above else -math.inf)
        aside = ", if x0 lies there"
    below = [obstacle for obstacle in found.obstacles if obstacle.position <= start][-1:]
    above = [obstacle for obstacle in found.obstacles if obstacle.position > start][:1]
    if found.obstacles:
        yield _obstacle_fault(found.model, below, above, aside)
    # An end beyond an obstacle is of no concern.
    yield from _end_faults(found, [found.lower] * (not below) + [found.upper] * (not above))


def _has_kink(tree: Expression) -> bool:
    kinks = ("abs", "min", "max", "where", *COMPARISONS)
    return fold(tree, lambda n, below: any(below) or (isinstance(n, Call) and n.operation in kinks))


def _scheme_fault(found: Diagnosis, scheme: Scheme, measured: bool) -> str | None:
    """The gravest of the scheme's assumptions that fails."""
    better = recommend(found)[0]
    remedy = "" if better == scheme else f" Set `schemes: {better.name}`."
    clamps = scheme.keeps != "nothing" and not scheme.reports_projection
    for e in found.ends:
        reflects = e.end.behaviour == "reflecting"
        reached = e.attainable and e.end.finite and not e.end.absorbs
        if reflects and e.traps and e.kind == "regular":
            if scheme == better or measured:
                continue
            return f"paths stick at {_place(e)}, where both coefficients vanish.{remedy}"
        if reached and clamps and not measured and (e.diffusion_vanishes or not reflects):
            return (
                f"the solution reaches {_place(e)} (the end is {e.kind}), and holding paths "
                f"back from it biases the results.{remedy}"
            )
        if reached and reflects and not clamps and (e.crossed or scheme.keeps == "nothing"):
            return f"the scheme does not reflect at {_place(e)}.{remedy}"
    if measured or scheme.reports_projection or (scheme.keeps == "nothing" and scheme == better):
        return None
    if found.lipschitz is False:
        return f"the coefficients are not Lipschitz on the domain, so no order is assured.{remedy}"
    if scheme.order > 0.5 and _has_kink(found.model.equation.diffusion):
        return f"the diffusion may have a kink, which lowers the order from {scheme.order:g}."
    return None


def assumption_warnings(settings: Settings, measured: bool = False) -> list[str]:
    """One line per fault, which names the schemes and the first parameter set that it concerns.

    For a study whose bias is `measured`, it leaves out what concerns only orders or bias.
    """
    reference = [rule.scheme] if (rule := settings[REFERENCE]) else []
    models = spread(settings.models)
    faults: dict[str, tuple[dict[Model, None], dict[str, None]]] = {}
    for model in models:
        found = diagnosed(model, settings.end_time)
        for fault in model_faults(found, settings.start.typical(model)):
            faults.setdefault(fault, ({}, {}))[0][model] = None
        for scheme in (*settings.schemes, *reference):
            if own_fault := _scheme_fault(found, scheme, measured):
                where, schemes = faults.setdefault(own_fault, ({}, {}))
                where[model] = schemes[scheme.name] = None
    lines = [
        fault_line(list(schemes), list(where), fault) for fault, (where, schemes) in faults.items()
    ]
    if len(models) < len(settings.models):
        lines.append(
            f"the assumptions were checked for {len(models)} of the {len(settings.models)} "
            "parameter sets. `abcli check` does them all."
        )
    return lines


def fault_line(schemes: Sequence[str], models: Sequence[Model], fault: str) -> str:
    more = f" and {len(models) - 1} more" if len(models) > 1 else ""
    where = f"at {describe(models[0])}{more}" if models[0].values else ""
    subject = " ".join(filter(None, (", ".join(schemes), where)))
    return f"{subject}: {fault}" if subject else fault


def steps_to_see_tables(settings: Settings) -> dict[str, int]:
    """By table, the fewest steps that pass over none of its pieces within the run."""
    equation, found = settings.equation, {}
    for table in tables_in(*equation.meanings.values()):
        times = np.array(table.times)
        inside = (times[1:] > equation.start_time) & (times[:-1] < equation.end_time)
        found[table.rstrip()] = math.ceil(equation.duration / np.diff(times)[inside].min() - 1e-6)
    return found


def table_warnings(settings: Settings) -> list[str]:
    own = settings.steps[0]
    return [
        f"the step {settings.dt(own):g} is longer than a piece of the table {name}, "
        f"and may pass over it. Set `dt: {step_text(-(-steps // own) * own, settings.end_time)}`."
        for name, steps in steps_to_see_tables(settings).items()
        if steps > own
    ]
