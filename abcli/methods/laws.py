"""Answers a question about laws from paths or by the solver, and lets each check the other."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from abcli.arrays import Floats
from abcli.diagnosis.flaws import Flaw, flagged_rows
from abcli.errors import SettingError
from abcli.estimators import arrivals, quantiles
from abcli.expressions.tree import Expression, Name, call, names_in
from abcli.methods import means, second_opinion
from abcli.methods.answers.findings import BIASED, OK, UNRELIABLE, Cause, Finding, Judged
from abcli.methods.answers.laws import Law, Laws
from abcli.methods.answers.means import PDE
from abcli.methods.paths import laws as paths
from abcli.methods.paths.sampling.request import passage_levels
from abcli.methods.paths.simulation import Simulation, Simulator
from abcli.methods.pde.diffusion import Mixture
from abcli.methods.pde.laws import LawSolver, Target
from abcli.methods.pde.refinement import NODE_STEP
from abcli.methods.pde.rows import Accuracy
from abcli.methods.questions import LawsQuestion
from abcli.model.domain import SIDES
from abcli.model.sde import Model
from abcli.outputs.text import joined
from abcli.problem import times
from abcli.thresholds import SECOND_OPINION

_TIME_UNITS = 640  # which the solver's reported times are multiples of, where the spec lists none
_FOR_A_SECOND_OPINION = 1e6  # node-steps, for each problem


def _observables(question: LawsQuestion) -> dict[str, Expression]:
    resolve = question.settings.equation.resolve
    return {name: resolve(tree) for name, tree in question.observables.items()}


def _levels(question: LawsQuestion, model: Model) -> list[Target]:
    found = passage_levels(replace(question.settings, models=(model,)), question.levels)
    places = {level.text: level.tree for level in found}
    for event in (event for event in model.equation.events if event.condition):
        places |= {event.name: met.level} if (met := model.equation.threshold(event)) else {}
    return [Target(name, f"reached[{name}]", (tree,)) for name, tree in places.items()]


def _ends(model: Model) -> list[Target]:
    (part,) = model.coordinates
    found = [
        Target(end.side, f"absorbed_{end.side}", (place,))
        for end, place in zip(part.domain.ends, part.ends, strict=True)
        if end.absorbs
    ]
    return found + [Target("any", "", tuple(own.places[0] for own in found))] * bool(found)


def _solve(
    question: LawsQuestion, model: Model, t: Sequence[float], accuracy: Accuracy, limit: float
) -> LawSolver:
    """Return the solver with all its rows. The times are the user's, and begin at the start."""
    settings, observables = replace(question.settings, models=(model,)), _observables(question)
    solver = LawSolver(
        Mixture(settings, model),
        tuple(own - settings.start_time for own in t[1:]),
        [own in question.times or own == t[-1] for own in t[1:]],
        sorted({*quantiles.FAN, *question.quantiles}),
        sorted({*arrivals.USUAL, *question.quantiles}),
        accuracy,
        limit,
    )
    solver.add_law(_ends(model))
    if observables:
        solver.add_means(observables)
        integrals = {f"integral[{k}]": call("integral", own) for k, own in observables.items()}
        replace(solver, limit=limit / 8).add_means(integrals)  # which nobody has asked for by name
    for level in _levels(question, model):
        solver.add_level(level)
    return solver


def _times(question: LawsQuestion) -> list[float]:
    settings, equation = question.settings, question.settings.equation
    first, last = equation.start_time, equation.end_time
    for t in (t for t in question.times if not first <= t <= last):
        raise SettingError("times", f"{t:g} is not from the start to T. Remove it, or raise T.")
    if question.times:
        return sorted({first, *question.times, last})
    settings = settings if question.save_every else replace(settings, steps=(_TIME_UNITS,))
    saved = times.listed(settings, (), question.save_every)
    if not question.save_every:
        saved = times.showing_cycles(settings, saved, list(_observables(question).values()))
    return list(times.times_of(np.array(saved), saved[-1], equation).tolist())


def _witnessed(question: LawsQuestion, model: Model) -> dict[str, Expression]:
    """Return the formulas on which paths can check the solver."""
    part, x, found = model.coordinates[0], Name("x"), _observables(question)
    constants = {*model.parameters}
    for level in (own for own in _levels(question, model) if {*names_in(*own.places)} <= constants):
        (place,) = level.places
        is_above = model.evaluate(place) > question.settings.start.typical(part)
        found[level.share] = call("highest", x) >= place if is_above else call("lowest", x) <= place
    return found


