"""Describes an aside as engine 2 did (releases 0.2.0 to 0.2.3), to find it in their checkpoints.

That engine named an aside by the printed form of its own classes, which this module imitates. No
aside had the exact solution. If a text ever fails to match, its aside is only computed again.
"""

import math
from collections.abc import Sequence
from functools import partial

from abcli.diagnosis.form import is_scalar
from abcli.diagnosis.limits import limits_on_ends
from abcli.execution.job import Job
from abcli.expressions.derivatives import derivative, times, total
from abcli.expressions.formula import INPUT, Formula
from abcli.expressions.tree import Expression, Lookup, Name, Number, names_in, substitute
from abcli.kernels import names
from abcli.kernels.tracks import Track
from abcli.model.sde import Model
from abcli.problem.cases import Case, CasePart
from abcli.schemes.language import taylor_terms

_ZERO, _STEP, _NOW = Number(0.0), Name("the step"), Name("the time now")
_FREE_MEMBER = "Member(scheme=Scheme('em'), absorbs=(False, False), open_sides=(False, False))"


class _Text(str):
    """A text that is printed as it is, without quotation marks."""

    __repr__ = str.__str__


def _formula(tree: Expression | Formula, inputs: Sequence[str]) -> _Text:
    formula, steps = tree if isinstance(tree, Formula) else Formula.of(tree), []
    for head, *rest in formula.operations:
        if isinstance(table := head, Lookup):
            knots, slopes = tuple(table.knots.tolist()), tuple(table.slopes.tolist())
            head = _Text(f"_Table(knots={knots}, values={table.values}, slopes={slopes})")
        steps.append((head, inputs.index(rest[0])) if head == INPUT else (head, *rest))
    return _Text(f"Formula(steps={tuple(steps)}, result={formula.result})")


def _member(part: CasePart) -> _Text:
    absorbs = tuple(end.absorbs for end in part.coordinate.domain.ends)
    sides = tuple(map(math.isinf, part.barriers))
    return _Text(f"Member(scheme=Scheme({part.name!r}), absorbs={absorbs}, open_sides={sides})")


def _constants(part: CasePart, dt: float) -> tuple[float, ...]:
    ends = (end.position for end in part.coordinate.domain.ends)
    return tuple(map(float, (dt, part.steps, *part.barriers, *ends)))


def _scalar_code(model: Model, reads_area: bool) -> str:
    equation, limits = model.equation, dict(limits_on_ends(model))
    f, g, inputs = equation.drifts[0], equation.scale(0), ("x", "t", *equation.parameters)
    taylor = taylor_terms(f, g).values() if reads_area else [_ZERO] * 4
    own = list(map(Formula.of, (f, g, derivative(f), equation.along(0, 0, 0), *taylor)))
    own = [
        limits.get(formula, formula) if k in (0, 1, 3) else formula for k, formula in enumerate(own)
    ]
    formulas = tuple(_formula(formula, inputs) for formula in own)
    return f"ScalarCode(formulas={formulas}, parameters={len(model.values)})"


def _system_code(case: Case) -> str:
    """Return the text for a system, in which a formula gave each variable its increment."""
    model, equation, parts = case.model, case.model.equation, []
    dw = [Name(f"the increment of motion {j}") for j in range(len(equation.motions))]
    inputs = [*equation.variables, *(own.name for own in dw), "t", _NOW.name, _STEP.name]
    shown = partial(_formula, inputs=[*inputs, *equation.parameters])

    def moving(end: Expression) -> tuple[_Text, ...] | None:
        places = (shown(substitute(end, "t", t)) for t in (_NOW, _NOW + _STEP))
        return tuple(places) if "t" in names_in(end) else None

    for v, own in enumerate(case.parts):
        terms = [times(equation.drifts[v], _STEP)]
        terms += [times(g, dw[j]) for j, g in equation.noises[v].items()]
        if own.scheme and own.scheme.has_milstein_term:
            terms.append(equation.milstein_term(v, dw, _STEP))
        parts.append(
            (shown(total(terms)), shown(equation.scale(v)), (*map(moving, equation.ends[v]),))
        )
    still = [(shown(_ZERO), None, (None, None))] * len(equation.laws)
    texts = tuple(
        _Text(f"Part(increment={a}, scale={b}, ends={c})") for a, b, c in (*parts, *still)
    )
    pattern = tuple(tuple(row.nonzero()[0].tolist()) for row in model.mixing)
    sizes = f"parameters={len(model.values)}, pattern={pattern}, states={len(parts)}"
    return f"SystemCode(parts={texts}, {sizes})"


def _track(case: Case, track: Track) -> tuple[object, ...]:
    model, asked, dt = case.model, track.measurements, track.constants[names.DT.name]
    own, laws = [n for part in case.parts for n in _constants(part, dt)], len(model.equation.laws)
    if is_scalar(model.equation):
        code, constants = _scalar_code(model, track.reads_area), (*own, *model.values)
    else:
        own += [dt, case.steps, -math.inf, math.inf, -math.inf, math.inf] * laws
        read = dt / track.stride if case.follows_bridge and not case.whole_steps else dt
        weights = model.mixing[model.mixing != 0].tolist()
        code, constants = _system_code(case), (read, *model.values, *own, *weights)
    members = *map(_member, case.parts), *[_Text(_FREE_MEMBER)] * laws
    pushes = any(passage.barrier is not None for passage in asked.passages)
    notes = f"Notes(repairs={asked.repairs}, pushes={pushes})"
    recipe = _Text(f"Recipe(code={code}, members={members}, notes={notes})")
    return recipe, constants, tuple(draw for draw, _ in track.draws), track.stride


def former_content(cases: Sequence[Case], job: Job, paths: range) -> str:
    pairs = list(zip(cases, job.tracks, strict=True))
    whole = [k for k, (case, track) in enumerate(pairs) if case.whole_steps and track.stride > 1]
    return repr(([_track(*pair) for pair in pairs], paths, job.steps, job.seed, job.marks, *whole))