def _order(name: str) -> int:
    """Return where a row stands among those that paths give."""
    if name.startswith(("arrival_", "censored[any]")):
        return 3
    return (
        2
        if name.startswith(("censored[", "capped_time["))
        else name.startswith(("absorbed_", "reached["))
    )


def _law(model: Model, solver: LawSolver, objection: Flaw | None) -> Law:
    known = [name for side in SIDES if (name := f"absorbed_{side}") not in solver.rows]
    rows = solver.rows | dict.fromkeys(known, [Judged((0.0, 0.0, 0.0))] * (1 + len(solver.times)))
    names = sorted(
        rows, key=lambda name: (_order(name), name.startswith("reached["), name == "absorbed_upper")
    )
    findings = {
        name: [
            Finding(UNRELIABLE, cause=Cause.FLAW, flaw=flaw)
            if (flaw := own.flaw or objection)
            else Finding(OK)
            for own in rows[name]
        ]
        for name in solver.rows
        if rows[name][-1] != Judged((None, None, None))
    }
    estimates = {name: [own.estimate for own in rows[name]] for name in names}
    return Law(model, PDE, 0, estimates, findings, solver.histogram, solver.arrivals, PDE, known)


def _by_the_solver(question: LawsQuestion, simulator: Simulator) -> Laws:
    settings, t, laws, warnings, work = question.settings, _times(question), [], [], 0
    limit = question.max_work // len(settings.models)
    for model in simulator.scheduler.in_turn(settings.models):
        solver = _solve(question, model, t, Accuracy(), limit / NODE_STEP / 2)
        alone, asked = replace(settings, models=(model,)), _witnessed(question, model)
        asked = {name: tree for name, tree in asked.items() if not solver.rows[name][-1].flaw}
        laws.append(_law(model, solver, means.objection_of_paths(alone, asked, limit, simulator)))
        flaws = {name: [own.flaw for own in found] for name, found in laws[-1].findings.items()}
        flaws = {name: flaws[name] for name in question.named or flaws if name in flaws}
        warnings += [
            joined(settings.name_of(model), own) for own in flagged_rows(flaws, UNRELIABLE)
        ]
        work += sum(own.spent for own in solver.budgets)
    notes = [f"Intervals bound the numerical error. It took {work:.2g} node-steps."]
    return Laws(settings, np.array(t), laws, "by Kolmogorov's equation", notes, warnings)


def _with_second_opinions(question: LawsQuestion, simulator: Simulator) -> Laws:
    settings, solved = question.settings, dict[Model, second_opinion.Solved]()
    accuracy = Accuracy(max(0.2 / math.sqrt(settings.samples), 1e-4), 1 / settings.samples)

    def rows(model: Model, t: Floats) -> second_opinion.Solved:
        if model not in solved:
            solved[model] = _solve(
                question, model, t.tolist(), accuracy, _FOR_A_SECOND_OPINION
            ).rows
        return solved[model]

    found = paths.answer(
        question, simulator, lambda law, t: second_opinion.confirmed(law, rows(law.model, t))
    )
    laws, warnings = [], list(found.warnings)
    for law in found.laws:
        law, names = second_opinion.contradicted(law, rows(law.model, found.times))
        laws.append(law)
        names = [name for name in names if name in (question.named or names)]
        flaw = Flaw(
            f"a solver of Kolmogorov's equation is over {SECOND_OPINION:g} standard errors away",
            "Set `method: pde`.",
        )
        lines = flagged_rows(dict.fromkeys(names, (flaw,)), BIASED)
        warnings += [joined(law.scheme, settings.name_of(law.model), line) for line in lines]
    return replace(found, laws=laws, warnings=warnings)


def plan(question: LawsQuestion) -> list[Simulation]:
    if question.method != PDE:
        return paths.plan(question)
    _times(question)
    passage_levels(question.settings, question.levels)
    return means.plan_for_the_solver(question.settings, question.observables)


def answer(question: LawsQuestion, simulator: Simulator) -> Laws:
    if question.method == PDE:
        return _by_the_solver(question, simulator)
    if question.second_opinion and means.can_be_solved(question.settings):
        return _with_second_opinions(question, simulator)
    return paths.answer(question, simulator)
